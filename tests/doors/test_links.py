"""Tables that pass from one tool to the next by link."""

import base64
import copy
import datetime
import decimal
import io
import json
import pickle
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Annotated

import duckdb
import numpy as np
import openpyxl
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet
import pydantic
import pytest
from mcp import Client, StdioServerParameters
from support.first_links import FAR_AWAY, first_link
from support.processes import python, write

from atomemo import Batch, File, FromFile, Plugin, Rows

CSV = "code,amount\n007,1\n008,2\n"


class Line(pydantic.BaseModel):
    code: str
    amount: int


class Report(pydantic.BaseModel, arbitrary_types_allowed=True):
    lines: pd.DataFrame


def sales(rows):
    return pd.DataFrame({
        "code": "007",
        "amount": np.arange(rows),
        "when": pd.Timestamp("2026-03-29 12:00", tz="Europe/Oslo"),
        "size": pd.Categorical(["small"] * rows, ["small", "large"], ordered=True),
        "price": decimal.Decimal("1.50"),
    })  # fmt: skip


def total_of(rows):
    return rows * (rows - 1) // 2


@pytest.fixture
def plugin():
    plugin = Plugin("links")

    @plugin.tool
    def load_sales(rows: int = 100) -> pd.DataFrame:
        return sales(rows)

    @plugin.tool
    def total(table: pd.DataFrame) -> int:
        return int(table["amount"].sum())

    @plugin.tool
    def is_as_loaded(table: pd.DataFrame) -> bool:
        pd.testing.assert_frame_equal(table, sales(len(table)))
        return True

    @plugin.tool
    def export(filename: str, rows: int = 100) -> File:
        return File.from_table(sales(rows), filename)

    return plugin


def data(response):
    assert response.status_code == 200, response.text
    return response.json()["data"]


def linked(server, tool="load_sales", **parameters):
    return data(server.post(f"/tools/{tool}?tables=link", json=parameters))


def error(response, status=422):
    assert response.status_code == status, response.text
    return response.json()["error"]["message"]


def by_agent(server, tool, **arguments):
    message = {"jsonrpc": "2.0", "id": 1, "method": "tools/call", "params": {"name": tool, "arguments": arguments}}
    headers = {"Accept": "application/json, text/event-stream", "MCP-Protocol-Version": "2025-11-25"}
    return server.post("/mcp", json=message, headers=headers).json()["result"]


def as_arrow(table, **options):
    content = io.BytesIO()
    with pa.ipc.new_file(content, table.schema, options=pa.ipc.IpcWriteOptions(**options)) as writer:
        writer.write_table(table, max_chunksize=40)
    return content.getvalue()


def uploaded(server, content, filename="sales.arrow"):
    response = server.post("/files", params={"filename": filename}, content=content)
    assert response.status_code == 200, response.text
    return response.json()


def test_a_link_stands_for_the_whole_table_with_its_types(serve, plugin):
    server = serve(plugin)
    link, rows = linked(server), data(server.call("load_sales"))
    assert link | {"url": ""} == {"columns": list(rows[0]), "row_count": 100, "rows": rows[:20], "url": ""}
    assert server.get(link["url"]).json() == rows
    for given in (link, [link], link["url"], json.dumps(link), link | {"rows": []}):
        assert data(server.call("total", table=given)) == total_of(100)
    assert data(server.call("is_as_loaded", table=link))


