import asyncio
import json
import sys
from pathlib import Path
from urllib.parse import urlsplit

import jsonschema
import pandas as pd
import pytest
from mcp import Client, MCPError, StdioServerParameters
from support import ROOT
from support.node import node
from support.processes import atomemo, write
from support.served import build
from support.tables import sales_history
from typing_extensions import TypedDict

from atomemo import Context, File, Plugin

TARGET = f"{ROOT / 'tests/support/served.py'}:build"
MODES = ["auto", "legacy"]


def over_stdio(target=TARGET, **options):
    arguments = ["-m", "atomemo", "serve", str(target), "--stdio"]
    return Client(StdioServerParameters(command=sys.executable, args=arguments), **options)


def rpc(method, id=1, **params):
    return {"jsonrpc": "2.0", "method": method, "params": params} | ({} if id is None else {"id": id})


@pytest.mark.parametrize("mode", MODES)
async def test_the_official_client_over_stdio(mode):
    reports = []

    async def note(*report):
        reports.append(report)

    async with over_stdio(mode=mode) as agent:
        assert agent.protocol_version == {"auto": "2026-07-28", "legacy": "2025-11-25"}[mode]
        tools = {tool.name: tool for tool in (await agent.list_tools()).tools}
        assert "ask_model" not in tools
        assert tools["echo_text"].description == "Repeat a text."
        assert (await agent.call_tool("count_up", progress_callback=note)).content[0].text == "done"
        path = write("sales.csv", "city,day\nBern,2024-01-31").resolve()
        assert (await agent.call_tool("first_column", {"sales": str(path)})).structured_content == {"result": ["Bern"]}
        _, link, embedded = (await agent.call_tool("make_file", {"name": "a.csv"})).content
        assert Path(urlsplit(str(link.uri)).path).read_text() == embedded.resource.text == "a,b\n1,2\n"
        with pytest.raises(MCPError, match='Did you mean "echo_text"'):
            await agent.call_tool("echo_txt")
    assert reports == [(done, 3, f"step {done}") for done in (1, 2, 3)]


def test_stdio_survives_bad_lines_and_answers_all_before_it_ends():
    call = rpc("tools/call", 7, name="echo_text", arguments={"text": "a"})
    batch = [rpc("ping", 8), rpc("notifications/initialized", None), 5]
    lines = ["nonsense", "", '{"id": 6, "method"', json.dumps(call), json.dumps(batch)]
    done = atomemo("serve", TARGET, "--stdio", input="\n".join(lines))
    replies = [json.loads(line) for line in done.stdout.splitlines()]
    (of_batch,) = [reply for reply in replies if isinstance(reply, list)]
    codes = {reply.get("id"): reply.get("error", {}).get("code") for reply in replies if isinstance(reply, dict)}
    assert (done.returncode, codes) == (0, {None: -32700, 6: -32700, 7: None})
    assert [reply.get("id") for reply in of_batch] == [8, None]


@pytest.mark.parametrize("mode", MODES)
async def test_a_cancelled_call_stops(serve, gate, mode):
    plugin = Plugin("test-plugin")
    plugin.tool(gate.tool)
    async with Client(f"{serve(plugin).url}/mcp", mode=mode) as agent:
        calling = asyncio.create_task(agent.call_tool("wait_here"))
        assert await asyncio.to_thread(gate.started.wait, 30)
        calling.cancel()
        assert await asyncio.to_thread(gate.cancelled.wait, 30)


async def test_only_its_own_session_cancels_a_call(serve, gate):
    plugin = Plugin("test-plugin")
    plugin.tool(gate.tool)
    http = serve(plugin)

    def send(session, message):
        return http.post("/mcp", json=message, headers={"Mcp-Session-Id": session})

    calling = asyncio.create_task(asyncio.to_thread(send, "mine", rpc("tools/call", name="wait_here")))
    assert await asyncio.to_thread(gate.started.wait, 30)
    assert send("other", rpc("notifications/cancelled", None, requestId=1)).status_code == 202
    gate.let_go.set()
    assert (await calling).json()["result"]["structuredContent"] == {"result": 1}


