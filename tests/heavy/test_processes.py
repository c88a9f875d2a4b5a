import os
import re
import signal
import textwrap
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
from support.calls import plugin_with
from support.heavy import TOOLS, check_ctrl_c_lets_a_call_finish, check_everything_crosses, is_alive, wait_for_end_of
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


@pytest.mark.parametrize("name", ["SIGKILL", "SIGSEGV"])
async def test_a_dead_worker_costs_its_own_call_and_is_replaced(processes, phoenix, name):
    number = signal.Signals[name]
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


async def test_a_timeout_kills_the_worker_and_its_children_with_no_system_tool(processes, phoenix):
    body = """
        import subprocess
        sys.modules["psutil"] = None

        @plugin.tool(executor="process", timeout=2)
        def start_child():
            child = subprocess.Popen([sys.executable, "-c", "import signal; signal.pause()"])
            print("running in", os.getpid(), child.pid)
            child.wait()
    """
    process = await processes.plugin(phoenix, body, '"test-plugin", processes=1', PATH="")
    assert (await phoenix.call("start_child"))["error"]["code"] == "sdk:timeout"
    for process_id in await process.says(r"running in (\d+) (\d+)"):
        await wait_for_end_of(int(process_id))
    process.signal()
    assert await process.status() == 0


async def test_a_worker_that_grows_and_uses_a_cached_loader_goes_on(processes, phoenix):
    body = """
        import functools

        @functools.cache
        def load_model():
            print("loading")
            return b"x" * 400_000_000

        @plugin.tool(executor="process")
        def use_model(is_loaded: bool):
            time.sleep(1.1)  # loky's pools look at a worker's size once a second.
            return [os.getpid(), is_loaded and len(load_model())]
    """
    write_plugin(body, arguments='"test-plugin", processes=1')
    process = await processes.python("-m", "atomemo", "run", "main.py", HUB_WS_URL=phoenix.url)
    await process.says("is serving")
    first, *others = [await phoenix.data("use_model", {"is_loaded": each}) for each in (False, True, True)]
    assert (others, process.output.count("loading")) == ([[first[0], 400_000_000]] * 2, 1)


@pytest.mark.parametrize("executor", ['"process"', SPAWNING], ids=["process", "standard pool"])
async def test_a_worker_that_keeps_the_gil_ends_with_a_killed_parent(processes, phoenix, executor):
    body = f"""
        import concurrent.futures, ctypes, multiprocessing

        @plugin.tool(executor={executor})
        def keep_gil():
            print("keeping in", os.getpid())
            ctypes.PyDLL(None).sleep(600)
    """
    process = await processes.plugin(phoenix, body, '"test-plugin", processes=1')
    await phoenix.begin("keep_gil")
    worker = int(await process.says(r"keeping in (\d+)"))
    process.signal(signal.SIGKILL)
    await wait_for_end_of(worker)


async def test_a_lifespan_that_failed_once_costs_no_later_call(processes, phoenix):
    body = """
        @plugin.lifespan
        def load():
            if os.path.exists("broken"):
                print("cannot load")
                raise OSError("the disk is gone")
            yield

        @plugin.tool(executor="process")
        def maybe_die(dies: bool):
            return os._exit(1) if dies else "alive"
    """
    process = await processes.plugin(phoenix, body, '"test-plugin", processes=1')
    Path("broken").touch()
    await phoenix.call("maybe_die", {"dies": True})
    await process.says("cannot load")
    assert "the disk is gone" in (await phoenix.call("maybe_die", {"dies": False}))["message"]
    await process.says("cannot load", 2)
    Path("broken").unlink()
    assert await phoenix.data("maybe_die", {"dies": False}) == "alive"


@pytest.mark.parametrize("rows", [1, 200, 20_000], ids=["on the loop", "a large reply", "a large job"])
async def test_only_the_worker_builds_a_table_from_rows(processes, phoenix, rows):
    source = """
        import pandas as pd
        from atomemo._values import rows

        rows._BUILDERS.clear()  # A worker does not run this.

        @plugin.tool(executor="process")
        def describe(sales: pd.DataFrame, ctx: Context):
            return [sales, sales.dtypes.astype(str).tolist(), ctx.parameters["sales"] is sales]
    """
    await processes.plugin(phoenix, source, '"test-plugin", processes=1')
    sales = [{"id": number, "city": "Oslo", "tags": ["new"]} for number in range(rows)]
    for _ in range(2):
        assert await phoenix.data("describe", {"sales": sales}) == [sales, ["int64", "str", "object"], True]


async def test_a_job_that_waited_for_a_worker_runs_once_even_if_it_kills_it(processes, phoenix):
    body = """
        import os

        @plugin.tool(executor="process")
        def take_turn(name: str):
            with open("turns", "a") as turns:
                turns.write(name + " ")
            while not os.path.exists("go"):
                time.sleep(0.01)
            return os._exit(3) if name == "fatal" else name

        @plugin.tool(executor="process", timeout=0.2)
        def give_up():
            open("given up", "w").close()
    """
    await processes.plugin(phoenix, body, '"test-plugin", processes=1')
    calls = [await phoenix.begin("take_turn", {"name": name}) for name in ("first", "fatal", "last")]
    assert (await phoenix.call("give_up"))["error"]["code"] == "sdk:timeout"
    Path("go").touch()
    first, fatal, last = [await phoenix.answer(call) for call in calls]
    assert (first["data"], fatal["error"]["code"], last["data"]) == ("first", "sdk:crash", "last")
    assert await phoenix.data("take_turn", {"name": "later"}) == "later"
    assert Path("turns").read_text().split() == ["first", "fatal", "last", "later"]
    assert not Path("given up").exists()
