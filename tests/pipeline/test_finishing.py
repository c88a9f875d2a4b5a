"""A result is what it was when its tool returned, in every placement, with or without middleware."""

import asyncio
import collections
import dataclasses
import io
import itertools
import sqlite3
import threading
from concurrent.futures import ThreadPoolExecutor
from datetime import date

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.figure import Figure
from PIL import Image
from pydantic import BaseModel
from support.calls import failure, plugin_with

from atomemo import Batch, Plugin, ToolError, _core
from atomemo._values.results import convert
from atomemo._values.snapshots import Snapshot
from atomemo.testing import LocalHub


class Model(BaseModel):
    inner: object


@dataclasses.dataclass(frozen=True)
class Record:
    inner: object


@dataclasses.dataclass(slots=True)
class Slotted:
    inner: object


Pair = collections.namedtuple("Pair", ["inner", "other"])


def snapshot_of(value):
    return Snapshot(1 << 20, reads_lazy_values=True).of(value)


def json_of(value):
    return _core.encode(value, convert).json


WRAPPERS = [
    lambda inner: [inner, inner],
    lambda inner: (1, inner),
    lambda inner: {"a": inner, "day": date(2024, 1, 31)},
    lambda inner: collections.OrderedDict(a=inner),
    lambda inner: collections.defaultdict(list, a=inner),
    lambda inner: collections.deque([inner]),
    lambda inner: Pair(inner, "x"),
    Record,
    Slotted,
]
VIEWS = [
    lambda buffer: buffer,
    lambda buffer: buffer[:1],
    lambda buffer: Model(inner=buffer),
    lambda buffer: pd.DataFrame({"a": buffer}, copy=False),
    lambda buffer: pd.Series(buffer, copy=False),
    lambda buffer: pl.DataFrame({"a": buffer, "b": ["x"] * 3}),
    lambda buffer: pl.Series(buffer[:1]),
    lambda buffer: pa.table({"a": buffer}),
    pa.array,
]


@pytest.mark.parametrize("view", VIEWS)
@given(wrappers=st.lists(st.sampled_from(WRAPPERS), max_size=3))
def test_a_copy_has_the_same_class_and_json_and_shares_no_memory(view, wrappers):
    buffer = np.array([1, 2, 3])
    value = view(buffer)
    for wrap in wrappers:
        value = wrap(value)
    before = json_of(value)
    copy = snapshot_of(value)
    buffer[:] = 9
    assert (type(copy), json_of(copy)) == (type(value), before)


def test_a_copy_of_a_reused_picture_or_stream_stays_as_it_was():
    figure, image, stream = Figure(), Image.new("L", (1, 1)), io.BytesIO(b"first")
    axes = figure.subplots()
    axes.plot([1])
    copies = snapshot_of([axes, image, stream])
    axes.clear()
    image.putpixel((0, 0), 9)
    stream.write(b"other")
    assert (len(copies[0].lines), copies[1].getpixel((0, 0)), copies[2].getvalue()) == (1, 0, b"first")


def test_cycles_and_shared_references_are_copied_once():
    doubled = []
    for _ in range(60):
        doubled = [doubled, doubled]
    copy = snapshot_of(doubled)
    assert copy[0] is copy[1] is not doubled[0]
    doubled.append(Record(doubled))
    copy = snapshot_of(doubled)
    assert copy[2].inner is copy


async def pass_on_later(call, proceed):
    result = await proceed(call)
    await asyncio.sleep(0.01)
    return result


