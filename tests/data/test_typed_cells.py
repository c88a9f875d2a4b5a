"""What `Rows` makes of a cell: as people write it, and as pydantic has it."""

import enum
import tracemalloc
import uuid
from datetime import UTC, date, datetime, time, timedelta, timezone
from decimal import Decimal
from typing import Annotated, Literal

import pandas as pd
import polars as pl
import pyarrow as pa
import pydantic
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, SecretStr, create_model
from support.calls import call, failure, picked, plugin_with, received

from atomemo import ColumnOf, File, FromFile, Rows, _core
from atomemo._base.errors import BadParts
from atomemo._tables.typed import Typer
from atomemo._values.results import plain
from atomemo._values.rows import as_rows, build_table
from atomemo.testing import LocalHub

LIBRARIES = [pd.DataFrame, pl.DataFrame, pa.Table]
BOTH_WAYS = pytest.mark.parametrize("is_slow", [False, True], ids=["by column", "by row"])


def model_of(hint, is_slow=False, **config):
    """A second field with a validator makes pydantic see every row."""
    other = {"other": (Annotated[int, AfterValidator(abs)], 0)} if is_slow else {}
    return create_model("Row", __config__=ConfigDict(**config), cell=(hint, ...), **other)


async def column(hint, cells, is_slow=False):
    table = await received(Annotated[pa.Table, Rows(model_of(hint, is_slow))], [{"cell": cell} for cell in cells])
    return table["cell"].to_pylist()


async def column_in_file(hint, text, is_slow=False):
    marked = Annotated[pa.Table, Rows(model_of(hint, is_slow)), FromFile()]
    return (await received(marked, File.from_bytes(text.encode(), "a.txt")))["cell"].to_pylist()


APRIL_3 = date(2026, 4, 3)
WRITTEN = [
    (float, ["$1.50", "-$1,200.00", "$-3", "($4.25)", "$ (5)", "+$6", 7], [1.5, -1200, -3, -4.25, -5, 6, 7]),
    (Decimal, ["1.234,50 €", "-0,10 €"], [Decimal("1234.50"), Decimal("-0.10")]),
    (int, ["$1,200", "$3"], [1200, 3]),
    (int, ["1,200円", "1,200,000円"], [1200, 1_200_000]),
    (float, ["CHF 1'200.50"], [1200.5]),
    (float, ["12%", "-0.7 %", "(5%)", "1.1%", 0.5], [0.12, -0.007, -0.05, 0.011, 0.5]),
    (Decimal, ["12,5%"], [Decimal("0.125")]),
    (date, [46115, "46115", 20260403, 1775174400, 1775174400000, "1775174400000"], [APRIL_3] * 6),
    (date, [2958465], [date.max]),
    (
        date,
        [191203200000, 0, -86400000, 1775174400000],
        [date(1976, 1, 23), date(1970, 1, 1), date(1969, 12, 31), APRIL_3],
    ),
    (date, ["2026-04-03T00:00+08:00", "2026-04-03T00:00:00-04:00", "2026-04-03T00:00Z"], [APRIL_3] * 3),
    (datetime, [46115.604166666664, "46115,5"], [datetime(2026, 4, 3, 14, 30), datetime(2026, 4, 3, 12)]),
    (datetime, [1775174400123], [datetime(2026, 4, 3, 0, 0, 0, 123000, UTC)]),
    (pydantic.NaiveDatetime, [1775174400000], [datetime(2026, 4, 3)]),
    (int, ["9007199254740993", "1.0"], [2**53 + 1, 1]),
]


@BOTH_WAYS
@pytest.mark.parametrize(("hint", "cells", "expected"), WRITTEN)
async def test_a_type_tells_what_people_wrote(hint, cells, expected, is_slow):
    assert await column(hint, cells, is_slow) == expected
    text = "name\tcell\n" + "".join(f"a\t{cell}\n" for cell in cells)
    assert await column_in_file(hint, text, is_slow) == expected


@pytest.mark.parametrize(
    ("hint", "cells", "problem"),
    [
        (float, ["$5", "€5"], "[1].cell: is in another unit"),
        (float, ["1,200 €"], "could have a decimal mark"),
        (float, ["$"], "expected a number"),
        (float, ["$5%"], "expected a number"),
        (int, ["12%"], "expected a whole number"),
        (date, [2026], "expected a date"),
        (date, [20261303], "expected a date"),
        (date, [46115.5], "expected a date"),
        (date, [1e300], "expected a date"),
        (date, ["2026-04-03T20:00-04:00"], "expected a date"),
    ],
)
async def test_what_has_no_certain_value_is_refused(hint, cells, problem):
    assert problem in (await failure(column(hint, cells))).message
    text = "name\tcell\n" + "".join(f"a\t{cell}\n" for cell in cells)
    assert problem in (await failure(column_in_file(hint, text))).message


