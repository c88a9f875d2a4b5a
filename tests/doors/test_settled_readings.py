"""Whoever sends a file can settle its reading, and a refusal says how, through each door."""

import base64
import io
from datetime import date
from typing import Annotated

import pandas as pd
import pytest
from mcp import Client
from pydantic import create_model
from support.calls import failure, form_of, picked, plugin_with
from support.tables import workbook

from atomemo import ColumnOf, DefinitionError, File, Form, FromFile, Plugin, Rows, TableError, read_table
from atomemo.testing import LocalHub


def sales(*cities):
    return [["city", "units"], *([city, number] for number, city in enumerate(cities, 1))]


QUARTERS = workbook(Q1=sales("Bern", "Sion"), Q2=sales("Oslo", "Bodø"), **{"2026": sales("Lyon", "Nice")})
Q2 = [{"city": "Oslo", "units": 1}, {"city": "Bodø", "units": 2}]
Table = Annotated[pd.DataFrame, FromFile(max_bytes=100_000)]
Asked = Annotated[pd.DataFrame, FromFile(ask=True)]


def build():
    plugin = Plugin("test-plugin")

    @plugin.tool
    def echo_table(sales: Table) -> pd.DataFrame:
        return sales

    @plugin.tool
    def echo_asked(sales: Asked) -> pd.DataFrame:
        return sales

    @plugin.tool
    def echo_tables(sales: list[Table]) -> list:
        return sales

    return plugin


def address(content):
    return "data:;base64," + base64.b64encode(content).decode()


def as_object(http, content, options):
    return http.call("echo_table", sales={"url": address(content), **options}).json()


def as_form(http, content, options):
    fields = {f"sales.{name}": str(value) for name, value in options.items()}
    return http.post("/tools/echo_table", files={"sales": ("a", content)}, data=fields).json()


def as_form_with_address(http, content, options):
    fields = {"sales": address(content)} | {f"sales.{name}": str(value) for name, value in options.items()}
    return http.post("/tools/echo_table", files={name: (None, text) for name, text in fields.items()}).json()


SETTLED = [
    (QUARTERS, {"sheet": "Q2"}, Q2),
    (QUARTERS, {"sheet": 1}, Q2),
    (QUARTERS, {"sheet": "2026", "header": 2}, [{"Lyon": "Nice", "1": 2}]),
    (b"a,b\nc,d\n1,2\n", {"header": [1, 2]}, [{"a_c": 1, "b_d": 2}]),
    (b"a,b\n", {"header": False}, [{"column_1": "a", "column_2": "b"}]),
    (b"a,b\n", {"header": 0, "sheet": ""}, [{"column_1": "a", "column_2": "b"}]),
    (b"day,n\n03/04/2026,1\n", {"dayfirst": True}, [{"day": "2026-04-03T00:00:00", "n": 1}]),
    (b"a;n\nx;1,234\n", {"decimal": ","}, [{"a": "x", "n": 1.234}]),
    (b"a~b\n1~2\n", {"separator": "~", "footer": "keep"}, [{"a": 1, "b": 2}]),
    ("a,n\nЯ,1\n".encode("koi8-r"), {"encoding": "koi8-r"}, [{"a": "Я", "n": 1}]),
]
BAD = [
    ({"header": -1}, "header must be a row counted from 1"),
    ({"header": True}, "header must be"),
    ({"header": 10**30}, "header must be"),
    ({"dayfirst": "perhaps"}, "dayfirst must be true or false"),
    ({"decimal": ";"}, 'decimal must be "." or ","'),
    ({"separator": "ab"}, "separator must be one character"),
    ({"encoding": "zlib"}, "encoding must be the name"),
    ({"encoding": "punycode"}, "encoding must be the name"),
    ({"footer": []}, "footer must be"),
    ({"max_bytes": 10**9}, "only the plugin's author can set"),
    ({"max_cells": 10**9}, "only the plugin's author can set"),
]


