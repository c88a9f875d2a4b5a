import asyncio
import threading

import pytest

from atomemo import Plugin, TransporterOptions


async def test_a_deadline_cancels_a_coroutine(plugin, phoenix, monkeypatch):
    cancelled = asyncio.Event()

    @plugin.tool(timeout=0.1)
    async def never_end():
        try:
            await asyncio.Future()
        finally:
            cancelled.set()

    async with phoenix.serving(plugin, monkeypatch):
        assert (await phoenix.call("never_end"))["error"]["code"] == "sdk:timeout"
        await cancelled.wait()


async def test_a_late_thread_keeps_its_slot_and_its_result_is_dropped(plugin, phoenix, monkeypatch):
    may_end, runs = threading.Event(), []

    @plugin.tool(timeout=0.3, max_concurrency=1)
    def stay_stuck():
        runs.append(1)
        return may_end.wait()

    async with phoenix.serving(plugin, monkeypatch):
        late = [await phoenix.call("stay_stuck") for _ in range(2)]
        assert ([answer["error"]["code"] for answer in late], len(runs)) == (["sdk:timeout"] * 2, 1)
        may_end.set()
        assert await phoenix.data("stay_stuck") is True
    assert [len(answers) for answers in phoenix.answers.values()] == [1, 1, 1]


@pytest.mark.parametrize("blocker", ["time.sleep(60)", "ctypes.PyDLL(None).sleep(60)"], ids=["sleep", "keeps the GIL"])
async def test_heartbeats_and_deadlines_go_on_while_python_is_blocked(processes, phoenix, blocker):
    body = f"""
        import ctypes

        @plugin.tool(timeout=0.3)
        async def block_loop():
            {blocker}
    """
    process = await processes.plugin(
        phoenix, body, '"test-plugin", transporter=TransporterOptions(heartbeat_interval_ms=200)'
    )
    assert (await phoenix.call("block_loop"))["error"]["code"] == "sdk:timeout"
    phoenix.frames.clear()
    await phoenix.until(lambda: len(phoenix.events("heartbeat")) >= 3)
    if blocker.startswith("time"):
        await process.says("block_loop has blocked the event loop")


@pytest.mark.parametrize("limit", [{"max_queued": 1}, {"max_queued_bytes": 1500}])
async def test_a_full_queue_refuses_at_once(phoenix, monkeypatch, caplog, limit):
    plugin, may_end = Plugin("test-plugin", max_concurrency=1, **limit), asyncio.Event()

    @plugin.tool
    async def take_time():
        return await may_end.wait()

    async with phoenix.serving(plugin, monkeypatch):
        running, queued, refused = [await phoenix.begin("take_time", {"padding": "x" * 1000}) for _ in range(3)]
        assert (await phoenix.answer(refused))["error"]["code"] == "transient:overloaded"
        load = {"connected": True, "in_flight": 1, "queued": 1, "failed": 1}
        assert plugin.stats().items() >= load.items()
        may_end.set()
        assert [(await phoenix.answer(each))["data"] for each in (running, queued)] == [True, True]
        assert plugin.stats().items() >= {"total": 3, "succeeded": 2}.items()
    assert caplog.text.count(f"Call {refused} failed (transient:overloaded)") == 1


async def test_a_slow_tool_does_not_starve_the_others(phoenix, monkeypatch):
    plugin, may_end = Plugin("test-plugin", max_concurrency=16, max_queued=8, shutdown_timeout=0), asyncio.Event()
    plugin.add_tool(name="slow_tool", invoke=lambda ctx: may_end.wait())
    plugin.add_tool(name="quick_tool", invoke=lambda ctx: "quick")
    async with phoenix.serving(plugin, monkeypatch):
        for _ in range(50):
            await phoenix.begin("slow_tool")
        assert await phoenix.data("quick_tool") == "quick"


async def test_a_call_above_the_inbound_limit_costs_only_itself(phoenix, monkeypatch):
    plugin = Plugin("test-plugin", transporter=TransporterOptions(max_inbound_bytes=10_000))
    plugin.add_tool(name="do_nothing", invoke=lambda ctx: None)
    async with phoenix.serving(plugin, monkeypatch):
        assert "max_inbound_bytes" in (await phoenix.call("do_nothing", {"text": "x" * 1_000_000}))["message"]
        assert await phoenix.data("do_nothing") is None
    assert len(phoenix.joins) == 1


async def test_the_socket_is_read_while_a_lone_call_blocks_the_loop_that_was_watching_it(processes, phoenix):
    body = """
        @plugin.tool
        async def say_hello():
            return "hello"

        @plugin.tool
        async def block_loop():
            print("blocking")
            time.sleep(60)

        @plugin.tool
        def say_goodbye():
            return "goodbye"
    """
    process = await processes.plugin(phoenix, body)
    for _ in range(20):
        await phoenix.data("say_hello")
    await phoenix.begin("block_loop")
    await process.says("blocking")
    assert await phoenix.data("say_goodbye") == "goodbye"


async def test_large_frames_go_both_ways_between_lone_calls(plugin, phoenix, monkeypatch):
    @plugin.tool
    async def make_text(padding: str, size: int):
        return "x" * size

    async with phoenix.serving(plugin, monkeypatch):
        for padding, size in [(0, 200_000), (3_000_000, 1), (0, 7_000_000), (20_000, 20_000)]:
            for _ in range(5):
                await phoenix.data("make_text", {"padding": "-", "size": 1})
            assert len(await phoenix.data("make_text", {"padding": "-" * (padding + 1), "size": size})) == size
