"""`File.from_table`, read back by other people's readers."""

import csv
import io
from datetime import date, datetime, time, timedelta, timezone

import geopandas
import openpyxl
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from support.values import as_json

from atomemo import File


async def written(table, name, **options):
    return io.BytesIO(await File.from_table(table, name, **options).read())


async def first_column(table):
    return [row[0] for row in openpyxl.load_workbook(await written(table, "a.xlsx")).active.iter_rows(min_row=2)]


async def test_a_number_needs_no_guard():
    numbers = ["-1.50", "-7", "-1,200.50", "-0,5", "-12%", "-1.5e-3", "+1.5"]
    formulas = ["-1+1", "-1-1", "+4712345678", "-A1", "-", "-1.5e", "--1", "-1e1+1", "=1", "\t-1", "-(1)"]
    lines = (await written([{"a": text} for text in numbers + formulas], "a.csv")).getvalue().decode().splitlines()
    assert [row[0] for row in csv.reader(lines[1:])] == numbers + [f"'{text}" for text in formulas]


async def test_the_mark_is_written_only_when_asked_for_and_only_in_a_csv():
    rows = [{"é": 1}]
    assert (await written(rows, "a.csv")).getvalue() == "é\r\n1\r\n".encode()
    assert (await written(rows, "a.csv", bom=True)).getvalue() == "é\r\n1\r\n".encode("utf-8-sig")
    assert (await written(rows, "a.jsonl", bom=True)).getvalue() == '{"é":1}\n'.encode()


@pytest.mark.parametrize("build", [pd.DataFrame, pl.DataFrame, pa.table])
@pytest.mark.parametrize(
    "value",
    [
        time(14, 30),
        time(0, 0, 1, 500_000),
        timedelta(days=2, minutes=90),
        datetime(2026, 4, 3, 14, 30, 5),
        datetime(2026, 4, 3, 14, 30, 5, 250_000),
    ],
    ids=str,
)
async def test_times_are_typed_cells(build, value):
    assert [cell.value for cell in await first_column(build({"a": [None, value], "b": [1, 2]}))] == [None, value]


async def test_a_zoned_time_is_on_its_own_clock_and_shows_its_offset():
    in_zone = pd.DataFrame({"a": pd.to_datetime(["2026-04-03 20:00"]).tz_localize("America/New_York")})
    with_offset = pd.DataFrame({"a": [datetime(2026, 4, 3, 20, tzinfo=timezone(-timedelta(hours=4)))]})
    for table in (in_zone, with_offset, pl.from_pandas(in_zone)):
        (cell,) = await first_column(table)
        assert (cell.value, cell.number_format) == (datetime(2026, 4, 3, 20), 'yyyy-mm-dd hh:mm:ss"-04:00"')


@pytest.mark.parametrize(("value", "text"), [(date(1850, 1, 1), "1850-01-01"), (-timedelta(hours=1), "-PT1H")])
async def test_what_a_sheet_cannot_show_stays_text(value, text):
    assert (await first_column(pl.DataFrame({"a": [value]})))[0].value == text


async def test_a_column_that_starts_empty_is_typed_too(monkeypatch):
    monkeypatch.setattr("atomemo._values.table_files.CELLS_IN_A_BATCH", 2)
    table = pd.DataFrame({"a": [None, None, time(9)], "b": [1, 2, 3]})
    assert (await first_column(table))[2].value == time(9)


async def test_a_cell_that_is_too_long_is_named():
    assert len((await first_column([{"note": "é" * 32_767}]))[0].value) == 32_767
    with pytest.raises(ValueError, match=r"table\[1\].note \(cell B3\) has 40000 characters.*\.csv"):
        File.from_table([{"n": 1, "note": ""}, {"n": 2, "note": "x" * 40_000}], "a.xlsx")
    with pytest.raises(ValueError, match="the name of column 1 has 40000 characters"):
        File.from_table([{"x" * 40_000: 1}], "a.xlsx")


CUT = pd.cut(pd.Series([1, 9, None]), [0, 5, 10])
UNION = pa.UnionArray.from_sparse(pa.array([0, 1], pa.int8()), [pa.array([1, 2]), pa.array(["a", "b"])])
AWKWARD = {
    "cut": (pd.DataFrame({"a": CUT, "b": 1}), ["(0, 5]", "(5, 10]", None]),
    "counts of a cut": (CUT.rename("a").value_counts(), ["(0, 5]", "(5, 10]"]),
    "periods as categories": (pd.DataFrame({"a": pd.Categorical([pd.Period("2026-04")])}), ["2026-04"]),
    "mixed": (pd.DataFrame({"a": [2, "n.a.", None]}), ["2", "n.a.", None]),
    "mixed rows": ([{"a": 2}, {"a": "n.a."}], ["2", "n.a."]),
    "long integers": (pd.DataFrame({"a": [2**70, 1]}), [str(2**70), "1"]),
    "sparse": (pd.DataFrame({"a": pd.arrays.SparseArray([0, 1])}), [0, 1]),
    "empty objects": (pd.DataFrame({"a": [{}]}), ["{}"]),
    "geometry": (
        geopandas.GeoDataFrame({"a": geopandas.points_from_xy([1], [2])}, geometry="a"),
        [{"type": "Point", "coordinates": [1, 2]}],
    ),
    "objects in polars": (pl.DataFrame({"a": pl.Series([2, "n.a."], dtype=pl.Object)}), ["2", "n.a."]),
    "union": (pa.table({"a": UNION}), ["1", "b"]),
}


@pytest.mark.parametrize("name", AWKWARD)
async def test_any_table_that_can_be_returned_can_be_written(name):
    table, expected = AWKWARD[name]
    assert as_json(table)
    assert pq.read_table(await written(table, "a.parquet"))["a"].to_pylist() == expected
    for other in ("a.csv", "a.xlsx", "a.jsonl"):
        assert File.from_table(table, other).size


async def test_the_other_columns_keep_their_types_in_parquet():
    table = pd.DataFrame({"n": pd.array([1, None, 3]), "a": CUT, "day": pd.Timestamp("2026-04-03", tz="UTC")})
    read = pd.read_parquet(await written(table, "a.parquet"))
    pd.testing.assert_frame_equal(read.drop(columns="a"), table.drop(columns="a"))
    assert list(read) == ["n", "a", "day"]
    assert read["a"].cat.ordered