def test_every_table_parameter_takes_a_table_in_every_way(serve, plugin, monkeypatch):
    @plugin.tool
    async def typed(table: Annotated[pl.LazyFrame, Rows(Line)]) -> list:
        return table.select("code", "amount").collect().row(1)

    @plugin.tool
    def marked(table: Annotated[pa.Table, FromFile(), Rows(Line)]) -> list:
        return [table["code"][1], table["amount"][1]]

    @plugin.tool
    def plain(table: pd.DataFrame | None = None) -> list:
        return [table["code"][1], table["amount"][1]]

    monkeypatch.setenv("ATOMEMO_ALLOW_HOSTS", "127.0.0.1")
    server, elsewhere = serve(plugin), serve()
    url = uploaded(elsewhere, "code,amount\n007,0\n007,1\n", "a.csv")["url"]
    rows = [{"code": "007", "amount": amount} for amount in (0, 1)]
    ways = [
        rows,
        json.dumps(rows),
        url,
        "data:text/csv,code,amount%0A007,0%0A007,1",
        linked(server),
        data(server.call("export", filename="sales.parquet")),
        uploaded(server, as_arrow(pa.Table.from_pylist(rows))),
        {"__type__": "file_ref", "source": "oss", "res_key": "theirs/a.csv", "remote_url": url},
        {"resKey": "theirs/a.csv", "remoteUrl": url, "mimeType": "text/csv"},
    ]
    for tool in ("typed", "marked", "plain"):
        for way in ways:
            assert data(server.call(tool, table=way)) == ["007", 1], (tool, way)
        form = {"table": ("a.csv", "code,amount\n007,0\n007,1\n")}
        assert data(server.post(f"/tools/{tool}", files=form)) == ["007", 1]
        assert "no URL" in error(server.call(tool, table={"resKey": "theirs/a.csv", "remoteUrl": None}))


def test_tables_are_linked_and_taken_at_any_depth(serve, plugin):
    @plugin.tool
    def several() -> dict:
        lazy = pl.LazyFrame({"amount": [1, 2]})
        return {"a": [sales(3), {"b": lazy}], "c": duckdb.sql("select 5 as amount"), "d": [{"amount": 7}]}

    @plugin.tool
    def totals(report: Report, others: dict[str, list[pl.DataFrame]], note: pd.DataFrame | str) -> list:
        return [report.lines["amount"].sum(), *(each["amount"].sum() for each in others["a"]), note]

    server = serve(plugin)
    result = linked(server, "several")
    assert result["d"] == [{"amount": 7}]
    others = {"a": [result["a"][1]["b"], result["c"]["url"], result["d"]]}
    answer = server.call("totals", report={"lines": result["a"][0]}, others=others, note="https://a.example")
    assert data(answer) == [3, 3, 5, 7, "https://a.example"]


@pytest.mark.parametrize("has_middleware", [False, True])
def test_links_work_wherever_a_tool_runs(serve, plugin, has_middleware):
    def again(table: pd.DataFrame) -> pd.DataFrame:
        return table

    async def on_the_loop(table: pd.DataFrame) -> pd.DataFrame:
        return table

    def together(table: list[pd.DataFrame]) -> list[pd.DataFrame]:
        return table

    def checked(table: Annotated[pd.DataFrame, FromFile()]) -> Annotated[pd.DataFrame, Rows(Line)]:
        return table

    tools = {
        "on_the_loop": (on_the_loop, {}),
        "in_a_pool": (again, {"executor": ThreadPoolExecutor(1)}),
        "in_a_worker": (again, {"executor": "process"}),
        "in_a_batch": (together, {"batch": Batch(max_size=2, max_wait_ms=1)}),
        "in_both": (together, {"batch": Batch(max_size=2, max_wait_ms=1), "executor": "process"}),
        "checked": (checked, {}),
        "checked_in_a_worker": (checked, {"executor": "process"}),
    }
    for name, (function, options) in tools.items():
        plugin.tool(name=name, **options)(function)
    if has_middleware:

        @plugin.middleware
        async def passing(call, proceed):
            return await proceed(call)

    server = serve(plugin)
    link = linked(server)
    for name in tools:
        result = linked(server, name, table=link)
        assert result["row_count"] == 100 and data(server.call("is_as_loaded", table=result)), name


def test_the_calls_of_a_batch_each_get_what_they_asked_for(serve, plugin):
    @plugin.tool(batch=Batch(max_size=2, max_wait_ms=20_000))
    def for_each(rows: list[int]) -> list[pd.DataFrame]:
        return [sales(count) for count in rows]

    server = serve(plugin)
    with ThreadPoolExecutor(1) as pool:
        link = pool.submit(linked, server, "for_each", rows=2)
        assert len(data(server.call("for_each", rows=30))) == 30
        assert link.result()["row_count"] == 2


def test_a_link_does_not_get_past_a_middleware_that_hides_a_column(serve, plugin):
    plugin.tool(name="in_a_worker", executor="process")(lambda: pd.DataFrame({"name": ["a"], "salary": [1]}))

    @plugin.middleware
    async def hiding(call, proceed):
        rows = await proceed(call)
        for row in rows:
            del row["salary"]
        return rows

    server = serve(plugin)
    assert server.get(linked(server, "in_a_worker")["url"]).json() == [{"name": "a"}]


