"""The budget of memory, through real doors. Each flood comes at a tenth of its size, and as a slow test in full."""

import asyncio
import contextlib
import gzip
import json
import select
import sys
import time
from collections import Counter

import pytest
from support.load import load, repeated
from support.memory import MB, WatchedServer, endless_gzip, needs_proc
from support.processes import write_plugin
from support.raw_http import connect, head_of, status_of

from atomemo import DefinitionError, Plugin

pytestmark = needs_proc
GZIP = {"Content-Encoding": "gzip"}
SMALL_MACHINE = 300 * MB


@pytest.fixture
async def start(processes):
    async with contextlib.AsyncExitStack() as opened:

        async def start(arguments="", **env):
            server = await WatchedServer.start(processes, arguments, **env)
            opened.push_async_callback(server.http.aclose)
            return server

        yield start


@pytest.fixture(params=[pytest.param(10, id="tenth"), pytest.param(1, id="full", marks=pytest.mark.slow)])
async def server(request, start):
    divisor = request.param
    server = await start("" if divisor == 1 else f"max_bytes_in_flight={(512 << 20) // divisor}")
    server.scaled = lambda size: size // divisor
    server.fixed_bytes = 100 * MB
    yield server
    assert server.peak - server.at_start < server.scaled(1300 * MB) + server.fixed_bytes


async def flood(server, requests):
    """Sends one after another to a tool that waits, and returns their statuses."""
    calls = []
    for request in requests:
        calls.append(asyncio.create_task(request))
        await server.until_arrived(len(calls), calls)
    assert (await server.call("say_hello")).status_code == 200
    await server.call("let_go")
    return Counter(response.status_code for response in await asyncio.gather(*calls))


def read_as_they_come(connections):
    while connections:
        (connection, *_), _, _ = select.select(connections, [], [], 100)
        connections.remove(connection)
        with connection, connection.makefile("rb") as answer:
            yield connection, answer.read()


@contextlib.asynccontextmanager
async def sipping(connections):
    """Reads a little now and then, and counts it. The server closes a connection that takes nothing for 30 seconds."""
    sipped = Counter()

    async def sip():
        while True:
            await asyncio.sleep(5)
            for connection in select.select(connections, [], [], 0)[0]:
                sipped[connection] += len(connection.recv(256 << 10))

    task = asyncio.create_task(sip())
    try:
        yield sipped
    finally:
        task.cancel()


async def test_large_calls_wait_or_are_refused(server):
    body = json.dumps({"text": "x" * server.scaled(60 * MB)}).encode()
    statuses = await flood(server, [server.http.post("/tools/hold_text", content=body) for _ in range(24)])
    assert statuses.keys() == {200, 429}
    assert await server.settled(40 * MB) <= 40 * MB


@pytest.mark.parametrize("tool", ["make_text", "make_text_on_loop"])
async def test_unread_answers_pause_their_tool_and_all_are_delivered(server, tool):
    size = server.scaled(50 * MB)
    body = json.dumps({"size": size}).encode()
    request = head_of(f"/tools/{tool}", len(body), "Connection: close") + body
    unread = [connect(server.url, request) for _ in range(48)]
    async with sipping(unread) as sipped:
        while (await server.until_arrived(48))["in_flight"]:
            await asyncio.sleep(0.05)
        assert (await server.call("say_hello")).status_code == 200
        assert (await server.load())["queued"] > 20
    lengths = [sipped[connection] + len(rest) for connection, rest in read_as_they_come(unread)]
    assert min(lengths) > size


