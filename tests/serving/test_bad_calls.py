"""A wrong call or result costs that call an error, and never the connection."""

import asyncio
import contextvars
import json

import pytest


@pytest.fixture
async def hub(plugin, phoenix, monkeypatch):
    @plugin.tool
    async def echo_value(value=None):
        return value

    async with phoenix.serving(plugin, monkeypatch):
        yield phoenix
        assert await phoenix.data("echo_value", {"value": 2**67 - 1}) == 2**67 - 1
        assert len(phoenix.joins) == 1
        assert all(len(answers) == 1 for answers in phoenix.answers.values())


async def serve(plugin, hub, function):
    plugin.tool(name="the_tool")(function)
    await hub.until(lambda: len(hub.registrations[-1]["tools"]) == 2)


@pytest.mark.parametrize(
    ("payload", "code"),
    [
        ({"tool_name": "echo_value", "parameters": "text"}, "sdk:invalid_parameter"),
        ({"tool_name": "echo_value", "parameters": [1]}, "sdk:invalid_parameter"),
        ({"tool_name": "echo_value", "parameters": {"value": float("nan")}}, "sdk:invalid_parameter"),
        ({"tool_name": "missing"}, "sdk:tool_not_found"),
        ({"tool_name": 5}, "sdk:tool_not_found"),
        ({}, "sdk:tool_not_found"),
    ],
)
async def test_a_malformed_call_gets_an_error(hub, payload, code):
    await hub.push("invoke_tool", {"request_id": "bad", **payload})
    assert (await hub.answer("bad"))["error"]["code"] == code


async def test_frames_that_are_not_for_us_are_skipped(hub):
    other = [None, None, "other:topic", "invoke_tool", {"request_id": "other", "tool_name": "echo_value"}]
    for message in ("not json", "[]", "{}", "[1,2,3,4,5]", b"\x00\x01", json.dumps(other)):
        await hub.socket.send(message)
    await hub.push("invoke_tool", {"tool_name": "echo_value"})
    answer = await hub.call("echo_value")
    assert list(hub.answers) == [answer["request_id"]]


async def test_an_unknown_event_is_answered(hub):
    await hub.push("future_event", {"request_id": "new"})
    await hub.answer("new")
    (answer,) = hub.events("unsupported_event")
    error = {"code": "sdk:method_not_supported", "message": "Unsupported event: future_event"}
    assert answer == {"request_id": "new", "event": "future_event", "error": error}


async def test_input_that_is_nested_too_deeply(hub):
    deep = "[" * 100_000 + "]" * 100_000
    payload = f'{{"request_id":"deep","tool_name":"echo_value","parameters":{{"value":{deep}}}}}'
    await hub.socket.send(f'[null,null,"{hub.topic}","invoke_tool",{payload}]')
    assert (await hub.answer("deep"))["error"]["code"] == "sdk:invalid_parameter"


async def test_a_result_that_is_nested_too_deeply(plugin, hub):
    def nested():
        value = []
        for _ in range(5000):
            value = [value]
        return value

    await serve(plugin, hub, nested)
    assert "128" in (await hub.call("the_tool"))["message"]


async def test_a_result_above_the_limit_names_both_sizes(plugin, hub):
    await serve(plugin, hub, lambda: "x" * 9_000_000)
    message = (await hub.call("the_tool"))["message"].replace(",", "")
    assert "7999986" in message
    assert "9000" in message


@pytest.mark.parametrize(
    "result", ["a\ud800", {"a\ud800": 1}, ValueError("a\ud800")], ids=["value", "key", "exception"]
)
async def test_a_lone_surrogate(plugin, hub, result):
    async def tool():
        if isinstance(result, Exception):
            raise result
        return result

    await serve(plugin, hub, tool)
    expected = "a\ufffd" if isinstance(result, Exception) else "lone surrogate"
    assert expected in (await hub.call("the_tool"))["message"]


class Unprintable(Exception):
    def __str__(self):
        raise RuntimeError


KINDS = [SystemExit, KeyboardInterrupt, asyncio.CancelledError, GeneratorExit, StopIteration, MemoryError, Unprintable]


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("is_async", [True, False])
async def test_no_exception_stops_the_plugin(plugin, hub, kind, is_async):
    def on_thread():
        raise kind

    async def on_loop():
        await asyncio.sleep(0)
        raise kind

    await serve(plugin, hub, on_loop if is_async else on_thread)
    assert (await hub.call("the_tool"))["error"]["code"] == "sdk:exception"


async def test_each_call_is_a_task_with_its_own_context(plugin, hub):
    variable, both_set = contextvars.ContextVar("variable"), asyncio.Barrier(2)

    async def tool(name: str):
        variable.set(name)
        await both_set.wait()
        with pytest.raises(TimeoutError):
            async with asyncio.timeout(0):
                await asyncio.Future()
        return [variable.get(), id(asyncio.current_task())]

    await serve(plugin, hub, tool)
    first, second = await asyncio.gather(*(hub.data("the_tool", {"name": name}) for name in "ab"))
    assert (first[0], second[0]) == ("a", "b")
    assert first[1] != second[1]