@pytest.mark.parametrize("hint", [int, float, Decimal])
@pytest.mark.parametrize("text", ["cell\tshare\n1.250\t0,5\n", "cell\tshare\n1.250 €\t0,5\n"])
async def test_a_file_has_one_decimal_mark_for_all_types(hint, text):
    assert await column_in_file(hint, text) == [1250]


@pytest.mark.parametrize("share", [float, Decimal])
@pytest.mark.parametrize("amount", [float, Decimal])
async def test_any_of_the_models_numbers_shows_the_mark(amount, share):
    hint = Annotated[pa.Table, Rows(create_model("Row", amount=(amount, ...), share=(share, ...))), FromFile()]
    table = await received(hint, File.from_bytes(b"amount\tshare\n1.250\t0,5\n", "a.tsv"))
    assert table.to_pylist() == [{"amount": 1250, "share": 0.5}]


async def test_a_columns_own_mark_comes_before_the_files():
    assert await column_in_file(Decimal, "cell\tshare\n1.250\t0,5\n1.5\t0,5\n") == [Decimal("1.25"), Decimal("1.5")]


class Size(enum.IntEnum):
    SMALL = 1
    HUGE = 2**53 + 1


def around(value, step):
    return st.integers(-2, 2).map(lambda count: value + count * step)


NOON = datetime(2026, 4, 3, 12)
ZONES = st.sampled_from([UTC, timezone(timedelta(hours=8)), timezone(-timedelta(hours=4, minutes=30))])
ZONED = st.builds(lambda moment, zone: moment.replace(tzinfo=zone), around(NOON, timedelta(hours=6)), ZONES)
DAYS = around(APRIL_3, timedelta(days=1)) | st.dates()
LONG = around(2**53, 1) | around(-(2**63), 1) | around(2**64, 1) | st.integers(-9, 9)
TEXTS = st.text(" aB\t1é", max_size=5)
SCALARS = st.sampled_from([1, 0, 1.5, "1", "true", True])
DECIMALS = around(Decimal("0.3"), Decimal("1e-20")) | st.decimals(-99, 99, places=2)
# Each with cells that pydantic may take or refuse. What we take beyond pydantic is tested above.
FIELDS = [
    (pydantic.PastDate, DAYS),
    (pydantic.FutureDate, DAYS),
    (pydantic.PastDatetime, st.datetimes()),
    (Annotated[datetime, pydantic.FutureDatetime()], st.datetimes()),
    (Annotated[datetime, pydantic.AwareDatetime()], st.datetimes()),
    (pydantic.condate(gt=APRIL_3), DAYS | ZONED),
    (date, ZONED),
    (Annotated[datetime, Field(gt=NOON)], ZONED),
    (Annotated[datetime, Field(le=NOON.replace(tzinfo=UTC))], ZONED),
    (Annotated[datetime, Field(lt=datetime(9000, 1, 1))], around(datetime(9000, 1, 1), timedelta(microseconds=1))),
    (Annotated[time, Field(ge=time(9))], st.times()),
    (Annotated[timedelta, Field(gt=timedelta(hours=1))], around(timedelta(hours=1), timedelta(microseconds=1))),
    (SecretStr, TEXTS),
    (Annotated[SecretStr, Field(min_length=2)], TEXTS),
    (pydantic.SecretBytes, TEXTS),
    (bytes, TEXTS),
    (pydantic.conbytes(max_length=2), TEXTS),
    (pydantic.StrictInt, SCALARS),
    (pydantic.StrictFloat, SCALARS),
    (pydantic.StrictBool, SCALARS),
    (pydantic.StrictStr, SCALARS),
    (list[pydantic.StrictInt], st.lists(st.sampled_from([1, "1"]), max_size=2)),
    (pydantic.constr(strip_whitespace=True, max_length=2), TEXTS),
    (pydantic.constr(strip_whitespace=True, min_length=2, to_lower=True), TEXTS),
    (pydantic.constr(strip_whitespace=True, pattern="^a+$"), TEXTS),
    (Annotated[str, AfterValidator(str.strip), Field(max_length=2)], TEXTS),
    (Annotated[str, BeforeValidator(lambda text: text and text.upper()), Field(pattern="^[A-Z]*$")], TEXTS),
    (int, LONG | LONG.map(str) | LONG.map("{}.0".format)),
    (Annotated[int, Field(le=2**53)], LONG),
    (Annotated[int, Field(gt=2**53)], LONG),
    (Annotated[int, Field(multiple_of=3)], LONG),
    (Literal[2**53 + 1], LONG),
    (Size, LONG),
    (Annotated[Decimal, Field(le=Decimal("0.3"))], DECIMALS),
    (Annotated[Decimal, Field(multiple_of=Decimal("0.05"))], DECIMALS),
    (pydantic.condecimal(max_digits=3, decimal_places=1), DECIMALS),
    (list[date], st.lists(DAYS, max_size=2)),
    (list[SecretStr], st.lists(TEXTS, max_size=2)),
    (pydantic.Json[list[int]], st.sampled_from(["[1]", "[]", "["])),
]


