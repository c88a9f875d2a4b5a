import asyncio
import signal
import socket

import pytest
from support.processes import write, write_plugin

TOOLS = """
    import threading

    @plugin.lifespan
    async def life():
        yield
        print("lifespan ended")

    @plugin.tool
    async def wait_for_hub(ctx: Context):
        return await ctx.hub.call("permission")

    @plugin.tool
    def stay_stuck():
        threading.Thread(target=time.sleep, args=[600], daemon=False).start()
        print("stuck")
        time.sleep(600)

    @plugin.tool
    async def block_loop():
        print("stuck")
        time.sleep(600)
"""


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
async def test_a_signal_drains(processes, phoenix, number):
    process = await processes.plugin(phoenix, TOOLS)
    phoenix.hub_calls["permission"] = lambda data: None
    running = await phoenix.begin("wait_for_hub")
    (asked,) = await phoenix.until(lambda: phoenix.events("hub_call:permission"))
    process.signal(number)
    await process.says("Shutting down")
    assert (await phoenix.call("wait_for_hub"))["error"]["code"] == "transient:shutting_down"
    assert "lifespan ended" not in process.output
    await phoenix.push("hub_call_response", {"request_id": asked["request_id"], "data": "granted"})
    assert (await phoenix.answer(running))["data"] == "granted"
    assert (await process.status(), "lifespan ended" in process.output) == (0, True)
    assert phoenix.frames[-1][0] == "phx_leave"


async def test_a_signal_while_idle(processes, phoenix):
    process = await processes.plugin(phoenix, TOOLS)
    process.signal(signal.SIGINT)
    assert (await process.status(), "Traceback" in process.output) == (0, False)


async def test_a_signal_while_connecting(processes):
    with socket.create_server(("127.0.0.1", 0)) as silent:
        silent.setblocking(False)
        process = await processes.python(write_plugin(TOOLS), HUB_WS_URL=f"ws://127.0.0.1:{silent.getsockname()[1]}")
        connection, _ = await asyncio.get_running_loop().sock_accept(silent)
        with connection:
            process.signal(signal.SIGINT)
            assert (await process.status(), "lifespan ended" in process.output) == (0, True)


async def test_a_stuck_thread_does_not_hold_up_the_exit(processes, phoenix):
    process = await processes.plugin(phoenix, TOOLS, '"test-plugin", shutdown_timeout=0.2')
    stuck = await phoenix.begin("stay_stuck")
    await process.says("stuck")
    process.signal()
    assert (await phoenix.answer(stuck))["error"]["code"] == "transient:shutting_down"
    assert (await process.status(), "lifespan ended" in process.output) == (0, True)


@pytest.mark.parametrize("tool", ["stay_stuck", "block_loop"])
async def test_a_second_signal_exits_at_once(processes, phoenix, tool):
    process = await processes.plugin(phoenix, TOOLS, '"test-plugin", shutdown_timeout=600')
    await phoenix.begin(tool)
    await process.says("stuck")
    process.signal(signal.SIGINT)
    await process.says("Shutting down")
    process.signal(signal.SIGINT)
    assert await process.status() == -signal.SIGINT


@pytest.mark.timeout(300)
async def test_the_interpreter_exits_while_serving(processes, phoenix):
    script = write(
        "exits.py",
        """
        import logging, sys
        from atomemo import Plugin

        logging.getLogger("atomemo").setLevel(logging.WARNING)
        plugin = Plugin(f"plugin-{sys.argv[1]}", author="A", email="a@example.com")
        plugin.tool(lambda: 1, name="count")
        plugin.start()
        """,
    )

    async def exits(numbers):
        for number in numbers:
            process = await processes.python(script, number, HUB_WS_URL=phoenix.url)
            assert (await process.status(), process.output) == (0, "")

    await asyncio.gather(exits(range(100)), exits(range(100, 200)))
    assert len(phoenix.registrations) == 200


async def test_a_forked_child_cannot_use_or_harm_the_connection(processes, phoenix):
    body = """
        import multiprocessing

        def ask_in_child(_):
            try:
                return context.hub.call_sync("anything")
            except Exception as error:
                return str(error)

        @plugin.tool
        def use_pool(ctx: Context):
            global context
            context = ctx
            with multiprocessing.get_context("fork").Pool(2) as pool:
                return pool.map(ask_in_child, range(2))
    """
    process = await processes.plugin(phoenix, body)
    for _ in range(3):
        assert all("fork" in message for message in await phoenix.data("use_pool"))
    assert len(phoenix.joins) == 1
    assert "Shutting down" not in process.output
