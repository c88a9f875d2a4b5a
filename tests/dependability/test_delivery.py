"""One bad answer, a busy channel or a slow link costs one call at most."""

import json
from pathlib import Path

import pyarrow as pa
import pytest
from support.calls import failure, sent
from support.hub import PhoenixHub
from support.processes import write
from support.proxies import TcpProxy

QUICK_HEARTBEAT = '"test-plugin", transporter=TransporterOptions(heartbeat_interval_ms=100)'
TOOLS = """
    @plugin.tool
    async def make_text(size: int, text: str = ""):
        print("made", size)
        return "x" * size

    @plugin.tool
    async def wait_for_file():
        print("waiting")
        while not os.path.exists("go"):
            await asyncio.sleep(0.01)
        return "done"
"""


@pytest.fixture
def runs(plugin):
    words = []

    @plugin.tool
    async def echo_word(word: str, times: int = 1):
        words.append(word)
        return word * times

    return words


@pytest.mark.parametrize("kind", [pa.string(), pa.large_string(), pa.string_view()])
@pytest.mark.parametrize("wrap", [lambda texts: texts, lambda texts: pa.ListArray.from_arrays([0, 2], texts)])
async def test_text_that_is_not_utf8_fails_its_own_call(kind, wrap):
    binary = {pa.string(): pa.binary(), pa.large_string(): pa.large_binary(), pa.string_view(): pa.binary_view()}[kind]
    texts = pa.array([b"Oslo", "Malmö".encode("latin-1")], binary).view(kind)
    error = await failure(sent(pa.table({"city": wrap(texts)})))
    assert (error.code, 'not UTF-8 at "city"' in error.message) == ("sdk:invalid_return", True)


@pytest.mark.parametrize("how", ["close", "crash"])
async def test_an_answer_that_the_hub_fails_at_is_found_and_fails_alone(
    plugin, phoenix, monkeypatch, caplog, runs, how
):
    phoenix.fails_at = lambda payload: how if payload.get("data") == "poison" else None
    words = [*"abcde", "poison", *"fghij"]
    async with phoenix.serving(plugin, monkeypatch):
        phoenix.is_busy = True  # So that they are all on their way together.
        request_ids = [await phoenix.begin("echo_word", {"word": word}) for word in words]
        await phoenix.until(lambda: len(phoenix.events("invoke_tool_response")) == len(words))
        await phoenix.crash_channel()
        answers = [await phoenix.answer(each) for each in request_ids]
    outcomes = [answer.get("data") or answer["error"]["code"] for answer in answers]
    assert (outcomes, runs) == ([*"abcde", "sdk:invalid_return", *"fghij"], words)
    assert len(phoenix.joins) <= 6
    assert f"Call {request_ids[5]} failed (sdk:invalid_return)" in caplog.text


@pytest.mark.parametrize("event", ["phx_error", "phx_close"])
async def test_answers_that_a_busy_channel_never_read_are_sent_again(plugin, phoenix, monkeypatch, runs, event):
    async with phoenix.serving(plugin, monkeypatch):
        phoenix.is_busy = True
        request_ids = [await phoenix.begin("echo_word", {"word": word}) for word in "0123456789"]
        await phoenix.until(lambda: phoenix.events("heartbeat"))
        await phoenix.crash_channel(event)
        assert [(await phoenix.answer(each))["data"] for each in request_ids] == runs == list("0123456789")


@pytest.mark.parametrize("sizes", [(3_000_000, 1_200_000), (1_200_000, 3_000_000)])
async def test_only_the_answer_over_the_hubs_limit_fails(plugin, monkeypatch, runs, sizes):
    async with PhoenixHub(max_size=2_000_000) as hub, hub.serving(plugin, monkeypatch):
        request_ids = {size: await hub.begin("echo_word", {"word": "x", "times": size}) for size in sizes}
        assert "too large" in (await hub.answer(request_ids[3_000_000]))["message"]
        assert len((await hub.answer(request_ids[1_200_000]))["data"]) == 1_200_000


