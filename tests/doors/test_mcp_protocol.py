"""The corners of the protocol that the conformance suite leaves out."""

import asyncio
import base64
import io
import json
import os
import sys
from dataclasses import dataclass
from datetime import date
from pathlib import Path
from uuid import UUID

import httpx
import numpy as np
import pandas as pd
import pytest
from mcp import Client, ClientSession
from mcp.client.sse import sse_client
from PIL import Image
from pydantic import BaseModel
from support.calls import plugin_with
from support.processes import write_plugin

from atomemo import Context, File

EVENTS = {"Accept": "application/json, text/event-stream"}
STATELESS = {"io.modelcontextprotocol/protocolVersion": "2026-07-28", "io.modelcontextprotocol/clientCapabilities": {}}
TOKENS = {"north": "n" * 16, "south": "s" * 16}


def rpc(method, id=1, **params):
    return {"jsonrpc": "2.0", "method": method, "params": params} | ({} if id is None else {"id": id})


def result_of(http, method, **params):
    return http.post("/mcp", json=rpc(method, **params)).json()["result"]


class Person(BaseModel):
    age: int = None


@dataclass
class Pet:
    age: int = None


@pytest.mark.parametrize(
    ("hint", "value", "place", "text"),
    [
        (list[str], ["a", None], "result[1]:", '["a",null]'),
        (pd.DataFrame, pd.Series({"Oslo": 7}), "result:", '{"Oslo":7}'),
        (list[Person] | None, [{"age": 1}, {"age": "old"}], "result[1].age:", '[{"age":1},{"age":"old"}]'),
        (Person, {"age": "old"}, "result.age:", '{"age":"old"}'),
    ],
    ids=["gap", "series", "union", "object"],
)
async def test_a_result_that_breaks_its_hint_is_our_error_and_is_not_lost(serve, hint, value, place, text):
    def tool() -> hint:
        return value

    http = serve(plugin_with(tool))
    async with Client(f"{http.url}/mcp") as agent:
        result = await agent.call_tool("the_tool")
    error, shown = result.content
    assert (result.is_error, shown.text) == (True, text)
    assert error.text.startswith("sdk:invalid_return") and place in error.text
    assert http.call("the_tool").status_code == 200


@pytest.mark.parametrize(
    ("hint", "value", "sent"),
    [(date, pd.Timestamp("2026-01-31 09:30"), "2026-01-31T09:30:00"), (list[UUID], ["order-7"], ["order-7"])],
)
async def test_text_of_another_format_is_delivered(serve, hint, value, sent):
    def tool() -> hint:
        return value

    http = serve(plugin_with(tool))
    async with Client(f"{http.url}/mcp") as agent:
        [listed] = (await agent.list_tools()).tools
        assert (await agent.call_tool("the_tool")).structured_content == {"result": sent}
    assert '"format"' not in json.dumps(listed.output_schema)  # The TypeScript client would check it.
    answers = http.get("/openapi.json").json()["paths"]["/tools/the_tool"]["post"]["responses"]
    assert '"format"' in json.dumps(answers["200"]["content"]["application/json"])


@pytest.mark.parametrize("cls", [Person, Pet])
async def test_a_default_of_none_fits_the_output_schema(serve, cls):
    def tool() -> cls:
        return cls()

    async with Client(f"{serve(plugin_with(tool)).url}/mcp") as agent:
        assert (await agent.call_tool("the_tool")).structured_content == {"age": None}


def test_an_error_says_what_to_send_instead(serve):
    def tool(words: int, day: date, title: str = ""): ...

    arguments = {"n_words": 3, "day": "tomorrow"}
    result = result_of(serve(plugin_with(tool)), "tools/call", name="the_tool", arguments=arguments)
    assert result["content"][0]["text"].splitlines()[-4:] == [
        "Correct that, and call the tool again.",
        'Send words as: {"type":"integer"}',
        'Send day as: {"type":"string","description":"A date, as in 2026-01-31."}',
        "The parameters are: words, day, title (optional).",
    ]
    assert result["content"][1]["text"].endswith('"n_words", so that was ignored. Did you mean "words"?')


async def test_a_second_phase_of_progress_goes_on_from_the_first(serve):
    def tool(ctx: Context):
        for phase, steps in (("load", 5), ("fit", 3)):
            for done in range(1, steps + 1):
                ctx.progress(done, steps, phase)

    reports = []

    async def note(*report):
        reports.append(report)

    async with Client(f"{serve(plugin_with(tool)).url}/mcp") as agent:
        await agent.call_tool("the_tool", progress_callback=note)
    assert reports == [*((done, 5, "load") for done in range(1, 6)), (6, 8, "fit"), (7, 8, "fit"), (8, 8, "fit")]


@pytest.mark.slow
@pytest.mark.parametrize("headers", [EVENTS, {}], ids=["events", "json"])
def test_a_long_call_is_kept_alive(serve, gate, headers):
    http = serve(plugin_with(gate.tool))
    with http.stream("POST", "/mcp", json=rpc("tools/call", name="the_tool"), headers=headers, timeout=20) as answer:
        gate.let_go.set()
        text = answer.read().decode()
    assert json.loads(text.partition("data: ")[2] if headers else text)["result"]["structuredContent"] == {"result": 1}


