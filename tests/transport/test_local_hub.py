"""The local Hub, seen by clients that are not ours."""

import asyncio
import json
import shutil

import pytest
from support import ROOT
from websockets.asyncio.client import connect
from websockets.exceptions import ConnectionClosed, InvalidStatus

from atomemo import Plugin
from atomemo._local.service import HubService

TOPIC = "debug_plugin:test-plugin"
DEFINITION = Plugin("test-plugin").registry.serialize()["plugin"]


@pytest.fixture
async def hub():
    service = HubService(max_message_bytes=100_000)
    await service.open()
    yield service
    await service.close()


def open_socket(hub, key=None):
    return connect(f"{hub.url}/debug_socket/websocket?api_key={key or hub.api_key}&vsn=2.0.0", proxy=None)


async def exchange(socket, *frame):
    await socket.send(json.dumps(frame))
    return json.loads(await socket.recv())


@pytest.fixture
async def socket(hub):
    async with open_socket(hub) as socket:
        reply = await exchange(socket, "1", "1", TOPIC, "phx_join", {})
        assert reply == ["1", "1", TOPIC, "phx_reply", {"status": "ok", "response": {}}]
        yield socket


async def test_a_wrong_key_is_forbidden(hub):
    with pytest.raises(InvalidStatus, match="403"):
        await open_socket(hub, "wrong")


async def test_an_unjoined_topic_is_refused_with_a_null_join_ref(socket):
    reply = await exchange(socket, "7", "8", "debug_plugin:other", "register_plugin", {})
    assert (reply[:2], reply[4]["status"]) == ([None, "8"], "error")


@pytest.mark.parametrize("join_ref", ["stale", None])
async def test_a_push_without_the_current_join_ref_is_dropped(socket, join_ref):
    await socket.send(json.dumps([join_ref, "2", TOPIC, "register_plugin", DEFINITION]))
    assert (await exchange(socket, None, "3", "phoenix", "heartbeat", {}))[1] == "3"


async def test_a_wrong_definition_is_refused(socket):
    reply = await exchange(socket, "1", "2", TOPIC, "register_plugin", {**DEFINITION, "version": "one"})
    assert reply[4]["status"] == "error"
    assert "version" in json.dumps(reply[4]["response"])


async def test_the_first_of_two_equal_keys_wins(hub, socket):
    answer = asyncio.create_task(hub.request(TOPIC, "invoke_tool", {"request_id": "a"}))
    await socket.recv()
    payload = '{"request_id":"a","data":[{"n":1,"n":2}],"data":3}'
    await socket.send(f'["1","2","{TOPIC}","invoke_tool_response",{payload}]')
    assert await answer == [{"n": 1}]


async def test_a_leave_is_answered_and_then_closed(socket):
    assert (await exchange(socket, "1", "2", TOPIC, "phx_leave", {}))[4]["status"] == "ok"
    assert json.loads(await socket.recv())[3] == "phx_close"


def frame_with(value):
    return f'["1","2","{TOPIC}","any",{{"a":{value}}}]'


@pytest.mark.parametrize(
    ("message", "code"),
    [
        *((frame_with(value), 1011) for value in ("NaN", "Infinity", "1e999", '"\\ud800"', "1" * 1025)),
        (frame_with(1).encode(), 1011),
        (frame_with(json.dumps("x" * 100_000)), 1009),
    ],
    ids=["NaN", "Infinity", "overflow", "surrogate", "long integer", "binary", "too large"],
)
async def test_what_phoenix_cannot_take_closes_the_socket(socket, message, code):
    with pytest.raises(ConnectionClosed) as closed:
        await socket.send(message)
        await socket.recv()
    assert closed.value.rcvd.code == code


async def test_the_phoenix_client_from_npm_joins_registers_and_answers(hub):
    folder = ROOT / "tests" / "node"
    if not shutil.which("node") or not (folder / "node_modules").exists():
        pytest.skip("needs Node.js, and `npm ci` in tests/node")
    registered = asyncio.Event()
    hub.on_change = lambda topic: registered.set()
    node = await asyncio.create_subprocess_exec(
        "node", folder / "phoenix_client.cjs", hub.url, hub.api_key, json.dumps(DEFINITION)
    )
    try:
        await asyncio.wait_for(registered.wait(), 30)
        assert hub.definitions[TOPIC] == DEFINITION
        assert await hub.request(TOPIC, "invoke_tool", {"parameters": {"n": 21}}) == 42
    finally:
        node.kill()
        await node.wait()


async def test_the_release_socket_needs_the_key_too(hub):
    with pytest.raises(InvalidStatus, match="403"):
        await connect(f"{hub.url}/release_socket/websocket?vsn=2.0.0", proxy=None)


async def test_text_that_is_not_utf8_closes_with_1007(socket):
    await socket.send(b'["1","2","t","e",{"a":"\xe9"}]', text=True)
    with pytest.raises(ConnectionClosed) as closed:
        await socket.recv()
    assert closed.value.rcvd.code == 1007
