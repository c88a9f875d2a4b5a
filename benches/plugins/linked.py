"""The data work on atomemo, as a user would write it."""

import pandas as pd

from atomemo import Plugin

from .sales import orders, ranked, taxed

plugin = Plugin("linked")


@plugin.tool
def load_orders(rows: int) -> pd.DataFrame:
    return orders(rows)


@plugin.tool
def top_cities(sales: pd.DataFrame) -> pd.Series:
    return ranked(sales)


@plugin.tool
def with_tax(sales: pd.DataFrame) -> pd.DataFrame:
    return taxed(sales)