STREAMS = {
    "a_reader": lambda rows: pa.table(sales(rows)).to_reader(),
    "a_relation": lambda rows: duckdb.connect().from_arrow(pa.table(sales(rows))),
}


@pytest.mark.parametrize("has_middleware", [False, True])
def test_an_arrow_stream_becomes_a_link(serve, plugin, has_middleware):
    seen = []

    @plugin.tool
    async def stream(kind: str) -> dict:
        return {"sales": STREAMS[kind](100)}

    if has_middleware:

        @plugin.middleware
        async def watching(call, proceed):
            seen.append(await proceed(call))
            return seen[-1]

    server = serve(plugin)
    for kind in STREAMS:
        link = linked(server, "stream", kind=kind)["sales"]
        stored = pa.ipc.open_file(server.get(link["url"] + "&format=arrow").content).read_all()
        assert (stored.num_rows, pa.types.is_decimal(stored["price"].type)) == (100, True)
        rows = data(server.call("stream", kind=kind))["sales"]
        assert seen[-2:] == [{"sales": rows}] * 2 * has_middleware


@pytest.mark.parametrize("executor", [None, "process"])
def test_a_large_table_is_not_made_into_rows_for_a_middleware_that_only_counts(serve, plugin, executor):
    plugin.tool(name="numbers", executor=executor)(lambda: pa.table({"amount": np.arange(200_000)}).to_reader())
    seen = []

    @plugin.middleware
    async def counting(call, proceed):
        rows = await proceed(call)
        seen.append((isinstance(rows, list), len(rows), rows))
        return rows

    assert linked(serve(plugin), "numbers")["row_count"] == 200_000
    ((is_list, count, rows),) = seen
    assert (is_list, count, sys.getsizeof(rows) < 1000) == (True, 200_000, True)


def test_a_middleware_uses_a_links_rows_as_any_list(serve, plugin, monkeypatch):
    monkeypatch.setattr("atomemo._values.linking._MOST_CELLS_OF_A_SMALL_TABLE", 0)
    plugin.tool(name="people")(lambda: pa.table({"name": ["a", "b"], "salary": [1, 2]}).to_reader())
    whole = [{"name": "a", "salary": 1}, {"name": "b", "salary": 2}]

    def without_salaries(rows):
        for row in rows:
            del row["salary"]
        return rows

    uses = [
        lambda rows: pickle.loads(pickle.dumps(rows)),
        lambda rows: json.loads(json.dumps(rows)),
        lambda rows: [] + rows + rows,  # noqa: RUF005
        lambda rows: [whole == rows, whole[1] in rows, repr(rows), rows[::-1]],
        lambda rows: rows.sort(key=lambda row: -row["salary"]) or rows,
        lambda rows: [without_salaries(copy.deepcopy(rows)), rows],
        lambda rows: [len(rows[0]), without_salaries(copy.deepcopy(rows)), rows],
        without_salaries,
        pd.DataFrame,
        pl.DataFrame,
        pa.Table.from_pylist,
    ]

    @plugin.middleware
    async def using(call, proceed):
        return use(await proceed(call))

    def followed(value):
        if isinstance(value, dict) and "url" in value:
            return server.get(value["url"]).json()
        return list(map(followed, value)) if isinstance(value, list) else value

    server = serve(plugin)
    for use in uses:  # noqa: B007
        assert followed(linked(server, "people")) == data(server.call("people"))


def test_a_list_of_one_link_is_not_a_table_of_one_row(serve, plugin):
    @plugin.tool
    def count(table: pd.DataFrame, file: Annotated[pd.DataFrame, FromFile()], several: list[pd.DataFrame]) -> list:
        return [len(each) for each in (table, file, *several)]

    server = serve(plugin)
    links = [linked(server)]
    assert data(server.call("count", table=links, file=links, several=links)) == [100, 100, 100]


