import dataclasses
import io
from datetime import date, datetime, time, timedelta
from decimal import Decimal
from typing import Annotated, Literal, NotRequired, TypedDict

import jsonschema
import pandas as pd
import pandera.pandas as pandera
import polars as pl
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pydantic import BaseModel, ConfigDict, Field, create_model, field_validator
from support.calls import call, failure, form_of, picked, plugin_with, received
from support.versions import is_before

from atomemo import ColumnOf, DefinitionError, File, FromFile, Locator, Plugin, Rows
from atomemo._serving.loops import new_loop, run_to_end
from atomemo.testing import LocalHub

LIBRARIES = [pd.DataFrame, pl.DataFrame, pa.Table]


class Sale(BaseModel):
    city: str
    day: date
    revenue: float = Field(ge=0)
    units: int | None = None


SALE = {"city": "007", "day": "2024-03-01", "revenue": 9}
Sales = Annotated[pd.DataFrame, Rows(Sale)]
CELLS = {
    str: st.text(max_size=5) | st.sampled_from(["007", "1.5", "2024-01-01", "true"]),
    int: st.integers(-(2**63), 2**63 - 1),
    float: st.floats(allow_nan=False, allow_infinity=False),
    bool: st.booleans(),
    date: st.dates(),
    datetime: st.datetimes(),
    time: st.times(),
    timedelta: st.timedeltas(timedelta(days=-99_999), timedelta(days=99_999)),
    Decimal: st.decimals(-(10**9), 10**9, places=2),
}


@st.composite
def typed_rows(draw):
    kinds = draw(st.lists(st.tuples(st.sampled_from(list(CELLS)), st.booleans()), min_size=1, max_size=5))
    fields = {f"c{place}": (kind | None if gaps else kind, ...) for place, (kind, gaps) in enumerate(kinds)}
    cells = {f"c{place}": CELLS[kind] | st.none() if gaps else CELLS[kind] for place, (kind, gaps) in enumerate(kinds)}
    return create_model("Row", **fields), draw(st.lists(st.fixed_dictionaries(cells), max_size=4))


def records_of(table):
    if isinstance(table, pd.DataFrame):
        return pa.Table.from_pandas(table).to_pylist()
    return table.to_dicts() if isinstance(table, pl.DataFrame) else table.to_pylist()


def types_of(table):
    return dict(table.dtypes) if isinstance(table, pd.DataFrame) else table.schema


@pytest.mark.parametrize("library", LIBRARIES)
@given(typed_rows())
def test_a_typed_table_goes_from_tool_to_tool_unchanged(library, example):
    model, rows = example
    hint = Annotated[library, Rows(model)]
    arrived = []

    async def pass_on(table: hint) -> hint:
        arrived.append(table)
        return table

    plugin = plugin_with(pass_on)

    async def twice():
        async with LocalHub(plugin, strict=True) as hub:
            first = await hub.invoke("the_tool", {"table": rows})
            assert await hub.invoke("the_tool", {"table": first}) == first
            return first

    jsonschema.validate(run_to_end(new_loop(), twice()), plugin.registry.resolve("tool", "the_tool").output_schema)
    assert types_of(arrived[0]) == types_of(arrived[1])
    assert len(types_of(arrived[1])) == len(model.model_fields)
    if library is pd.DataFrame:  # Its dates are midnights, so that they have `.dt`.
        rows = [{k: datetime.combine(v, time()) if type(v) is date else v for k, v in row.items()} for row in rows]
    assert records_of(arrived[1]) == rows


@pytest.mark.parametrize("rows", [[SALE], []])
async def test_the_types_in_pandas(rows):
    table = await received(Sales, rows)
    text = "object" if is_before("pandas", "3") else "str"
    assert table.dtypes.astype(str).tolist() == [text, "datetime64[us]", "float64", "Int64"]


async def test_columns_match_loosely_and_others_are_kept():
    table = await received(Sales, [{"note": "x", "City ": "a", "DAY": "2024-03-01", "Revenue": "9.5"}])
    assert list(table) == ["city", "day", "revenue", "units", "note"]
    assert table.revenue[0] == 9.5


async def test_a_missing_column_is_refused_with_the_nearest():
    error = await failure(received(Sales, [{"city": "a", "day": "2024-03-01", "revenu": 1}]))
    assert 'has no column "revenue". Did you mean "revenu"?' in error.message


async def test_bad_cells_are_listed_up_to_twenty():
    error = await failure(received(Sales, [SALE] * 3 + [SALE | {"revenue": -1}] * 25))
    assert error.code == "sdk:invalid_parameter"
    assert error.message.count(".revenue") == 20
    assert "value[3].revenue" in error.message
    assert "5 more" in error.message


class Strict(BaseModel):
    model_config = ConfigDict(extra="forbid")
    code: str = Field("AB", pattern="^[A-Z]+$", max_length=3, alias="Product Code")
    size: Literal["s", "m"] = "s"
    count: int = 0


@pytest.mark.parametrize(
    "row", [{"code": "ab"}, {"Product Code": "ABCD"}, {"size": "xl"}, {"count": 1.5}, {"count": "x"}, {"other": 1}]
)
async def test_constraints(row):
    assert (await failure(received(Annotated[pl.DataFrame, Rows(Strict)], [row]))).code == "sdk:invalid_parameter"


async def test_a_models_own_validator_runs():
    class Shouted(Sale):
        @field_validator("city")
        @classmethod
        def shout(cls, city):
            if not city.isalpha():
                raise ValueError("no digits")
            return city.upper()

    hint = Annotated[pd.DataFrame, Rows(Shouted)]
    assert (await received(hint, [SALE | {"city": "bern"}])).city[0] == "BERN"
    assert "value[0].city" in (await failure(received(hint, [SALE]))).message


