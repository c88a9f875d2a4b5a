import asyncio
import json

import pytest

from atomemo import HubError, Transporter, TransporterOptions, TransportError

TOPIC = "debug_plugin:my-plugin"


def connect(phoenix, **options):
    return Transporter(TransporterOptions(**{"url": phoenix.url, **options})).connect(TOPIC)


async def test_a_channel_works_without_a_plugin(phoenix):
    phoenix.replies["double"] = lambda payload: ("ok", payload["n"] * 2)
    channel = await connect(phoenix, api_key="a key&more")
    channel.on("invoke_tool", lambda payload: channel.push("invoke_tool_response", {**payload, "data": 1}))
    assert await channel.request("double", {"n": 4}) == 8
    assert await phoenix.data("any_tool") == 1
    await channel.dispose()
    assert phoenix.paths == ["/debug_socket/websocket?api_key=a%20key%26more&vsn=2.0.0"]
    assert phoenix.events("phx_leave") == [{}]
    with pytest.raises(TransportError, match="closed"):
        channel.push("late", {})


async def test_an_error_reply_shows_everything(phoenix):
    phoenix.replies["ask"] = lambda _: (
        "error",
        {"code": "bad", "message": "No", "suberrors": ["one", {"path": "two"}]},
    )
    async with await connect(phoenix) as channel:
        with pytest.raises(HubError, match="(?s)No.*one.*two") as raised:
            await channel.request("ask", {})
    assert raised.value.code == "bad"


@pytest.mark.parametrize(
    ("reply", "message"),
    [(("error", {"reason": "banned"}), f"^Failed to join {TOPIC}: banned"), (None, f"^Timeout while joining {TOPIC}")],
)
async def test_a_first_join_that_fails_raises(phoenix, reply, message):
    phoenix.replies["phx_join"] = lambda _: reply
    with pytest.raises(TransportError, match=message):
        await connect(phoenix, join_timeout_ms=500)


@pytest.mark.parametrize(("environment", "has_hint"), [("development", True), ("production", False)])
async def test_a_refused_key(phoenix, monkeypatch, environment, has_hint):
    monkeypatch.setenv("NODE_ENV", environment)
    phoenix.http_status = 403
    with pytest.raises(TransportError, match="403") as raised:
        await connect(phoenix, api_key="expired-key")
    assert ("atomemo plugin refresh-key" in str(raised.value)) == has_hint
    assert ("expired-key" in phoenix.paths[0]) == has_hint


async def test_the_callbacks_and_one_that_raises(phoenix, caplog):
    seen = asyncio.Queue()

    def on_open():
        seen.put_nowait("open")
        raise RuntimeError("a broken callback")

    async def on_close(event):
        await seen.put(("close", event.code, event.reason))

    def on_message(message):
        if message.event == "news":
            seen.put_nowait((message.topic, message.payload))

    def on_error(error, transport, established):
        seen.put_nowait(("error", "503" in str(error), transport, established))

    async with await connect(phoenix, on_open=on_open, on_close=on_close, on_message=on_message, on_error=on_error):
        assert await seen.get() == "open"
        await phoenix.push("news", {"n": 1})
        assert await seen.get() == (TOPIC, {"n": 1})
        phoenix.http_status = 503
        await phoenix.socket.close(1012, "restart")
        assert await seen.get() == ("close", 1012, "restart")
        assert await seen.get() == ("error", True, "websocket", 1)
        phoenix.http_status = None
        await phoenix.joined(2)
    assert "a broken callback" in caplog.text


async def test_a_silent_hub_is_found_by_the_heartbeat(phoenix):
    phoenix.replies["heartbeat"] = lambda _: None
    async with await connect(phoenix, heartbeat_interval_ms=50):
        await phoenix.joined(2)
    assert len(phoenix.paths) >= 2


async def test_a_broadcast_arrives_and_a_frame_of_an_old_join_does_not(phoenix):
    seen = asyncio.Queue()
    async with await connect(phoenix) as channel:
        channel.on("news", seen.put_nowait)
        for join_ref, payload in [("stale", "old"), (None, "broadcast")]:
            await phoenix.socket.send(json.dumps([join_ref, None, TOPIC, "news", payload]))
        assert await seen.get() == "broadcast"


async def test_a_request_fails_when_the_connection_drops(phoenix):
    phoenix.replies["ask"] = lambda _: phoenix.cut()
    async with await connect(phoenix) as channel:
        with pytest.raises(TransportError, match="lost"):
            await channel.request("ask", {})