def test_a_forms_field_with_one_object_is_a_row_unless_it_names_a_file(serve, plugin):
    @plugin.tool
    def count(table: pd.DataFrame | None = None, typed: Annotated[pd.DataFrame, Rows(Line)] | None = None) -> list:
        return [len(table), len(typed)]

    server = serve(plugin)
    link = linked(server)
    row = {"code": "007", "amount": 1}
    file = uploaded(server, CSV, "sales.csv")
    for given, rows in (
        (row, 1),
        (row | {"url": link["url"]}, 1),
        (link, 100),
        (link["url"], 100),
        (file, 2),
        ({"url": file["url"], "separator": ","}, 2),
        ({"res_key": "theirs", "remote_url": file["url"], "source": "oss"}, 2),
    ):
        field = (None, given if isinstance(given, str) else json.dumps(given))
        assert data(server.post("/tools/count", files={"table": field, "typed": field})) == [rows, rows], given


def test_a_misspelt_wish_for_links_gets_a_notice(serve, plugin):
    answer = serve(plugin).post("/tools/load_sales?tables=links", json={"rows": 1}).json()
    assert answer["notices"] == ['"tables" in the URL\'s query was ignored. Its only value is "link".']


def test_a_tool_may_change_its_table(serve, plugin):
    @plugin.tool
    def spoil(table: pd.DataFrame) -> int:
        table.loc[:, "amount"] = 1
        table.iloc[0, [0, 1]] = ["x", 1]
        table.loc[0, "when"] = pd.NaT
        return int(table["amount"].sum())

    server = serve(plugin)
    link = linked(server)
    assert data(server.call("spoil", table=link)) == 100
    assert data(server.call("is_as_loaded", table=link))


def test_a_file_parameter_reads_a_link_as_json(serve, plugin):
    @plugin.tool
    def count(file: File) -> int:
        return len(json.loads(file.read_sync()))

    server = serve(plugin)
    assert data(server.call("count", file=linked(server, rows=9000)["url"])) == 9000


def test_a_table_that_holds_files_stays_rows(serve, plugin):
    plugin.tool(name="pictures")(lambda: pd.DataFrame({"file": [File.from_bytes(b"a", "a.txt")]}))
    assert linked(serve(plugin), "pictures")[0]["file"]["filename"] == "a.txt"


@pytest.mark.parametrize("is_list", [False, True])
def test_a_link_is_downloaded_in_any_format(serve, plugin, is_list):
    rows = [{"code": "=1+1", "amount": amount, "city": "Zürich"} for amount in range(9000)]
    plugin.tool(name="listed")(lambda: rows if is_list else pl.DataFrame(rows))
    server = serve(plugin)
    url = by_agent(server, "listed")["structuredContent"]["url"]

    def download(format):
        response = server.get(f"{url}&format={format}")
        assert f"table.{format}" in response.headers["content-disposition"]
        return response.content

    assert json.loads(download("json")) == rows
    assert list(map(json.loads, download("jsonl").splitlines())) == rows
    assert download("csv").startswith("\ufeffcode,amount,city\r\n'=1+1,0,Zürich\r\n".encode())
    assert pyarrow.parquet.read_table(io.BytesIO(download("parquet"))).to_pylist() == rows
    assert pa.ipc.open_file(download("arrow")).read_all().to_pylist() == rows
    sheet = openpyxl.load_workbook(io.BytesIO(download("xlsx")), read_only=True).active
    assert [(cell.value, cell.data_type) for cell in sheet[2]] == [("=1+1", "s"), (0, "n"), ("Zürich", "s")]
    assert "csv, xlsx" in error(server.get(f"{url}&format=pdf"), 400)


def test_parquet_keeps_a_links_types(serve, plugin):
    server = serve(plugin)
    content = server.get(linked(server, rows=1)["url"] + "&format=parquet").content
    (row,) = pyarrow.parquet.read_table(io.BytesIO(content)).to_pylist()
    assert (row["price"], row["when"].utcoffset()) == (decimal.Decimal("1.50"), datetime.timedelta(hours=2))


def test_only_a_table_that_we_wrote_is_free_of_the_limits(serve, plugin):
    @plugin.tool
    def height(table: Annotated[pd.DataFrame, FromFile(max_bytes=500, max_cells=50)]) -> int:
        return len(table)

    @plugin.tool
    def echo_file(file: File) -> File:
        return File.from_bytes(file.read_sync(), "table.json")

    server = serve(plugin)
    ours = [linked(server), *(data(server.call("export", filename=name)) for name in ("a.parquet", "a.csv"))]
    arrow = pa.table({"amount": range(100)})
    for table in [*ours, uploaded(server, as_arrow(arrow))]:
        assert data(server.call("height", table=table)) == 100
    parquet = server.get(ours[1]["url"]).content
    others = [uploaded(server, parquet), uploaded(server, as_arrow(arrow, compression="zstd"))]
    for table in [*others, data(server.call("echo_file", file=ours[0]))]:
        assert "limit" in server.call("height", table=table).json()["error"]["message"]