@dataclasses.dataclass
class AsDataclass:
    day: date
    units: int = 3


class AsTypedDict(TypedDict):
    day: date
    units: NotRequired[int]


@pytest.mark.parametrize(("model", "units"), [(AsDataclass, 3), (AsTypedDict, None)])
async def test_other_kinds_of_model(model, units):
    table = await received(Annotated[pa.Table, Rows(model)], [{"day": "2024-03-01"}])
    assert table.to_pylist() == [{"day": date(2024, 3, 1), "units": units}]


async def test_a_file_is_typed_too():
    file = File.from_bytes(b"City;Day;Revenue\n007;31.01.2024;1.234,5\n12;01.02.2024;2\n", "sales.csv")
    table = await received(Annotated[pl.DataFrame, Rows(Sale), FromFile()], file)
    assert table.rows() == [("007", date(2024, 1, 31), 1234.5, None), ("12", date(2024, 2, 1), 2.0, None)]


async def test_a_result_is_checked_only_with_rows():
    async def typed() -> dict[str, Sales]:
        return {"sales": pd.DataFrame([SALE | {"revenue": -1}])}

    async def described() -> int:
        return "text"

    error = await failure(call(typed))
    assert error.code == "sdk:invalid_return"
    assert "result.sales[0].revenue" in error.message
    assert await call(described) == "text"


async def test_columns_are_offered_and_checked():
    async def pick(sales: Sales, one: Annotated[str, ColumnOf("sales")], more: Annotated[list[str], ColumnOf("sales")]):
        return [one, more]

    assert form_of(pick)["more"]["items"]["type"] == "resource_locator"
    async with LocalHub(plugin_with(pick), strict=True) as hub:
        offered = await hub.locator_list("the_tool", "columns_of_sales", {"sales": [{"note": 1}]})
        assert [each["value"] for each in offered["results"]] == ["city", "day", "revenue", "units", "note"]
        assert await hub.invoke("the_tool", {"sales": [SALE], "one": picked("City"), "more": [picked("day")]}) == [
            "city",
            ["day"],
        ]
        error = await failure(
            hub.invoke("the_tool", {"sales": [SALE], "one": picked("day"), "more": [picked("revenu")]})
        )
    assert 'more[0]: sales has no column "revenu". Did you mean "revenue"?' in error.message


def test_column_of_needs_a_table():
    async def pick(sales: Sales, one: Annotated[str, ColumnOf("sale")]): ...

    with pytest.raises(DefinitionError, match='Did you mean "sales"'):
        Plugin("test-plugin").tool(pick)


async def test_a_picker_gets_the_tools_table_and_may_return_names():
    def cities(sheet: Annotated[pd.DataFrame, FromFile()]) -> list[str]:
        return sheet["city"].tolist()

    async def pick(sheet: Annotated[pd.DataFrame, FromFile()], chosen: Annotated[list[str], Locator(cities)]):
        return chosen

    sheet = {"sheet": File.from_bytes(b"city,n\nBern,1\n", "a.csv")}
    async with LocalHub(plugin_with(pick), strict=True) as hub:
        assert (await hub.locator_list("the_tool", "cities", sheet))["results"] == [{"label": "Bern", "value": "Bern"}]
        assert await hub.invoke("the_tool", sheet | {"chosen": [picked("Bern"), picked("Sion")]}) == ["Bern", "Sion"]


async def test_pandera_checks_a_file():
    class Schema(pandera.DataFrameModel):
        n: int = pandera.Field(gt=0)

    from pandera.typing import DataFrame

    hint = Annotated[DataFrame[Schema], FromFile()]
    assert (await received(hint, File.from_bytes(b"n\n1\n2\n", "a.csv"))).n.sum() == 3
    assert "greater_than" in (await failure(received(hint, File.from_bytes(b"n\n1\n-2\n", "a.csv")))).message


TO_WRITE = {"text": ["=1+1", 'a,"b"\nc', "é"], "number": [-1.5, None, 3.0], "day": [date(2024, 1, 31)] * 3}


@pytest.mark.parametrize("build", [pd.DataFrame, pl.DataFrame, pl.LazyFrame, pa.table])
@pytest.mark.parametrize(
    ("name", "read"),
    [
        ("a.csv", pd.read_csv),
        ("a.xlsx", lambda content: pd.read_excel(content, engine="openpyxl")),
        ("a.parquet", pd.read_parquet),
        ("a.jsonl", lambda content: pd.read_json(content, lines=True)),
    ],
)
async def test_a_table_as_a_file(build, name, read):
    table = read(io.BytesIO(await File.from_table(build(TO_WRITE), name).read()))
    assert table.text.tolist() == ["'=1+1" if name == "a.csv" else "=1+1", *TO_WRITE["text"][1:]]
    assert table.number.fillna(0).tolist() == [-1.5, 0, 3]
    assert pd.to_datetime(table.day).dt.date.tolist() == TO_WRITE["day"]


async def test_a_long_an_empty_and_an_unguarded_table():
    long = await File.from_table(pd.DataFrame({"n": range(450_000)}), "a.csv").read()
    assert long.split() == [b"n", *(b"%d" % n for n in range(450_000))]
    assert (await File.from_table(pd.DataFrame({"a": [], "b": []}), "a.csv").read()).strip() == b"a,b"
    assert (await File.from_table([{"a": "=1"}], "a.csv", guard_formulas=False).read()).split() == [b"a", b"=1"]
    with pytest.raises(ValueError, match=".csv, .xlsx"):
        File.from_table([], "a.doc")
