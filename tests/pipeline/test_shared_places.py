"""What the whole process or machine shares, and calls must not: matplotlib's state, and a folder to save in."""

import asyncio
import sys
import threading
import time
from pathlib import Path

import matplotlib.pyplot as plt
import pytest
from support.processes import write
from support.versions import is_before

from atomemo import File, Plugin
from atomemo.testing import LocalHub


async def test_calls_draw_logarithmic_axes_at_once(plugin):
    together = threading.Barrier(4)

    @plugin.tool
    def draw_decay(scale: int):
        plt.semilogy([10.0**scale, 10.0 ** (scale + 5)])
        together.wait(60)
        plt.tight_layout()

    interval = sys.getswitchinterval()
    sys.setswitchinterval(1e-4)
    try:
        async with LocalHub(plugin) as hub:
            await asyncio.gather(*(hub.invoke("draw_decay", {"scale": 6 * number}) for number in range(4)))
    finally:
        sys.setswitchinterval(interval)


@pytest.mark.skipif(is_before("matplotlib", "3.10"), reason="its rc_context cannot be kept apart")
async def test_a_module_that_uses_rc_context_does_not_spread_a_calls_settings(plugin, monkeypatch):
    module = """
        import matplotlib
        with matplotlib.rc_context({"lines.markersize": 17}):
            inside = [matplotlib.rcParams["lines.markersize"], dict.get(matplotlib.rcParams, "lines.markersize")]
        matplotlib.rcParams["lines.dash_capstyle"] = "round"
    """
    monkeypatch.syspath_prepend(write("house_style.py", module).parent.absolute())
    monkeypatch.delitem(sys.modules, "house_style", raising=False)

    @plugin.tool
    def import_style():
        plt.rcParams["lines.linewidth"] = 9
        import house_style

        return [*house_style.inside, plt.rcParams["lines.linewidth"]]

    with plt.rc_context():
        async with LocalHub(plugin) as hub:
            assert await hub.invoke("import_style") == [17, 6, 9]
        assert (plt.rcParams["lines.linewidth"], plt.rcParams["lines.dash_capstyle"]) == (1.5, "round")


@pytest.mark.skipif(is_before("matplotlib", "3.10"), reason="its settings cannot be kept apart")
async def test_a_call_keeps_a_setting_that_was_the_default_when_another_changes_the_default(plugin, monkeypatch):
    module = """
        import matplotlib
        matplotlib.rcParams["polaraxes.grid"] = False
    """
    monkeypatch.syspath_prepend(write("bare_style.py", module).parent.absolute())
    monkeypatch.delitem(sys.modules, "bare_style", raising=False)
    has_chosen, has_imported = asyncio.Event(), asyncio.Event()

    @plugin.tool
    async def choose_grid():
        plt.rcParams["polaraxes.grid"] = True
        has_chosen.set()
        await has_imported.wait()
        return plt.rcParams["polaraxes.grid"]

    @plugin.tool
    async def import_style():
        await has_chosen.wait()
        import bare_style  # noqa: F401

        has_imported.set()
        return plt.rcParams["polaraxes.grid"]

    with plt.rc_context():
        async with LocalHub(plugin) as hub:
            assert await asyncio.gather(hub.invoke("choose_grid"), hub.invoke("import_style")) == [True, False]


@pytest.mark.skipif(is_before("matplotlib", "3.10"), reason="its settings cannot be kept apart")
@pytest.mark.parametrize("style", [{}, "default", "ggplot"])
async def test_a_cycle_of_properties_that_is_extended_in_place_stays_with_its_call(plugin, style):
    @plugin.tool
    def extend_cycle(name: str):
        plt.style.use(style)
        plt.rcParams["axes.prop_cycle"] *= plt.cycler(name, [1, 2])
        return sorted(plt.rcParams["axes.prop_cycle"].keys)

    async with LocalHub(plugin) as hub:
        for name in ("linewidth", "markersize"):
            assert await hub.invoke("extend_cycle", {"name": name}) == ["color", name]
    assert plt.rcParams["axes.prop_cycle"].keys == {"color"}


@pytest.mark.parametrize("executor", [None, "process"])
async def test_saving_into_a_folder_never_overwrites_another_running_calls_file(executor):
    plugin = Plugin("test-plugin", processes=2)

    @plugin.tool(executor=executor)
    def keep_file(file: File, mark: str, callers: int):
        path = file.save_sync("downloads/")
        Path(f"{mark}.saved").touch()
        while len(list(Path().glob("*.saved"))) < callers:
            time.sleep(0.01)
        return [path.read_text(), path.name]

    def keep(mark):
        return hub.invoke("keep_file", {"file": File.from_bytes(mark.encode(), "a.tar.gz"), "mark": mark, "callers": 2})

    async with LocalHub(plugin) as hub:
        texts, names = zip(*await asyncio.gather(keep("first"), keep("second")), strict=True)
    assert texts == ("first", "second")
    assert names.count("a.tar.gz") == 1
    assert all(name.endswith(".tar.gz") for name in names)
    async with LocalHub(plugin) as hub:
        assert await keep("third") == ["third", "a.tar.gz"]
