"""Reading table files beside pandas and polars, and typed rows beside pydantic."""

import io
import json
import time
from collections.abc import Callable
from datetime import date
from functools import partial

import numpy as np
import pandas as pd
import polars as pl
from pydantic import BaseModel, Field

from atomemo import File, read_table
from atomemo._values.file import content_at_hand

from .measure import Figures, Load, medians, print_table

ROWS_IN_A_FILE = 500_000
ROWS_IN_A_WORKBOOK = 50_000
ROWS_IN_A_CALL = 10_000


class Sale(BaseModel):
    city: str = Field(max_length=40)
    day: date
    revenue: float = Field(ge=0)
    units: int | None = None


def sales(count: int) -> pd.DataFrame:
    random = np.random.default_rng(1)
    return pd.DataFrame(
        {
            "city": random.choice(["Bern", "São Paulo", "Lyon", "Osaka", "Porto"], count),
            "day": (np.datetime64("2020-01-01") + random.integers(0, 2000, count)).astype(str),
            "revenue": random.uniform(0, 9000, count).round(2),
            "units": random.integers(1, 500, count),
        }
    )


def run() -> None:
    header = ["File", "MB", "atomemo, ms", "pandas, ms", "polars, ms", "Ratio to the faster"]
    print_table("Reading a table into pandas", header, _files())
    _typed_rows()


def _files() -> list[list[object]]:
    table = sales(ROWS_IN_A_FILE)
    dates = {"parse_dates": ["day"]}
    polars_csv = partial(pl.read_csv, try_parse_dates=True)
    workbook = content_at_hand(File.from_table(sales(ROWS_IN_A_WORKBOOK), "sales.xlsx"))
    return [
        _compare("CSV", table.to_csv(index=False).encode(), partial(pd.read_csv, **dates), polars_csv),
        _compare(
            "CSV with `;` and decimal commas",
            table.to_csv(index=False, sep=";", decimal=",").encode(),
            partial(pd.read_csv, sep=";", decimal=",", **dates),
            partial(polars_csv, separator=";", decimal_comma=True),
        ),
        _compare(
            "JSON Lines",
            table.to_json(orient="records", lines=True).encode(),
            partial(pd.read_json, lines=True),
            pl.read_ndjson,
        ),
        _compare(
            "Excel", workbook, partial(pd.read_excel, engine="calamine"), partial(pl.read_excel, engine="openpyxl")
        ),
    ]


def _compare(title: str, content: bytes, with_pandas: Callable, with_polars: Callable) -> list[object]:
    """The peers are told the dialect, and we are not."""
    readers = [
        lambda: read_table(content),
        lambda: with_pandas(io.BytesIO(content)),
        lambda: with_polars(io.BytesIO(content)).to_pandas(),
    ]
    if len({round(read()["revenue"].sum()) for read in readers}) != 1:
        raise RuntimeError(f"The readers disagree on {title}.")
    ours, *peers = (each["ms"] for each in medians(*(partial(_timed, read) for read in readers)))
    return [title, len(content) / 1e6, ours, *peers, min(peers) / ours]


def _timed(read: Callable[[], object]) -> Figures:
    started = time.perf_counter()
    read()
    return {"ms": (time.perf_counter() - started) * 1000}


def _typed_rows() -> None:
    rows = json.loads(sales(ROWS_IN_A_CALL).to_json(orient="records"))
    loads = [
        Load("typed_tables", tool, [{"sales": rows}], lambda answer: answer == ROWS_IN_A_CALL)
        for tool in ("with_rows", "with_models")
    ]
    ours, peer = (each["per_second"] for each in medians(*(load.measure for load in loads)))
    header = ["Rows", "`Rows(Model)`, calls/s", "`list[Model]` and `pd.DataFrame`, calls/s", "Ratio"]
    print_table("A typed table as a parameter", header, [[f"{ROWS_IN_A_CALL:,}", ours, peer, ours / peer]])