def test_an_upload_is_guarded_and_bounded(serve, plugin, monkeypatch):
    monkeypatch.setenv("ATOMEMO_API_TOKEN", "a" * 32)
    monkeypatch.setenv("ATOMEMO_MAX_UPLOAD_BYTES", "1000")
    monkeypatch.setenv("ATOMEMO_FILE_STORE", "store")
    server = serve(plugin)
    assert server.post("/files", content=CSV).status_code == 401
    server.headers["Authorization"] = f"Bearer {'a' * 32}"
    for content in (b"x" * 1001, iter([b"x" * 600] * 2)):
        assert "ATOMEMO_MAX_UPLOAD_BYTES" in error(server.post("/files?filename=big", content=content), 413)
    assert not list(Path("store").rglob("big"))
    assert "own bytes" in error(server.post("/files", files={"file": CSV}), 400)
    file = uploaded(server, CSV, "../../a\n.csv")
    assert (file["filename"], file["size"], server.get(file["url"]).text) == ("a_.csv", len(CSV), CSV)
    assert data(server.call("total", table=file)) == 3


def test_a_job_takes_a_link_and_gives_one(serve, plugin):
    @plugin.tool
    def again(table: pd.DataFrame) -> pd.DataFrame:
        return table

    server = serve(plugin)
    link = data(server.post("/tools/again?tables=link&wait=60", json={"table": linked(server)}))
    assert data(server.call("is_as_loaded", table=link))


def test_a_result_that_is_too_large_is_told_of_links(serve, plugin):
    plugin.tool(name="endless")(lambda: duckdb.sql("select repeat('x', 100000) as text from range(1000)"))
    assert "?tables=link" in error(serve(plugin).call("endless"), 500)


def test_damaged_arrow_is_refused(serve, plugin):
    server = serve(plugin)
    content = as_arrow(pa.table({"amount": range(100), "city": ["Zürich"] * 100}))
    for damaged in (content[:-300], content.replace("ü".encode(), b"\xff\xff")):
        inline = f"data:;base64,{base64.b64encode(damaged).decode()}"
        for table in (uploaded(server, damaged), inline):
            assert "damaged Arrow" in error(server.call("total", table=table))


def test_a_small_upload_cannot_stand_for_a_huge_table(serve, plugin):
    server = serve(plugin)
    shared = pa.DictionaryArray.from_arrays(np.zeros(100_000, "int8"), ["x" * 100_000])
    for column, cause in ((shared, "Split it"), (pa.Array.from_buffers(pa.null(), 1 << 30, [None]), "more cells")):
        content = io.BytesIO()
        with pa.ipc.new_stream(content, pa.schema({"amount": column.type})) as writer:
            writer.write_table(pa.table({"amount": column}))
        assert cause in error(server.call("total", table=uploaded(server, content.getvalue())))


def test_a_bad_link_is_told_apart(serve, plugin, monkeypatch):
    monkeypatch.setenv("ATOMEMO_FILE_STORE", "store")
    server = serve(plugin)
    link = linked(server)
    assert "forged" in error(server.call("total", table=link["url"].replace("-t-", "-u-")))
    next(Path("store").rglob("table.json")).unlink()
    assert "gone" in error(server.call("total", table=link))
    assert "gone" in error(server.get(link["url"]), 404)
    expired = first_link("", "store", f"1-{'a' * 32}", "table.json", "application/json", expires=1)
    assert "expired" in error(server.call("total", table=server.url + expired))


def test_an_old_links_json_file_opens(serve, plugin, monkeypatch):
    monkeypatch.setenv("ATOMEMO_FILE_STORE", "store")
    file_id = f"{FAR_AWAY}-{'a' * 32}"
    write(f"store/{file_id}/table.json", '[{"amount":1},{"amount":2}]')
    server = serve(plugin)
    url = server.url + first_link("", "store", file_id, "table.json", "application/json")
    assert data(server.call("total", table={"columns": ["amount"], "row_count": 2, "rows": [], "url": url})) == 3
    assert server.get(url).json() == [{"amount": 1}, {"amount": 2}]


