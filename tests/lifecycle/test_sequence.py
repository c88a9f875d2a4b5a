import asyncio

import pytest
from support.manifests import manifest
from support.processes import write_plugin

from atomemo.host import LifecycleError


async def test_a_plugin_initializes(host, tmp_path):
    write_plugin("")
    session = await host.start(manifest(), cwd=tmp_path)
    assert session.phase == "ready"


async def test_the_order_of_hooks_and_clean_ups(plugin, host, phases):
    steps = []

    @plugin.on_init
    async def init(module):
        steps.append("init")
        module.add_cleanup(lambda: steps.append("undo init"))
        module.events.on("module:stop", lambda event: steps.append("stop event"))

    @plugin.lifespan
    async def life():
        steps.append("lifespan")
        yield
        steps.append("lifespan's end")

    @plugin.on_setup
    def setup(module):
        steps.append("setup")
        module.add_cleanup(lambda: 1 / 0)
        module.create_task(asyncio.Event().wait()).add_done_callback(lambda _: steps.append("task cancelled"))

    session = await host.start(plugin)
    await host.stop(session.id)
    assert steps == ["init", "lifespan", "setup", "stop event", "task cancelled", "lifespan's end", "undo init"]
    assert phases == ["loading", "loaded", "preparing", "ready", "stopped"]


@pytest.mark.parametrize("result", [None, 0, "", True])
async def test_only_false_aborts(plugin, host, result):
    plugin.on_init(lambda module: result)
    assert (await host.start(plugin)).phase == "ready"


@pytest.mark.parametrize(("hook", "reason"), [(lambda: False, "returned False"), (lambda: 1 / 0, "division by zero")])
async def test_a_failed_init_cleans_up_and_gives_the_reason(plugin, host, hook, reason):
    cleaned, statuses = [], []
    host.events.on("module:status", lambda event: statuses.append(event.payload))
    plugin.on_init(lambda module: module.add_cleanup(lambda: cleaned.append(True)))
    plugin.on_init(hook)
    plugin.on_setup(lambda: pytest.fail("set up"))
    with pytest.raises(LifecycleError, match=reason) as raised:
        await host.start(plugin)
    assert (raised.value.session.phase, statuses[-1]["phase"], cleaned) == ("failed", "failed", [True])
    assert reason in statuses[-1]["reason"]


async def test_a_plugin_may_report_its_own_failure(plugin, host, phases):
    @plugin.on_init
    async def init(module):
        await module.events.emit("module:status", {"phase": "failed", "reason": "no resources"})
        return False

    with pytest.raises(LifecycleError):
        await host.start(plugin)
    assert phases[-2:] == ["failed", "failed"]


async def test_an_illegal_step_names_both_phases(plugin, host):
    session = await host.load(plugin)
    with pytest.raises(LifecycleError, match='from "loaded" to "ready"'):
        await host.activate(session.id)


async def test_a_failed_init_never_joins_the_hub(processes, phoenix):
    process = await processes.python(write_plugin("plugin.on_init(lambda: False)"), HUB_WS_URL=phoenix.url)
    assert (await process.status(), "returned False" in process.output, phoenix.paths) == (1, True, [])