@pytest.mark.parametrize("send", [as_object, as_form, as_form_with_address])
def test_a_caller_settles_a_reading_over_http(serve, send):
    http = serve(build())
    assert [send(http, content, options).get("data") for content, options, _ in SETTLED] == [s[2] for s in SETTLED]
    for options, problem in BAD:
        error = send(http, b"a,b\n1,2\n", options)["error"]
        assert (error["code"], problem in error["message"]) == ("sdk:invalid_parameter", True), options
    assert "error" in send(http, QUARTERS, {})  # One call's choice is not the next one's.


@pytest.mark.parametrize("send", [as_object, as_form])
@pytest.mark.parametrize(("given", "meant"), [("shet", "sheet"), ("Header", "header"), ("seperator", "separator")])
def test_a_misspelt_option_gets_a_notice_with_the_nearest_name(serve, send, given, meant):
    answer = send(serve(build()), b"a,b\n1,2\n", {given: "2"})
    assert answer["data"] == [{"a": 1, "b": 2}]
    [notice] = answer["notices"]
    assert f'{given}", so that was ignored' in notice and notice.endswith(f'{meant}"?')


def test_what_describes_a_file_is_no_misspelt_option(serve):
    described = {"filename": "a.csv", "mime_type": "text/csv", "size": 8, "extension": ".csv", "source": "oss"}
    described |= {"remote_url": None, "res_key": None, "content": None, "columns": [], "row_count": 1, "rows": []}
    answer = as_object(serve(build()), b"a,b\n1,2\n", described)
    assert (answer["data"], answer.get("notices")) == ([{"a": 1, "b": 2}], None)


def test_a_form_field_settles_each_upload_of_a_list(serve):
    uploads = [("sales", ("a.xlsx", QUARTERS))] * 2
    answer = serve(build()).post("/tools/echo_tables", files=uploads, data={"sales.sheet": "Q2"}).json()
    assert (answer["data"], answer.get("notices")) == ([Q2, Q2], None)


def test_a_refusal_over_http_names_the_way_that_the_file_came(serve):
    http = serve(build())
    assert '{"url": ..., "sheet": ' in as_object(http, QUARTERS, {})["error"]["message"]
    message = as_form(http, QUARTERS, {})["error"]["message"]
    assert "the form field sales.sheet=" in message
    assert "Q2" in message
    too_large = as_form(http, b"a\n" * 60_000, {})["error"]["message"]
    assert "Split it. Otherwise, ask the plugin's author to set max_bytes=" in too_large


def test_a_cell_with_two_readings_is_refused_with_the_way_to_settle_it(serve):
    http = serve(typed_plugin(day=(date, ...), n=(float, ...)))
    content = b"day\tn\n03/04/2026\t1,250\n"
    message = as_form(http, content, {})["error"]["message"]
    assert ("sales.dayfirst=" in message, "sales.decimal=" in message) == (True, True)
    assert as_form(http, content, {"dayfirst": True, "decimal": ","})["data"] == [{"day": "2026-04-03", "n": 1.25}]
    in_rows = http.call("echo_table", sales=[{"day": "03/04/2026", "n": 1}]).json()["error"]["message"]
    assert in_rows.endswith("write it as 2026-04-03")  # Rows have no options, so none is advised.


def typed_plugin(**fields):
    Typed = Annotated[Table, Rows(create_model("Row", **fields))]

    def echo_table(sales: Typed) -> Typed:
        return sales

    plugin = Plugin("test-plugin")
    plugin.tool(echo_table)
    return plugin


@pytest.mark.parametrize("write", [pd.DataFrame.to_parquet, pd.DataFrame.to_feather], ids=["parquet", "feather"])
def test_text_in_a_columnar_file_is_settled_as_its_refusal_says(serve, write):
    http = serve(typed_plugin(day=(date, ...), n=(float, ...)))
    write(pd.DataFrame({"day": ["03/04/2026"], "n": ["1,250"]}), content := io.BytesIO())
    assert "sales.dayfirst=" in as_form(http, content.getvalue(), {})["error"]["message"]
    answer = as_form(http, content.getvalue(), {"dayfirst": True, "decimal": ","})
    assert answer.get("data") == [{"day": "2026-04-03", "n": 1.25}]