def as_python(cell):
    if isinstance(cell, pd.Timestamp | pd.Timedelta):
        return cell.to_pydatetime() if isinstance(cell, pd.Timestamp) else cell.to_pytimedelta()
    return None if cell is pd.NA or cell is pd.NaT or cell != cell else cell


@pytest.mark.parametrize(("hint", "cells"), FIELDS, ids=range(len(FIELDS)))
@settings(max_examples=25)
@given(data=st.data(), is_slow=st.booleans(), is_nullable=st.booleans())
def test_each_row_is_what_pydantic_gives(hint, cells, data, is_slow, is_nullable):
    model = model_of(hint | None if is_nullable else hint, is_slow)
    rows = plain([{"cell": cell} for cell in data.draw(st.lists(cells | st.none(), min_size=1, max_size=3))])
    expected, refused = [], set()
    for place, row in enumerate(rows):
        try:
            expected.append(model.model_validate(row).cell)
        except pydantic.ValidationError:
            refused.add(place)
    try:
        table = build_table("pandas", Typer(Rows(model)).apply(as_rows(rows, lambda value: NotImplemented)))
    except BadParts as error:
        # A column of 1 and 1.5 is one of floats, and the core's faults come before pydantic's.
        assert refused & {int(problem.path[1]) for problem in error.problems_at("")}
        return
    assert not refused
    expected = [datetime.combine(each, time()) if type(each) is date else each for each in expected]
    cells = [as_python(cell) for cell in table["cell"]]
    assert cells == expected
    assert [isinstance(each, str) for each in cells] == [isinstance(each, str) for each in expected]


async def test_a_strict_model_takes_json_and_files():
    class Row(BaseModel):
        model_config = ConfigDict(strict=True)
        day: date
        count: int
        tags: set[int] = set()

    table = await received(Annotated[pa.Table, Rows(Row)], [{"day": "2026-04-03", "count": 1, "tags": [2, 1]}])
    assert table.to_pylist() == [{"day": APRIL_3, "count": 1, "tags": [1, 2]}]
    error = await failure(received(Annotated[pa.Table, Rows(Row)], [{"day": "2026-04-03", "count": "1"}]))
    assert "value[0].count" in error.message
    file = File.from_bytes(b"day,count\n3 Apr 2026,$1\n", "a.csv")
    table = await received(Annotated[pa.Table, Rows(Row), FromFile()], file)
    assert table.to_pylist() == [{"day": APRIL_3, "count": 1, "tags": []}]


async def test_a_strict_field_takes_the_floats_that_pandas_makes_of_integers_with_a_gap():
    Counts = Annotated[pd.DataFrame, Rows(create_model("Row", count=(pydantic.StrictInt | None, ...)))]
    counts = pd.DataFrame({"count": [1, None]})

    async def tool() -> Counts:
        return counts

    assert await call(tool) == [{"count": 1}, {"count": None}]
    table = await received(Annotated[Counts, FromFile()], File.from_bytes(counts.to_parquet(), "a.parquet"))
    assert table["count"].tolist() == [1, pd.NA]


async def test_a_model_that_prepares_one_cell_has_the_others_converted():
    class Row(BaseModel):
        model_config = ConfigDict(str_strip_whitespace=True)
        name: str = Field(max_length=2)
        size: Literal["s", "m"]
        count: Annotated[int, BeforeValidator(len)]
        price: float

    rows = [{"name": " ab ", "size": "s", "count": "xxx", "price": "$1.50"}]
    assert (await received(Annotated[pl.DataFrame, Rows(Row)], rows)).rows() == [("ab", "s", 3, 1.5)]