def test_links_work_in_a_bucket(serve, plugin, bucket, monkeypatch):
    monkeypatch.setenv("ATOMEMO_FILE_STORE", "s3://results/links")
    server = serve(plugin)
    link = linked(server, rows=30_000)
    assert data(server.call("is_as_loaded", table=link))
    assert len(server.get(link["url"]).json()) == 30_000
    for content, expected in ((as_arrow(pa.table({"amount": range(100)})), 4950), (CSV, 3)):
        assert data(server.call("total", table=uploaded(server, content))) == expected


async def test_the_official_client_chains_two_tools(serve, plugin):
    async with Client(f"{serve(plugin).url}/mcp") as agent:
        loaded = await agent.call_tool("load_sales", {"rows": 100_000})
        link = loaded.structured_content["result"]
        assert (link["row_count"], len(link["rows"])) == (100_000, 20)
        assert [str(block.uri) for block in loaded.content if block.type == "resource_link"] == [link["url"]]
        for given in (link, link["url"]):
            assert (await agent.call_tool("total", {"table": given})).structured_content["result"] == total_of(100_000)
        assert (await agent.call_tool("is_as_loaded", {"table": link})).structured_content["result"]
        small = await agent.call_tool("load_sales", {"rows": 30})
        assert len(small.structured_content["result"]) == 30
        schema = next(tool for tool in (await agent.list_tools()).tools if tool.name == "total").input_schema
        assert [way["type"] for way in schema["properties"]["table"]["anyOf"]] == ["array", "string", "object"]


@pytest.mark.parametrize("is_list", [False, True])
def test_an_agent_gets_the_verdict_beside_a_large_table(serve, plugin, is_list):
    @plugin.tool
    def judge() -> tuple[pd.DataFrame, str]:
        return [{"amount": amount} for amount in range(9000)] if is_list else sales(9000), "verdict"

    table, verdict = by_agent(serve(plugin), "judge")["structuredContent"]["result"]
    assert (table["row_count"], verdict) == (9000, "verdict")


async def test_over_stdio_a_link_is_a_json_file_and_no_other_path_is_taken():
    source = """
import pandas as pd
from atomemo import Plugin
plugin = Plugin("local")

@plugin.tool
def load_sales() -> pd.DataFrame:
    return pd.DataFrame({"amount": range(9000)})

@plugin.tool
def total(table: pd.DataFrame) -> int:
    return int(table["amount"].sum())
"""
    arguments = ["-m", "atomemo", "serve", str(write("main.py", source).resolve()), "--stdio"]
    async with Client(StdioServerParameters(command=sys.executable, args=arguments)) as agent:
        link = (await agent.call_tool("load_sales")).structured_content["result"]
        assert len(json.loads(Path(link["url"].removeprefix("file://")).read_text())) == 9000
        assert (await agent.call_tool("total", {"table": link})).structured_content["result"] == total_of(9000)
        refused = await agent.call_tool("total", {"table": str(write("a.csv", CSV).resolve())})
        assert refused.is_error and "FromFile()" in refused.content[0].text


@pytest.mark.parametrize("library", ["pandas", "polars"])
def test_a_link_needs_only_the_tools_own_library(library):
    script = f"""
import datetime, decimal, sys
for absent in {{"pyarrow", "pandas", "polars"}} - {{"{library}"}}:
    sys.modules[absent] = None
from {library} import DataFrame
from atomemo import Plugin
from atomemo.client import Client
plugin = Plugin("alone")

@plugin.tool
def again(table: DataFrame) -> DataFrame:
    return table

with plugin.start_server(port=0) as server:
    for rows in (2, 20_000):
        cells = {{"code": "007", "n": 1, "price": decimal.Decimal("1.50"), "at": datetime.datetime.now(datetime.UTC)}}
        table = DataFrame({{name: [cell] * rows for name, cell in cells.items()}})
        assert Client(server.url, library="{library}").call("again", table=table).equals(table)
"""
    done = python("-c", script)
    assert done.returncode == 0, done.stderr
