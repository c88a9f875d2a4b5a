"""Nothing that one call sets, draws or writes reaches another."""

import asyncio
import contextvars
import decimal
import gc
import io
import tempfile
import threading
import weakref
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from PIL import Image
from pydantic import BaseModel
from support.calls import failure, plugin_with
from support.versions import is_before

from atomemo import Batch, Context, File, Plugin
from atomemo.testing import LocalHub

PLACEMENTS = {"loop": {}, "thread": {}, "batch": {"batch": Batch(max_size=1)}, "worker": {"executor": "process"}}


@pytest.mark.parametrize("placement", PLACEMENTS)
async def test_each_call_starts_from_the_plugins_own_context(placement):
    decimal.getcontext()  # Now the plugin's context has one, which a plain copy would share.
    plugin = Plugin("test-plugin", processes=1)
    numpy_has_contexts = not is_before("numpy", "2")

    @plugin.lifespan
    def make_variable():
        yield contextvars.ContextVar("variable", default="unset")

    def read_then_set(ctx: Context, ignored: list[int] = ()):
        found = [ctx.state.get(), decimal.getcontext().prec, np.geterr()["divide"]]
        ctx.state.set("set")
        decimal.getcontext().prec = 3
        if numpy_has_contexts:
            np.seterr(divide="raise")
        return [found]

    async def read_then_set_on_loop(ctx: Context):
        return read_then_set(ctx)

    function = read_then_set_on_loop if placement == "loop" else read_then_set
    plugin.tool(name="the_tool", **PLACEMENTS[placement])(function)
    async with LocalHub(plugin) as hub:
        results = [await hub.invoke("the_tool", {"ignored": 1} if placement == "batch" else {}) for _ in range(20)]
    assert np.ravel(results).tolist() == ["unset", "28", "warn"] * 20


class Options(BaseModel):
    tags: list[str] = []


async def test_a_default_is_fresh_for_each_call_and_a_sentinel_stays_itself():
    sentinel = object()

    def change_defaults(options: Options = Options(), seen: list[int] = [], marker=sentinel):  # noqa: B006, B008
        options.tags.append("a")
        seen.append(1)
        return [options.tags, seen, marker is sentinel]

    async with LocalHub(plugin_with(change_defaults)) as hub:
        assert [await hub.invoke("the_tool") for _ in range(2)] == [[["a"], [1], True]] * 2


async def test_a_failed_calls_figure_is_closed_and_is_not_drawn_on_by_the_next(plugin):
    @plugin.tool
    def draw_and_fail():
        plt.subplots()[1].plot([1, 2])
        raise ValueError

    @plugin.tool
    def count_lines():
        return len(pd.Series([3, 4]).plot().lines)

    plt.close("all")
    async with LocalHub(plugin) as hub:
        await failure(hub.invoke("draw_and_fail"))
        assert await hub.invoke("count_lines") == 1
    assert plt.get_fignums() == []


async def test_two_threads_have_a_pyplot_each(plugin):
    both = threading.Barrier(2)
    shares_settings = is_before("matplotlib", "3.10")

    @plugin.tool
    def draw_line(height: int):
        if not shares_settings:
            plt.rcParams["lines.linewidth"] = height
        both.wait()
        plt.plot([height], linewidth=height if shares_settings else None)
        both.wait()
        return [[line.get_ydata()[0], line.get_linewidth()] for line in plt.gca().lines]

    width_before = plt.rcParams["lines.linewidth"]
    async with LocalHub(plugin) as hub:
        results = await asyncio.gather(*(hub.invoke("draw_line", {"height": height}) for height in (7, 8)))
    assert results == [[[7, 7]], [[8, 8]]]
    assert plt.rcParams["lines.linewidth"] == width_before


async def test_figures_are_apart_when_a_tool_is_the_first_to_import_pyplot(processes, phoenix):
    body = """
        @plugin.tool
        async def count_lines():
            import matplotlib.pyplot as plt
            return len(plt.plot([1])[0].axes.lines)
    """
    await processes.plugin(phoenix, body)
    assert [await phoenix.data("count_lines") for _ in range(2)] == [1, 1]


async def test_a_file_holds_what_its_path_held_when_it_was_made(plugin, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", tempfile.mkdtemp(dir="."))

    @plugin.tool
    async def write_report(text: str):
        Path("r.txt").write_text(text)
        return File.from_path("r.txt")

    @plugin.tool
    def write_in_temporary_folder():
        with tempfile.TemporaryDirectory() as folder:
            Path(folder, "r.txt").write_text("kept")
            return File.from_path(Path(folder, "r.txt"))

    async with LocalHub(plugin) as hub:
        calls = [hub.invoke("write_report", {"text": text}) for text in "abcd"]
        files = await asyncio.gather(*calls, hub.invoke("write_in_temporary_folder"))
        assert [await hub.file(each).read() for each in files] == [b"a", b"b", b"c", b"d", b"kept"]
    gc.collect()
    assert list(Path(tempfile.tempdir).iterdir()) == []


async def test_a_batch_that_returns_columns_is_refused_or_warned_of(plugin, caplog):
    @plugin.tool(batch=Batch(max_size=2, max_wait_ms=600_000))
    def with_hint(text: list[str]) -> tuple[list[str], list[float]]:
        return text, [0.5] * len(text)

    @plugin.tool(batch=Batch(max_size=2, max_wait_ms=600_000))
    def without_hint(text: list[str]):
        return text, [0.5] * len(text)

    async with LocalHub(plugin) as hub:
        errors = await asyncio.gather(*(failure(hub.invoke("with_hint", {"text": text})) for text in "ab"))
        await asyncio.gather(*(hub.invoke("without_hint", {"text": text}) for text in "abcd"))
    assert [error.code for error in errors] == ["sdk:invalid_return"] * 2
    assert caplog.text.count("without_hint returned a tuple of lists") == 1


@pytest.mark.parametrize("placement", ["thread", "worker"])
async def test_an_exception_that_exits_when_it_is_printed_is_answered(placement):
    def fail_oddly():
        class Odd(Exception):
            def __str__(self):
                raise SystemExit

        raise Odd

    async with LocalHub(plugin_with(fail_oddly, timeout=20, **PLACEMENTS[placement])) as hub:
        error = await failure(hub.invoke("the_tool"))
    assert (error.code, error.message) == ("sdk:exception", "Odd")


@pytest.mark.parametrize("has_middleware", [False, True])
async def test_what_a_failed_tool_held_is_freed_without_a_collection(has_middleware):
    held = []

    def hold_and_fail():
        data = np.zeros(1)
        held.append(weakref.ref(data))
        raise ValueError

    plugin = plugin_with(hold_and_fail)
    if has_middleware:
        plugin.middleware(lambda call, proceed: proceed(call))
    gc.disable()
    try:
        async with LocalHub(plugin) as hub:
            await failure(hub.invoke("the_tool"))
            assert held[0]() is None
    finally:
        gc.enable()


async def test_a_figure_is_drawn_off_the_loop(plugin):
    threads = []

    @plugin.tool
    async def draw_on_loop():
        figure = plt.figure()
        figure.canvas.mpl_connect("draw_event", lambda _: threads.append(threading.current_thread()))
        return figure

    async with LocalHub(plugin) as hub:
        assert Image.open(io.BytesIO(await hub.file(await hub.invoke("draw_on_loop")).read())).format == "PNG"
    assert threads
    assert threading.current_thread() not in threads