async def start_call(http, gate, headers):
    message = rpc("tools/call", name="the_tool")
    calling = asyncio.create_task(asyncio.to_thread(http.post, "/mcp", json=message, headers=headers))
    assert await asyncio.to_thread(gate.started.wait, 30)
    return calling


@pytest.mark.parametrize("takes_events", [True, False])
async def test_a_cancelled_request_gets_an_answer_of_a_kind_that_its_client_takes(serve, gate, takes_events):
    http = serve(plugin_with(gate.tool))
    headers = {"Mcp-Session-Id": "mine"} | (EVENTS if takes_events else {})
    calling = await start_call(http, gate, headers)
    http.post("/mcp", json=rpc("notifications/cancelled", None, requestId=1), headers=headers)
    answer = await calling
    assert answer.status_code == 200
    if takes_events:
        assert (answer.headers["content-type"], answer.text) == ("text/event-stream", "")
    else:
        assert (answer.json()["id"], answer.json()["error"]["message"]) == (1, "The request was cancelled.")


async def test_the_end_of_a_session_answers_its_calls(serve, gate):
    http = serve(plugin_with(gate.tool))
    session = {"Mcp-Session-Id": http.post("/mcp", json=rpc("initialize")).headers["mcp-session-id"]} | EVENTS
    calling = await start_call(http, gate, session)
    assert http.delete("/mcp", headers=session).status_code == 200
    assert "session has ended" in (await calling).json()["error"]["message"]
    assert await asyncio.to_thread(gate.cancelled.wait, 30)
    assert http.post("/mcp", json=rpc("ping"), headers=session).status_code == 404
    assert http.delete("/mcp", headers=session).status_code == 404


@pytest.fixture
def organisations(monkeypatch):
    for name, token in TOKENS.items():
        monkeypatch.setenv(f"ATOMEMO_TOKEN_FOR_{name.upper()}", token)
    return [{"Authorization": f"Bearer {token}"} for token in TOKENS.values()]


async def test_another_organisation_can_neither_cancel_a_call_nor_end_its_session(serve, gate, organisations):
    north, south = organisations
    http = serve(plugin_with(gate.tool))
    session = {"Mcp-Session-Id": http.post("/mcp", json=rpc("initialize"), headers=north).headers["mcp-session-id"]}
    calling = await start_call(http, gate, session | north)
    http.post("/mcp", json=rpc("notifications/cancelled", None, requestId=1), headers=session | south)
    http.delete("/mcp", headers=session | south)
    gate.let_go.set()
    assert (await calling).json()["result"]["structuredContent"] == {"result": 1}
    assert http.post("/mcp", json=rpc("ping"), headers=session | north).status_code == 200


def test_another_organisation_cannot_post_to_a_stream(serve, organisations):
    north, south = organisations
    http = serve()
    with http.stream("GET", "/sse", headers=north) as stream:
        lines = stream.iter_lines()
        endpoint = next(line for line in lines if line.startswith("data: ")).removeprefix("data: ")
        assert http.post(f"/sse{endpoint}", json=rpc("ping", "theirs"), headers=south).status_code == 404
        assert http.post(f"/sse{endpoint}", json=rpc("ping", "ours"), headers=north).status_code == 202
        assert '"id":"ours"' in next(line for line in lines if line.startswith("data: "))
    assert http.get("/sse").status_code == 401


async def test_the_oldest_revision_and_its_transport(serve):
    http = serve()
    assert result_of(http, "initialize", protocolVersion="2024-11-05")["protocolVersion"] == "2024-11-05"
    async with sse_client(f"{http.url}/sse") as streams, ClientSession(*streams) as agent:
        await agent.initialize()
        assert (await agent.call_tool("echo_text", {"text": "a", "times": 2})).content[0].text == "aa"
        sound = await agent.call_tool("make_file", {"name": "a.wav"})
    assert [block.type for block in sound.content] == ["text"]


def test_an_open_stream_does_not_hold_up_a_shutdown():
    plugin = plugin_with(lambda: None)
    with httpx.Client(trust_env=False) as http, plugin.start_server(port=0) as server:
        stream = http.send(http.build_request("GET", f"{server.url}/sse"), stream=True)
        server.stop()
        assert stream.read().startswith(b"event: endpoint")  # A stream that was cut off would raise.


def test_messages_that_the_specification_refuses(serve):
    http = serve()

    def refusal(message, **headers):
        answer = http.post("/mcp", json=message, headers=headers)
        reply = answer.json()[0] if answer.text.startswith("[") else answer.json()
        return answer.status_code, reply["error"]["code"], reply.get("id", "absent")

    assert refusal(rpc("ping") | {"id": None}) == (400, -32600, "absent")
    assert refusal(rpc("tools/list", cursor="page-2")) == (200, -32602, 1)
    assert refusal(rpc("ping") | {"params": [1]}) == (400, -32602, 1)
    assert refusal([rpc("initialize")]) == (200, -32600, 1)
    hidden = [rpc("tools/call", name="echo_text", arguments={"text": "a"}, _meta=STATELESS)]
    assert refusal(hidden) == refusal([rpc("ping")], **{"Mcp-Method": "tools/list"}) == (400, -32600, "absent")