def test_a_header_with_none_of_the_fields_is_refused_with_the_way_to_settle_it(serve):
    http = serve(typed_plugin(name=(str, ...), city=(str, ...)))
    content = b"Anna,Oslo\nBo,Rome\n"
    assert "sales.header=" in as_form(http, content, {})["error"]["message"]
    assert as_form(http, content, {"header": 0})["data"][0] == {"name": "Anna", "city": "Oslo"}
    assert "sales.header=" not in as_form(http, b"name,town\nBo,Rome\n", {})["error"]["message"]


async def test_an_agent_is_told_how_and_its_schema_allows_it(serve):
    async with Client(f"{serve(build()).url}/mcp") as agent:
        listed = next(tool for tool in (await agent.list_tools()).tools if tool.name == "echo_table")
        ways = listed.input_schema["properties"]["sales"]["anyOf"]
        assert any({"url", "sheet", "header"} <= way.get("properties", {}).keys() for way in ways)
        refused = await agent.call_tool("echo_table", {"sales": address(QUARTERS)})
        assert '{"url": ..., "sheet": ' in refused.content[0].text
        settled = await agent.call_tool("echo_table", {"sales": {"url": address(QUARTERS), "sheet": "Q2"}})
        assert settled.structured_content == {"result": Q2}


async def test_the_hubs_form_asks_only_if_told_to():
    upload = {"sales": File.from_bytes(QUARTERS, "a.xlsx")}
    async with LocalHub(build(), strict=True) as hub:
        unasked = (await failure(hub.invoke("echo_table", upload))).message
        assert "Save the sheet that holds the table as a file of its own" in unasked
        assert 'fill in "Sheet"' in (await failure(hub.invoke("echo_asked", upload))).message
        assert await hub.invoke("echo_asked", upload | {"sales_sheet": "Q2", "sales_header": None}) == Q2
        headless = await hub.invoke("echo_asked", upload | {"sales_sheet": "Q2", "sales_header": 0})
        assert [row["column_1"] for row in headless] == ["city", "Oslo", "Bodø"]


def test_the_asked_fields_follow_their_upload_and_are_shown_with_it():
    def tool(mode: str, sales: Annotated[Asked | None, Form(show={"mode": "file"})] = None, limit: int = 1): ...

    form = form_of(tool)
    assert list(form) == ["mode", "sales", "sales_sheet", "sales_header", "limit"]
    fields = [form["sales_sheet"], form["sales_header"]]
    assert [each["display_name"]["en_US"] for each in fields] == ["Sheet", "Header row"]
    assert [(bool(each.get("required")), each["display"]) for each in fields] == [(False, form["sales"]["display"])] * 2

    def clashing(sales: Asked, sales_sheet: str): ...

    with pytest.raises(DefinitionError, match="sales_sheet"):
        form_of(clashing)


async def test_a_picker_reads_the_chosen_sheet():
    def pick(sales: Asked, name: Annotated[str, ColumnOf("sales")]):
        return sales[name].tolist()

    content = workbook(A=sales("Bern"), B=[["town", "n"], ["Oslo", 1]])
    form = {"sales": File.from_bytes(content, "a.xlsx"), "sales_sheet": "B"}
    async with LocalHub(plugin_with(pick), strict=True) as hub:
        offered = await hub.locator_list("the_tool", "columns_of_sales", form)
        assert [each["value"] for each in offered["results"]] == ["town", "n"]
        assert await hub.invoke("the_tool", form | {"name": picked("town")}) == ["Oslo"]


def test_read_table_names_its_own_keyword():
    with pytest.raises(TableError, match="use sheet="):
        read_table(QUARTERS)
