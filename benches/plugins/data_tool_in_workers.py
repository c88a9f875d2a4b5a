"""The pandas tool in two worker processes."""

import pandas as pd

from atomemo import Plugin

from .sales import ranked

plugin = Plugin("data-tool-in-workers", processes=2)


@plugin.tool(executor="process")
def top_cities(sales: pd.DataFrame) -> pd.Series:
    return ranked(sales)