async def test_small_files_that_unpack_to_large_tables(server):
    row = b"a" * 100 + b",1\n"
    packed = gzip.compress(b"name,count\n" + row * (server.scaled(130 * MB) // len(row)), 1)
    await server.http.post("/tools/hold_table", files={"table": ("t.csv", b"a\n1\n")}, data={"seconds": 0})
    server.at_start = server.resident
    files = {"table": ("table.csv.gz", packed)}
    statuses = await flood(server, [server.http.post("/tools/hold_table", files=files) for _ in range(10)])
    assert statuses.keys() == {200, 429}


@pytest.mark.parametrize("tool", ["make_sound", "make_sound_on_loop"])
async def test_batches_for_media(server, tool):
    server.fixed_bytes = 250 * MB  # With 500 files on their way, the overhead of each counts, whatever their size.
    call = {"name": tool, "arguments": {"size": server.scaled(3 * MB)}}
    batch = json.dumps([{"jsonrpc": "2.0", "id": id, "method": "tools/call", "params": call} for id in range(100)])
    # A slow answer would come in chunks, which HTTP/1.0 does not have.
    request = head_of("/mcp", len(batch)).replace(b"HTTP/1.1", b"HTTP/1.0") + batch.encode()
    for _, answer in read_as_they_come([connect(server.url, request) for _ in range(5)]):
        replies = json.loads(answer.partition(b"\r\n\r\n")[2])
        assert [reply["result"]["isError"] for reply in replies] == [False] * 100


async def test_a_percent_encoded_file_takes_a_few_times_its_size(server):
    size = server.scaled(20 * MB)
    response = await server.call("hold_file", file="data:," + "%FF" * size, seconds=0)
    assert response.json()["data"] == size
    assert server.peak - server.at_start < 8 * 3 * size


async def test_one_download_at_a_time_may_overdraw(server, web):
    size = server.scaled(1 << 30)
    web.on("/large", (200, gzip.compress(bytes(size), 1), GZIP))
    calls = [asyncio.create_task(server.call("hold_file", file=f"{web.url}/large")) for _ in range(3)]
    endings = asyncio.as_completed(calls)
    refusals = [(await next(endings)).json()["error"]["code"] for _ in range(2)]
    assert refusals == ["transient:overloaded"] * 2
    await server.call("let_go")
    assert (await next(endings)).json()["data"] == size


async def test_files_that_a_tool_makes_hold_its_other_calls_back(start):
    server = await start("max_bytes_in_flight=20_000_000")
    call = {"name": "make_sound_on_loop", "arguments": {"size": 3 * MB}}
    batch = [{"jsonrpc": "2.0", "id": id, "method": "tools/call", "params": call} for id in range(100)]
    replies = (await server.http.post("/mcp", json=batch)).json()
    assert [reply["result"]["isError"] for reply in replies] == [False] * 100
    assert server.peak - server.at_start < 100 * MB


async def test_an_endless_download_is_stopped_before_memory_runs_out(start, web):
    server = await start(ATOMEMO_MAX_MEMORY_BYTES=str(SMALL_MACHINE))
    web.on("/endless", endless_gzip())
    web.on("/large", (200, gzip.compress(bytes(100 * MB), 1), GZIP))
    refusal = await server.within(SMALL_MACHINE, server.call("hold_file", file=f"{web.url}/endless"))
    assert (refusal.status_code, len(web.requests)) == (429, 1)
    assert "memory is nearly used up" in refusal.json()["error"]["message"]
    assert (await server.call("hold_file", file=f"{web.url}/large", seconds=0)).json()["data"] == 100 * MB


async def test_a_download_leaves_free_what_other_running_calls_may_still_take(start, web):
    server = await start(ATOMEMO_MAX_MEMORY_BYTES=str(SMALL_MACHINE))
    web.on("/endless", endless_gzip())
    other = asyncio.ensure_future(server.call("hold_text", text="," * (2 * MB)))  # It is counted as over 100 MB.
    await server.until_arrived(1)
    refusal = await server.within(SMALL_MACHINE - 100 * MB, server.call("hold_file", file=f"{web.url}/endless"))
    assert refusal.status_code == 429
    await server.call("let_go")
    assert (await other).status_code == 200


@pytest.mark.parametrize(
    ("name", "size"), [pytest.param("objects", 20 * MB, id="decoded"), pytest.param("options", 3 * MB, id="validated")]
)
async def test_json_that_swells_is_stopped_before_memory_runs_out(start, name, size):
    server = await start(ATOMEMO_MAX_MEMORY_BYTES=str(SMALL_MACHINE))
    call = server.http.post(f"/tools/count_{name}", content=repeated(name.encode(), b"{}", size))
    refusal = await server.within(SMALL_MACHINE, call)
    assert refusal.status_code == 429
    assert "memory is nearly used up" in refusal.json()["error"]["message"]
    assert (await server.call(f"count_{name}", **{name: [{}] * 100_000})).json()["data"] == 100_000


async def test_a_call_that_fits_runs_whatever_its_estimate(start):
    server = await start(ATOMEMO_MAX_MEMORY_BYTES=str(SMALL_MACHINE))
    assert (await server.call("hold_text", text="{" * (5 * MB), seconds=0)).json()["data"] == 5 * MB


async def test_an_error_is_withheld_if_there_is_no_memory_to_find_its_secrets(start):
    server = await start(ATOMEMO_MAX_MEMORY_BYTES=str(SMALL_MACHINE))
    refusal = await server.call("fail_with_secret", objects=[{}] * 1_000_000, password="open sesame", size=200 * MB)
    assert refusal.status_code == 429
    assert "sesame" not in refusal.text + server.process.output


async def test_a_result_past_the_limit_is_sent_with_a_warning(start):
    server = await start()
    size = (256 << 20) + 1
    async with server.http.stream("POST", "/tools/make_text", json={"size": size}) as response:
        assert (response.status_code, int(response.headers["Content-Length"]) > size) == (200, True)
    await server.process.says(rf"WARNING make_text returned {size + 2} bytes of JSON, and the limit is {256 << 20}")


async def test_a_call_counts_only_the_downloads_that_it_keeps(start, web):
    server = await start("max_bytes_in_flight=20_000_000")
    web.on("/part", (200, bytes(3 * MB)))
    calls = [server.call("read_in_turn", files=[f"{web.url}/part"] * 20) for _ in range(2)]
    assert [response.json().get("data") for response in await asyncio.gather(*calls)] == [[3 * MB] * 20] * 2


async def test_a_gzip_body_is_read_within_the_limit_and_the_budget(start):
    server = await start("max_bytes_in_flight=4_000_000, transporter=TransporterOptions(max_inbound_bytes=9_000_000)")

    def send(size, seconds=0, cut=0):
        packed = gzip.compress(json.dumps({"text": "x" * size, "seconds": seconds}).encode())
        return server.http.post("/tools/hold_text", content=packed[: len(packed) - cut], headers=GZIP)

    assert (await send(8 * MB)).json()["data"] == 8 * MB
    assert [(await send(10 * MB)).status_code, (await send(10, cut=4)).status_code] == [413, 400]
    holder = asyncio.create_task(send(MB, seconds=60))
    await server.until_arrived(1, [holder])
    assert (await send(8 * MB)).status_code == 429
    await server.call("let_go")
    assert (await holder).status_code == 200


@pytest.mark.slow
async def test_uploads_that_turn_to_a_trickle_are_closed(start):
    server = await start()
    uploads = [connect(server.url, head_of("/tools/hold_text", 60 * MB) + b" " * (54 * MB)) for _ in range(5)]
    for _ in range(2):
        time.sleep(8)
        [upload.send(b" ") for upload in uploads]
    assert (await server.call("hold_text", text="x" * MB, seconds=0)).status_code == 200
    [upload.settimeout(10) for upload in uploads]
    assert [status_of(upload) for upload in uploads] == [408] * 5


async def test_calls_from_the_hub_wait_for_memory_or_are_refused(phoenix, monkeypatch):
    plugin, may_end = Plugin("test-plugin", max_bytes_in_flight=1_000_000), asyncio.Event()
    plugin.add_tool(name="quick_tool", invoke=lambda ctx: "quick")

    @plugin.tool
    async def hold_text(text: str):
        return await may_end.wait()

    async with phoenix.serving(plugin, monkeypatch):
        *admitted, refused = [await phoenix.begin("hold_text", {"text": "x" * 200_000}) for _ in range(3)]
        assert "max_bytes_in_flight" in (await phoenix.answer(refused))["error"]["message"]
        assert await phoenix.data("quick_tool") == "quick"
        may_end.set()
        assert [(await phoenix.answer(each))["data"] for each in admitted] == [True, True]


async def test_a_large_message_over_stdio_is_refused_while_the_budget_is_full():
    body = """
        @plugin.tool
        async def hold_text(text: str) -> None:
            await asyncio.sleep(60 if text else 0)
    """
    write_plugin(body, arguments='"test-plugin", max_bytes_in_flight=4_000_000, shutdown_timeout=0')
    command = (sys.executable, "-m", "atomemo", "serve", "main.py", "--stdio")
    process = await asyncio.create_subprocess_exec(*command, stdin=-1, stdout=-1)

    async def send(id, size):
        call = {"name": "hold_text", "arguments": {"text": "x" * size}}
        process.stdin.write(json.dumps({"jsonrpc": "2.0", "id": id, "method": "tools/call", "params": call}).encode())
        process.stdin.write(b"\n")
        await process.stdin.drain()

    async def reply():
        return json.loads(await asyncio.wait_for(process.stdout.readline(), 30))

    try:
        await send("first", 0)
        await reply()
        for id, size in [("held", 2 * MB), ("refused", 3 * MB), ("small", 0)]:
            await send(id, size)
        refused, small = await reply(), await reply()
        assert (refused["id"], small["id"]) == ("refused", "small")
        assert "transient:overloaded" in refused["result"]["content"][0]["text"]
    finally:
        process.kill()
        await process.wait()


@pytest.mark.parametrize("value", [0, -1, 1.5, None])
def test_the_budget_is_a_positive_number(value):
    with pytest.raises(DefinitionError, match="max_bytes_in_flight must be a number of at least 1"):
        Plugin("test-plugin", max_bytes_in_flight=value)


@pytest.mark.slow
@pytest.mark.timeout(600)
async def test_two_minutes_of_the_largest_inputs_under_a_cap():
    report = await load(seconds=120, seed=1)
    assert not any(report["failures"].values()), report
