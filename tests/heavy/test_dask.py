import asyncio
import signal
import textwrap
from pathlib import Path

import distributed
import pytest
from support.heavy import CREDENTIALS, TOOLS, check_ctrl_c_lets_a_call_finish, check_everything_crosses
from support.processes import write_plugin

LOOPBACK = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")
MORE_TOOLS = """
    @plugin.tool(executor=DaskExecutor(address, resources={"GPU": 1}))
    def use_gpu():
        return os.getpid()

    @plugin.tool(executor=executor)
    def throw_dice():
        return os.urandom(8)

    @plugin.tool(executor=DaskExecutor(address, cache=10))
    def throw_dice_once(label: str):
        return os.urandom(8)

    @plugin.tool(executor=DaskExecutor(address, cache=10), credentials=["service"])
    def throw_dice_for(label: str, ctx: Context):
        return os.urandom(8)

    @plugin.tool(executor=DaskExecutor(address, rerun=True))
    def die_once():
        if not os.path.exists("died"):
            open("died", "w").close()
            os._exit(1)
        return "survived"

    @plugin.tool(executor=executor, timeout=2)
    async def never_end():
        try:
            await asyncio.Future()
        finally:
            print("cancelled")
"""


def tools_on(arguments):
    return f"from atomemo.dask import DaskExecutor\nexecutor = DaskExecutor({arguments})\n{textwrap.dedent(TOOLS)}"


class Cluster:
    async def start(self, processes, phoenix):
        self.scheduler = await processes.python("-m", "dask", "scheduler", "--port", "0", *LOOPBACK)
        self.address = await self.scheduler.says(r"Scheduler at:\s+(tcp://\S+)")
        worker = ("-m", "dask", "worker", self.address, "--no-nanny", "--nthreads", "1", *LOOPBACK)
        self.workers = [await processes.python(*worker, *more) for more in ([], ["--resources", "GPU=1"])]
        for each in self.workers:
            await each.says("Registered to")
        body = f"address = {self.address!r}\n{tools_on('address')}{textwrap.dedent(MORE_TOOLS)}"
        self.plugin = await processes.plugin(phoenix, body)
        return self

    async def worker_that_says(self, text):
        tasks = {asyncio.create_task(worker.says(text)): worker for worker in self.workers}
        done, waiting = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
        for task in waiting:
            task.cancel()
        (first := done.pop()).result()
        return tasks[first]


@pytest.fixture
async def cluster(processes, phoenix):
    return await Cluster().start(processes, phoenix)


async def test_a_cluster_runs_routes_and_cancels(cluster, phoenix, web):
    await check_everything_crosses(phoenix, web, cluster.plugin)
    assert {await phoenix.data("use_gpu") for _ in range(4)} == {cluster.workers[1].process.pid}
    assert len({await phoenix.data("throw_dice") for _ in range(3)}) == 3
    assert len({await phoenix.data("throw_dice_once", {"label": label}) for label in "aab"}) == 2
    first = {"credentials": CREDENTIALS, "context": {"organization_id": "north"}}
    callers = [first, first, first | {"context": {"organization_id": "south"}}]
    callers.append(first | {"credentials": {"service": {"token": "another-token"}}})
    throws = [await phoenix.data("throw_dice_for", {"label": "a"}, **caller) for caller in callers]
    assert (throws[0], len(set(throws))) == (throws[1], 3)
    assert (await phoenix.call("never_end"))["error"]["code"] == "sdk:timeout"
    await cluster.worker_that_says("cancelled")
    async with distributed.Client(cluster.address, asynchronous=True) as client:
        story = await client.run_on_scheduler(lambda dask_scheduler: repr(list(dask_scheduler.transition_log)))
    assert "use_all-" in story
    assert CREDENTIALS["service"]["token"] not in story + "".join(each.output for each in cluster.workers)
    cluster.plugin.signal()
    assert await cluster.plugin.status() == 0
    for worker in cluster.workers:
        await worker.says("unloaded in")
        assert worker.output.count("loaded in") == 2


async def test_a_killed_worker_fails_its_call_and_no_call_runs_twice(cluster, phoenix):
    calls = [await phoenix.begin("wait_for_file", {"path": "go"}) for _ in range(6)]
    for worker in cluster.workers:
        await worker.says("waiting in")
    cluster.workers[0].signal(signal.SIGKILL)
    await cluster.workers[0].status()
    Path("go").touch()
    answers = [await phoenix.answer(each) for each in calls]
    assert [answer["error"]["code"] for answer in answers if "error" in answer] == ["sdk:crash"]
    assert sum(worker.output.count("waiting in") for worker in cluster.workers) == 6
    assert [len(phoenix.answers[each]) for each in calls] == [1] * 6


async def test_a_tool_may_ask_to_be_run_again(cluster, phoenix):
    assert await phoenix.data("die_once") == "survived"


async def test_a_local_cluster_starts_and_stops_with_the_plugin(processes, phoenix, web):
    process = await processes.plugin(phoenix, tools_on("workers=1"))
    await check_everything_crosses(phoenix, web, process)
    await check_ctrl_c_lets_a_call_finish(phoenix, process)


async def test_a_wrong_address_is_an_error_at_start_up(processes, phoenix):
    process = await processes.python(write_plugin(tools_on("'nonsense://127.0.0.1'")), HUB_WS_URL=phoenix.url)
    assert (await process.status(), "Cannot reach the Dask scheduler" in process.output) == (1, True)


@pytest.mark.parametrize("client_gives_up", [False, True])
async def test_calls_work_again_after_the_scheduler_restarts(processes, phoenix, client_gives_up):
    async def start_cluster(port):
        scheduler = await processes.python("-m", "dask", "scheduler", "--port", port, *LOOPBACK)
        address = await scheduler.says(r"Scheduler at:\s+(tcp://\S+)")
        worker = await processes.python("-m", "dask", "worker", address, "--no-nanny", "--nthreads", "1", *LOOPBACK)
        await worker.says("Registered to")
        return address, [scheduler, worker]

    address, cluster = await start_cluster(0)
    body = f"""
        from atomemo.dask import DaskExecutor

        @plugin.tool(executor=DaskExecutor({address!r}))
        def say_hello():
            return "hello"
    """
    plugin_process = await processes.plugin(phoenix, body)
    assert await phoenix.data("say_hello") == "hello"
    for each in cluster:
        each.signal(signal.SIGKILL)
        await each.status()
    if client_gives_up:
        await plugin_process.says("Failed to reconnect to scheduler")
    await start_cluster(address.rpartition(":")[2])
    assert [await phoenix.data("say_hello") for _ in range(2)] == ["hello"] * 2
