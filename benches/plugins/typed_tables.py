"""The same typed table, in two ways."""

from typing import Annotated

import pandas as pd

from atomemo import Plugin, Rows

from ..tables import Sale

plugin = Plugin("bench-plugin")


@plugin.tool
async def with_rows(sales: Annotated[pd.DataFrame, Rows(Sale)]) -> int:
    return len(sales)


@plugin.tool
async def with_models(sales: list[Sale]) -> int:
    return len(pd.DataFrame([vars(sale) for sale in sales]))


if __name__ == "__main__":
    plugin.run()