async def test_an_id_that_comes_again_gets_its_answer_and_does_not_run(plugin, phoenix, monkeypatch, runs):
    call = {"request_id": "same", "tool_name": "echo_word", "parameters": {"word": "once"}}
    async with phoenix.serving(plugin, monkeypatch):
        await phoenix.push("invoke_tool", call)
        await phoenix.answer("same")
        phoenix.cut()
        await phoenix.joined(2)
        await phoenix.push("invoke_tool", call)
        await phoenix.until(lambda: phoenix.events("heartbeat"))
        phoenix.answers.clear()
        await phoenix.push("invoke_tool", call)
        assert (await phoenix.answer("same"))["data"] == "once"
    assert runs == ["once"]


@pytest.mark.parametrize("parameters", [{"size": 3_000_000}, {"size": 1, "text": "x" * 3_000_000}], ids=["out", "in"])
async def test_a_slow_link_is_not_taken_for_a_dead_one(processes, phoenix, parameters):
    async with TcpProxy(phoenix.port) as proxy:
        await processes.plugin(phoenix, TOOLS, QUICK_HEARTBEAT, HUB_WS_URL=proxy.url)
        proxy.bytes_per_second = 1_500_000
        assert len(await phoenix.data("make_text", parameters)) == parameters["size"]
    assert len(phoenix.joins) == 1


@pytest.mark.parametrize("shutdown_timeout", [25, 1])
async def test_a_shutdown_waits_for_a_slow_answer_or_logs_that_it_gave_up(processes, phoenix, shutdown_timeout):
    async with TcpProxy(phoenix.port) as proxy:
        arguments = f'"test-plugin", shutdown_timeout={shutdown_timeout}'
        process = await processes.plugin(phoenix, TOOLS, arguments, HUB_WS_URL=proxy.url)
        proxy.bytes_per_second = 900_000
        request_id = await phoenix.begin("make_text", {"size": 7_000_000})
        await process.says("made")
        process.signal()
        assert await process.status() == 0
        was_given_up = f"Call {request_id} failed (transient:undelivered)" in process.output
        assert (request_id in phoenix.answers, was_given_up) == (shutdown_timeout == 25, shutdown_timeout == 1)


async def expire_key(processes, phoenix):
    """Returns the process, and the id of a call that it is running."""
    write(".env", "HUB_DEBUG_API_KEY=old-key\n")
    process = await processes.plugin(phoenix, TOOLS)
    request_id = await phoenix.begin("wait_for_file")
    await process.says("waiting")
    phoenix.api_key = "new-key"
    phoenix.cut()
    return process, request_id


def log_in(hub_endpoint):
    account = {"auth": {"production": {"access_token": "the-login"}}, "hub": {"production": {"endpoint": hub_endpoint}}}
    write("account/atomemo.json", json.dumps(account))
    write("pyproject.toml", '[project]\nauthors = [{name = "Ada", email = "ada@example.com"}]')


async def test_a_logged_in_authors_plugin_gets_a_new_key(processes, phoenix, web):
    log_in(web.url)
    web.on("/api/v1/debug_api_key", (200, {"api_key": "new-key"}))
    process, request_id = await expire_key(processes, phoenix)
    Path("go").touch()
    assert (await phoenix.answer(request_id))["data"] == "done"
    assert [request.headers["authorization"] for request in web.requests] == ["Bearer the-login"]
    assert (Path(".env").read_text(), "new-key" in process.output) == ("HUB_DEBUG_API_KEY=new-key\n", False)


@pytest.mark.parametrize(("login", "requests"), [(None, 0), ("127.0.0.2", 0), ("127.0.0.1", 1)])
async def test_without_a_key_that_works_the_error_counts_what_is_lost(processes, phoenix, web, login, requests):
    if login:
        log_in(f"http://{login}:{web.server_port}")
    web.on("/api/v1/debug_api_key", (200, {"api_key": "another-wrong-key"}))
    process, request_id = await expire_key(processes, phoenix)
    await process.says("403")
    Path("go").touch()
    assert (await process.status(), len(web.requests)) == (1, requests)
    assert "refresh-key` to get a new one. 1 answer was lost." in process.output
    assert f"Call {request_id} failed (transient:undelivered)" in process.output


@pytest.mark.parametrize("hint", [int, object, list])
async def test_an_integer_of_4000_digits_is_refused(plugin, phoenix, monkeypatch, hint):
    @plugin.tool
    async def take_value(value: hint): ...

    async with phoenix.serving(plugin, monkeypatch):
        answer = await phoenix.call("take_value", {"value": [10**3999] if hint is list else 10**3999})
    assert "over 1024 digits" in answer["message"]
