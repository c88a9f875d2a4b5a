import os
import re
import signal
import textwrap
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
from support.calls import plugin_with
from support.heavy import TOOLS, check_ctrl_c_lets_a_call_finish, check_everything_crosses, is_alive
from support.processes import write_plugin

from atomemo.testing import LocalHub

TWO = '"test-plugin", processes=2'
SPAWNING = 'concurrent.futures.ProcessPoolExecutor(1, multiprocessing.get_context("spawn"))'


def tools_on(executor):
    return f"import concurrent.futures, multiprocessing\nexecutor = {executor}\n{textwrap.dedent(TOOLS)}"


@pytest.mark.parametrize("executor", ['"process"', SPAWNING], ids=["process", "standard pool"])
@pytest.mark.parametrize("command", [[], ["-m", "atomemo", "run"]], ids=["script", "command"])
async def test_everything_crosses_and_the_lifespan_runs_once_in_each(processes, phoenix, web, executor, command):
    process = await processes.python(*command, write_plugin(tools_on(executor), arguments=TWO), HUB_WS_URL=phoenix.url)
    await process.says("is serving")
    await check_everything_crosses(phoenix, web, process)
    process.signal()
    assert await process.status() == 0
    loaded = re.findall(r"\bloaded in (\d+)", process.output)
    assert len(loaded) == len(set(loaded)) == (2 if executor == SPAWNING else 3)
    assert sorted(re.findall(r"unloaded in (\d+)", process.output)) == sorted(loaded)


@pytest.mark.parametrize("number", [signal.SIGKILL, signal.SIGSEGV])
async def test_a_dead_worker_costs_its_own_call_and_is_replaced(processes, phoenix, number):
    process = await processes.plugin(phoenix, tools_on('"process"'), TWO)
    doomed = await phoenix.begin("wait_for_file", {"path": "go"})
    worker = int(await process.says(r"waiting in (\d+)"))
    spared = await phoenix.begin("wait_for_file", {"path": "go"})
    await process.says("waiting in", 2)
    os.kill(worker, number)
    assert (await phoenix.answer(doomed))["error"]["code"] == "sdk:crash"
    later = await phoenix.begin("wait_for_file", {"path": "go"})
    await process.says("waiting in", 3)
    Path("go").touch()
    assert len({worker, *[(await phoenix.answer(each))["data"] for each in (spared, later)]}) == 3


async def test_a_timeout_stops_the_work(processes, phoenix):
    body = """
        @plugin.tool(executor="process", timeout=1)
        def spin_forever():
            print("spinning in", os.getpid())
            while True:
                pass

        plugin.add_tool(name="say_hello", invoke=lambda ctx: "hello", executor="process")
    """
    process = await processes.plugin(phoenix, body, '"test-plugin", processes=1')
    assert (await phoenix.call("spin_forever"))["error"]["code"] == "sdk:timeout"
    assert await phoenix.data("say_hello") == "hello"
    assert not is_alive(int(await process.says(r"spinning in (\d+)")))


async def test_ctrl_c_lets_a_workers_call_finish(processes, phoenix):
    process = await processes.plugin(phoenix, tools_on('"process"'), TWO)
    await check_ctrl_c_lets_a_call_finish(phoenix, process)


async def test_what_cannot_cross_is_an_error_at_start_up(processes, phoenix):
    body = """
        import threading
        lock = threading.Lock()

        @plugin.tool(executor="process")
        def use_lock():
            return lock.locked()
    """
    process = await processes.python(write_plugin(body), HUB_WS_URL=phoenix.url)
    assert (await process.status(), phoenix.paths) == (1, [])
    assert re.search('"use_lock" cannot be sent to a worker.*lock.*lifespan', process.output)


async def test_a_thread_pool_is_an_executor_too():
    with ThreadPoolExecutor(1, "mine") as pool:
        async with LocalHub(plugin_with(lambda: threading.current_thread().name, executor=pool)) as hub:
            assert await hub.invoke("the_tool") == "mine_0"