@pytest.mark.parametrize("has_middleware", [False, True])
@pytest.mark.parametrize("placement", ["pool", "loop", "batch on a pool", "batch on the loop"])
async def test_a_reused_buffer_reaches_only_its_own_caller(plugin, placement, has_middleware):
    buffer = np.zeros(200_000, dtype=np.int8)

    def fill(number: int):
        buffer[:] = number
        return {"numbers": buffer}

    async def fill_on_loop(number: int):
        return fill(number)

    def fill_batch(number: list[int]):
        return [fill(number[0])]

    async def fill_batch_on_loop(number: list[int]):
        return fill_batch(number)

    with ThreadPoolExecutor(1) as pool:
        function, options = {
            "pool": (fill, {"executor": pool}),
            "loop": (fill_on_loop, {}),
            "batch on a pool": (fill_batch, {"executor": pool, "batch": Batch(max_size=1)}),
            "batch on the loop": (fill_batch_on_loop, {"batch": Batch(max_size=1)}),
        }[placement]
        plugin.tool(name="the_tool", **options)(function)
        if has_middleware:
            plugin.middleware(pass_on_later)
        async with LocalHub(plugin) as hub:
            results = await asyncio.gather(*(hub.invoke("the_tool", {"number": number}) for number in range(4)))
    assert [set(result["numbers"]) for result in results] == [{0}, {1}, {2}, {3}]


@pytest.mark.parametrize("has_middleware", [False, True])
@pytest.mark.parametrize("is_async", [False, True])
async def test_a_cursor_is_read_where_its_tool_ran(is_async, has_middleware):
    def select():
        return {"rows": sqlite3.connect(":memory:").execute("select 1, 'a'")}

    async def select_on_loop():
        return select()

    plugin = plugin_with(select_on_loop if is_async else select)
    if has_middleware:
        plugin.middleware(pass_on_later)
    async with LocalHub(plugin) as hub:
        assert await hub.invoke("the_tool") == {"rows": [[1, "a"]]}


@pytest.mark.parametrize("is_async", [False, True])
async def test_a_middleware_may_keep_a_lazy_result(is_async):
    def count():
        row = {}
        days = (row.update(day=date(2024, 1, day)) or row for day in (1, 2))
        return [days, pa.table({"a": [1]}).to_reader()]

    async def count_on_loop():
        return count()

    plugin = plugin_with(count_on_loop if is_async else count)
    kept = []

    @plugin.middleware
    async def reuse(call, proceed):
        if not kept:
            kept.append(await proceed(call))
        return kept[0]

    async with LocalHub(plugin) as hub:
        for _ in range(2):
            assert await hub.invoke("the_tool") == [[{"day": "2024-01-01"}, {"day": "2024-01-02"}], [{"a": 1}]]
    assert kept[0][0][0] == {"day": date(2024, 1, 1)}


def test_an_endless_generator_is_refused_before_a_middleware_sees_it():
    with pytest.raises(_core.EncodeError, match="over the outbound limit"):
        snapshot_of(itertools.repeat("x" * 1000))


@pytest.mark.parametrize("placement", ["thread", "loop", "middleware", "worker"])
async def test_a_generator_fails_with_its_own_error(placement):
    def list_orders():
        def orders():
            yield 1
            raise ToolError("The shop is closed.", "shop:closed")

        return {"orders": orders()}

    async def list_orders_on_loop():
        return list_orders()

    plugin = Plugin("test-plugin", processes=1)
    function = list_orders_on_loop if placement == "loop" else list_orders
    plugin.tool(name="the_tool", executor="process" if placement == "worker" else None)(function)
    if placement == "middleware":
        plugin.middleware(pass_on_later)
    async with LocalHub(plugin) as hub:
        error = await failure(hub.invoke("the_tool"))
    assert (error.code, error.message) == ("shop:closed", "The shop is closed.")


@pytest.mark.parametrize("has_middleware", [False, True])
async def test_a_generator_that_outlives_its_timeout_keeps_its_slot(has_middleware):
    began, may_end = [], threading.Event()

    async def read_slowly():
        began.append(True)
        return (may_end.wait(60) for _ in range(1))

    plugin = plugin_with(read_slowly, timeout=0.3, max_concurrency=1)
    if has_middleware:
        plugin.middleware(pass_on_later)
    async with LocalHub(plugin) as hub:
        try:
            for _ in range(3):
                assert (await failure(hub.invoke("the_tool"))).code == "sdk:timeout"
            assert len(began) == 1
        finally:
            may_end.set()