async def test_a_large_table_is_a_summary_and_a_link(serve):
    http = serve()
    async with Client(f"{http.url}/mcp") as agent:
        result = await agent.call_tool("many_rows", {"count": 50_000})
        table = result.structured_content["result"]
        assert (table["columns"], table["row_count"], len(table["rows"])) == (["city", "day"], 50_000, 20)
        assert len(result.model_dump_json()) < 10_000
        assert str(result.content[-1].uri) == table["url"]
        assert len(http.get(table["url"]).json()) == 50_000
        passed_on = await agent.call_tool("first_column", {"sales": table["url"]})
    assert len(http.get(str(passed_on.content[-1].uri)).json()) == 50_000


class Mixed(TypedDict):
    text: str
    numbers: list[float]
    table: pd.DataFrame | None
    picture: File


@pytest.mark.parametrize(
    ("hint", "value"),
    [
        (str, '"é' * 100_000),
        (dict[str, int], {f"key {number}": number for number in range(50_000)}),
        (list[list[int]], [[1] * 50_000] * 3),
        (pd.DataFrame, pd.DataFrame({f"column {number}": ["x" * 50] * 2 for number in range(5000)})),
        (
            Mixed,
            Mixed(
                text="x" * 99_999,
                numbers=[0.5] * 99_999,
                table=pd.DataFrame({"n": range(9999)}),
                picture=File.from_bytes(b"png", "a.png"),
            ),
        ),
    ],
    ids=["text", "mapping", "lists", "wide", "mixed"],
)
def test_any_large_result_keeps_to_the_budget_and_its_schema(serve, hint, value):
    plugin = Plugin("test-plugin")

    @plugin.tool
    def large_result() -> hint:
        return value

    http = serve(plugin)
    (tool,) = http.post("/mcp", json=rpc("tools/list")).json()["result"]["tools"]
    result = http.post("/mcp", json=rpc("tools/call", name="large_result")).json()["result"]
    jsonschema.validate(result["structuredContent"], tool["outputSchema"])
    assert "_shortened" in result["structuredContent"]
    assert len(json.dumps(result["structuredContent"], separators=",:", ensure_ascii=False).encode()) < 34_000
    assert any(block["type"] == "image" for block in result["content"]) == (hint is Mixed)


async def test_the_python_client_calls_the_examples():
    sales_history().to_csv("history.csv", index=False)
    async with over_stdio(ROOT / "examples/forecast.py") as agent:
        parameters = {"history": str(Path("history.csv").resolve()), "when": "Date", "amount": "Units sold"}
        forecast = await agent.call_tool("forecast_demand", parameters)
        plan = await agent.call_tool("plan_orders", {"days": forecast.structured_content["days"]})
    assert [block.type for block in forecast.content] == ["text", "image"]
    assert len(plan.structured_content["orders"]) == 4


def test_the_typescript_client_calls_an_example(serve):
    from forecast import plugin

    rows = json.loads(sales_history().to_json(orient="records", date_format="iso"))
    call = {"name": "forecast_demand", "arguments": {"history": rows, "when": "Date", "amount": "Units sold"}}
    done = node("mcp_client.mjs", f"{serve(plugin).url}/mcp", json.dumps(call))
    assert done.returncode == 0, done.stderr
    result = json.loads(done.stdout)
    assert (len(result["structuredContent"]["days"]), result["content"][1]["mimeType"]) == (28, "image/png")


@pytest.mark.parametrize("executor", [None, "process"])
async def test_progress_comes_from_a_worker_too_and_is_paced(serve, executor):
    plugin = Plugin("test-plugin", processes=1)

    @plugin.tool(executor=executor)
    def count_far(ctx: Context) -> int:
        for done in range(1, 100_001):
            ctx.progress(done, 100_000)
        return done

    reports = []

    async def note(done, total, message):
        reports.append(done)

    async with Client(f"{serve(plugin).url}/mcp") as agent:
        await agent.call_tool("count_far", progress_callback=note)
    assert (reports[:3], reports[-1]) == ([1, 2, 3], 100_000)
    assert len(reports) < 1000


def test_the_command_line_shows_progress():
    assert "count_up: 3/3 step 3" in atomemo("call", TARGET, "count_up").stderr


def test_a_tool_with_a_model_picker_is_left_out_with_a_warning(serve, caplog):
    assert "ask_model" not in serve(build()).post("/mcp", json=rpc("tools/list")).text
    assert "ask_model needs the Hub's model picker" in caplog.text