@pytest.mark.parametrize("mode", ["auto", "legacy"])
async def test_a_link_is_a_resource(serve, mode):
    def tool() -> list[File]:
        return [File.from_bytes("é".encode() * 9000, "a.txt"), File.from_bytes(b"\xff\x00", "a.bin")]

    http = serve(plugin_with(tool))
    async with Client(f"{http.url}/mcp", mode=mode) as agent:
        assert (await agent.list_resources()).resources == []
        text, binary = [file["url"] for file in (await agent.call_tool("the_tool")).structured_content["result"]]
        assert (await agent.read_resource(text)).contents[0].text == "é" * 9000
        assert base64.b64decode((await agent.read_resource(binary)).contents[0].blob) == b"\xff\x00"
    Path("own.txt").write_text("not given out")
    for uri in (binary.partition("?")[0], Path("own.txt").resolve().as_uri()):
        assert http.post("/mcp", json=rpc("resources/read", uri=uri)).json()["error"]["code"] == -32002


async def test_the_link_to_a_large_table_is_a_resource(serve):
    async with Client(f"{serve().url}/mcp") as agent:
        table = (await agent.call_tool("many_rows", {"count": 5000})).structured_content["result"]
        (content,) = (await agent.read_resource(table["url"])).contents
    assert json.loads(content.text)[4999] == {"city": "city 4999", "day": "2024-01-31"}


def test_a_large_picture_is_shown_smaller_with_a_link_to_the_whole(serve):
    http = serve(plugin_with(lambda: Image.frombytes("RGB", (1000, 1000), os.urandom(3_000_000))))
    headers = {"Mcp-Protocol-Version": "2025-11-25"}
    answer = http.post("/mcp", json=rpc("tools/call", name="the_tool"), headers=headers)
    _, picture, link = answer.json()["result"]["content"]
    assert len(answer.content) < 1_000_000
    assert Image.open(io.BytesIO(base64.b64decode(picture["data"]))).width >= 300
    assert len(http.get(link["uri"]).content) > 3_000_000
    assert list(http.call("the_tool").json()["data"]) == ["filename", "mime_type", "size", "url"]


def pictures_in(http):
    blocks = result_of(http, "tools/call", name="the_tool")["content"]
    return [Image.open(io.BytesIO(base64.b64decode(block["data"]))) for block in blocks if block["type"] == "image"]


def test_a_large_picture_of_16_bits_keeps_its_shades(serve):
    levels = np.random.default_rng(0).integers(3000, 4000, (900, 900), dtype=np.uint16)
    levels[:450] -= 2500
    [picture] = pictures_in(serve(plugin_with(lambda: Image.fromarray(levels))))
    shades = np.asarray(picture.convert("L"))
    assert shades[:100].mean() < 80 and shades[-100:].mean() > 180


SLOW_START = """
    @plugin.lifespan
    def wait_for_the_file():
        while not os.path.exists("go"):
            time.sleep(0.01)
        if os.path.exists("fail"):
            raise RuntimeError("no model")
        plugin.tool(name="added_late")(lambda: None)
        yield {"answer": 42}

    @plugin.tool
    def read_state(ctx: Context) -> int:
        return ctx.state["answer"]
"""


@pytest.mark.parametrize("fails", [False, True])
async def test_the_handshake_and_the_list_come_before_a_slow_lifespan_ends(fails):
    command = [sys.executable, "-m", "atomemo", "serve", write_plugin(SLOW_START), "--stdio"]
    process = await asyncio.create_subprocess_exec(*command, stdin=-1, stdout=-1)
    messages = [rpc("initialize"), rpc("notifications/initialized", None), rpc("tools/call", 2, name="read_state")]
    messages += [rpc("tools/list", 3)]
    try:
        process.stdin.write("".join(f"{json.dumps(message)}\n" for message in messages).encode())
        early = [json.loads(await asyncio.wait_for(process.stdout.readline(), 30)) for _ in range(2)]
        assert [reply["id"] for reply in early] == [1, 3]
        assert [tool["name"] for tool in early[1]["result"]["tools"]] == ["read_state"]
    finally:
        if fails:
            Path("fail").touch()
        Path("go").touch()
    late = [json.loads(await asyncio.wait_for(process.stdout.readline(), 20)) for _ in range(1 if fails else 2)]
    process.stdin.close()
    assert await process.wait() == int(fails)
    (reply,) = [each for each in late if each.get("id") == 2]
    if fails:
        assert "failed to start" in reply["error"]["message"]
    else:
        assert reply["result"]["structuredContent"] == {"result": 42}
        assert {"jsonrpc": "2.0", "method": "notifications/tools/list_changed"} in late


def test_several_large_pictures_are_all_shown_smaller(serve):
    def tool():
        return [Image.frombytes("RGB", (450, 450), os.urandom(450 * 450 * 3)) for _ in range(3)]

    assert len(pictures_in(serve(plugin_with(tool)))) == 3
