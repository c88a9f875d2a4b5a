"""The data work that both servers do."""

import functools

import numpy as np
import pandas as pd

CITIES = ["Oslo", "Rome", "São Paulo", "Zürich"]


@functools.lru_cache(maxsize=1)
def orders(rows: int) -> pd.DataFrame:
    """Eight columns of the usual kinds. It is built in pieces, so that building it is not the peak of memory."""
    random = np.random.default_rng(1)
    pieces = np.array_split(random.integers(0, 1 << 40, rows), max(1, rows // 100_000))
    notes = [pd.Series(np.char.mod("order %x", piece), dtype="str") for piece in pieces]
    columns = {
        "id": np.arange(rows),
        "when": pd.Timestamp("2024-01-01") + pd.to_timedelta(random.integers(0, 30_000_000, rows), "s"),
        "city": pd.array(CITIES, dtype="str").take(random.integers(0, len(CITIES), rows)),
        "revenue": (random.random(rows) * 1000).round(2),
        "lat": random.random(rows) * 90,
        "units": random.integers(0, 100, rows),
        "note": pd.concat(notes, ignore_index=True).array.take(np.arange(rows)),  # One chunk, as a new column has.
        "paid": random.random(rows) > 0.5,
    }
    return pd.DataFrame(columns, copy=False)


def ranked(sales: pd.DataFrame) -> pd.Series:
    return sales.groupby("city")["revenue"].sum().nlargest(3)


def taxed(sales: pd.DataFrame) -> pd.DataFrame:
    return sales.assign(tax=sales["revenue"] * 0.25)
