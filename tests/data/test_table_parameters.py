import json

import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support.calls import failure, received
from support.values import as_json

from atomemo import _core
from atomemo._values.rows import to_table

CELLS = [st.integers(), st.integers(-9, 9), st.floats(allow_nan=False, allow_infinity=False), st.text(), st.booleans()]
COLUMNS = st.sampled_from([*CELLS, st.one_of(CELLS), st.lists(st.integers(0, 9), max_size=2)])
FORM = _core.CompiledSchema({"properties": {"rows": {"x-atomemo-type": "table"}}}, [])


@pytest.mark.parametrize("library", ["pandas", "polars", "pyarrow"])
@given(data=st.data(), columns=st.dictionaries(st.text(max_size=2), COLUMNS, max_size=3))
def test_rows_come_back_as_they_went_in(library, data, columns):
    row = st.fixed_dictionaries({"key": st.just(1)}, optional={key: st.none() | cell for key, cell in columns.items()})
    rows = data.draw(st.lists(row, max_size=6))
    names = {name for row in rows for name in row}
    table = to_table(library, FORM.read(json.dumps({"rows": rows}))["rows"])
    assert as_json(table) == [{name: row.get(name) for name in names} for row in rows]


async def test_each_library_gets_typed_columns():
    rows = [{"id": 2**60 + 1, "price": 1, "city": "Oslo", "paid": True}, {"price": 2.5, "paid": False}]
    frame = await received(pd.DataFrame, rows)
    assert frame.dtypes.astype(str).tolist()[:2] == ["Int64", "float64"]
    assert frame["id"][0] == 2**60 + 1
    frame.loc[0, "price"] = 3
    assert (await received(pl.DataFrame, json.dumps(rows))).dtypes == [pl.Int64, pl.Float64, pl.String, pl.Boolean]
    assert (await received(pa.Table, rows)).schema.types == [pa.int64(), pa.float64(), pa.string(), pa.bool_()]


@pytest.mark.parametrize(("value", "message"), [([{"a": 1}, 5], "item 1"), ({"a": [1]}, "list of row objects")])
async def test_what_is_no_table(value, message):
    assert message in (await failure(received(pd.DataFrame, value))).message


async def test_rows_that_would_fill_the_memory_are_refused():
    rows = [{f"key{index}": 1} for index in range(20_000)]
    assert "cells" in (await failure(received(pd.DataFrame, rows))).message