async def test_secrets_and_bytes_arrive_whole_and_a_secret_never_leaves():
    model = create_model("Row", key=(SecretStr, ...), data=(bytes, ...))
    rows = [{"key": "hunter2", "data": "abc"}]
    assert (await received(Annotated[pl.DataFrame, Rows(model)], rows)).rows() == [(SecretStr("hunter2"), b"abc")]
    assert (await received(Annotated[pa.Table, Rows(model)], rows)).to_pylist() == [{"key": "hunter2", "data": b"abc"}]
    for library in LIBRARIES:

        async def pass_on(table: Annotated[library, Rows(model)]) -> Annotated[library, Rows(model)]:
            return table

        assert await call(pass_on, table=rows) == [{"key": "**********", "data": "YWJj"}]


@pytest.mark.parametrize(
    ("hint", "blank", "full", "in_polars", "in_arrow"),
    [
        (list[str], [], ["a"], pl.List(pl.String), pa.list_(pa.string())),
        (list[str] | None, None, ["a"], pl.List(pl.String), pa.list_(pa.string())),
        (list[list[int]], [[]], [[1]], pl.List(pl.List(pl.Int64)), pa.list_(pa.list_(pa.int64()))),
        (set[date], [], ["2026-04-03"], pl.List(pl.Date), pa.list_(pa.date32())),
        (bytes | None, None, "a", pl.Binary, pa.binary()),
        (uuid.UUID | None, None, str(uuid.UUID(int=1)), pl.String, pa.string()),
    ],
)
async def test_a_column_without_values_has_its_type(hint, blank, full, in_polars, in_arrow):
    for cells in ([], [blank], [blank, full]):
        rows = [{"cell": cell} for cell in cells]
        assert (await received(Annotated[pl.DataFrame, Rows(model_of(hint))], rows)).schema["cell"] == in_polars
        assert (await received(Annotated[pa.Table, Rows(model_of(hint))], rows))["cell"].type == in_arrow


async def test_a_gap_gets_its_default_from_pydantic_too():
    model = create_model("Row", tags=(list[str], ["x"]), count=(int, Field(default_factory=lambda: 3)))
    table = await received(Annotated[pl.DataFrame, Rows(model)], [{"tags": ["a"], "count": 1}, {}])
    assert table.rows() == [(["a"], 1), (["x"], 3)]


async def test_a_long_table_is_validated_as_one():
    hint = Annotated[Decimal, AfterValidator(Decimal.normalize), Field(lt=20_000)]
    cells = [*map(str, range(9999)), "0.25"]
    assert await column(hint, cells) == [*range(9999), Decimal("0.25")]
    message = (await failure(column(hint, [*cells, *["20000"] * 9000]))).message
    assert "value[10000].cell" in message
    assert "and 8,980 more" in message


def test_a_validator_holds_the_objects_of_few_rows_at_a_time():
    def peak(height):
        rows = as_rows(pa.table({"cell": pa.array(range(height))}), lambda table: columns_of(table, height))
        typer = Typer(Rows(model_of(Annotated[int, AfterValidator(abs)])))
        tracemalloc.start()
        try:
            assert typer.apply(rows).height == height
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    def columns_of(table, height):
        return _core.ColumnTable(["cell"], [_core.Column.from_arrow(table)], height)

    assert peak(80_000) < 1.5 * peak(20_000)


class Product(BaseModel):
    code: str = Field(alias="Product Code")


async def test_a_column_is_chosen_by_its_alias():
    async def pick(rows: Annotated[pd.DataFrame, Rows(Product)], name: Annotated[str, ColumnOf("rows")]):
        return rows[name].tolist()

    rows = {"rows": [{"Product Code": "007", "note": 1}]}
    async with LocalHub(plugin_with(pick), strict=True) as hub:
        assert await hub.invoke("the_tool", rows | {"name": picked("product code")}) == ["007"]
        offered = await hub.locator_list("the_tool", "columns_of_rows", rows)
    assert [each["value"] for each in offered["results"]] == ["code", "note"]


@pytest.mark.parametrize("hint", [*LIBRARIES, pl.LazyFrame, Annotated[pl.DataFrame, Rows(Product)]])
async def test_any_column_of_an_empty_table_is_taken(hint):
    async def pick(rows: hint, names: Annotated[list[str], ColumnOf("rows")]):
        table = rows.collect() if isinstance(rows, pl.LazyFrame) else rows
        return {name: len(table[name]) for name in names}

    assert await call(pick, rows=[], names=[picked("a"), picked("b")]) == {"a": 0, "b": 0}
