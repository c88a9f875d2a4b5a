"""No input and no result holds up the other calls."""

import asyncio
import dataclasses
import threading

import pandas as pd
import pytest
from pydantic import BaseModel, field_validator
from support.calls import failure, received

from atomemo.testing import LocalHub


@pytest.mark.parametrize("is_async", [False, True])
async def test_a_quick_call_is_answered_while_a_large_one_is_bound(plugin, is_async):
    is_binding, may_go_on = threading.Event(), threading.Event()

    class Line(BaseModel):
        text: str

        @field_validator("text")
        def wait_for_the_quick_call(cls, text):
            is_binding.set()
            assert may_go_on.wait(5)
            return text

    def count_lines(lines: list[Line]):
        return len(lines)

    async def count_lines_on_loop(lines: list[Line]):
        return len(lines)

    plugin.tool(name="count_lines")(count_lines_on_loop if is_async else count_lines)

    @plugin.tool
    async def be_quick():
        may_go_on.set()

    async with LocalHub(plugin) as hub:
        large = asyncio.create_task(hub.invoke("count_lines", {"lines": [{"text": "x" * 100}] * 3000}))
        await asyncio.to_thread(is_binding.wait)
        await hub.invoke("be_quick")
        assert await large == 3000


async def test_a_large_call_has_the_same_errors_as_a_small_one():
    class Line(BaseModel):
        count: int

    class Order(BaseModel):
        lines: list[Line]

    error = await failure(received(Order, {"lines": [{"count": 1}] * 20_000 + [{"count": "x"}]}))
    assert "value.lines[20000].count: Input should be a valid integer" in error.message


async def test_a_large_result_is_encoded_off_the_loop(plugin):
    threads = []

    @dataclasses.dataclass
    class Last:
        def __getattribute__(self, name):
            threads.append(threading.current_thread())
            return super().__getattribute__(name)

    @plugin.tool
    async def make_much():
        return [*["x" * 100] * 30_000, Last()]

    async with LocalHub(plugin) as hub:
        assert len(await hub.invoke("make_much")) == 30_001
    assert threads
    assert threading.current_thread() not in threads


async def test_the_cells_of_a_table_are_bounded_by_its_size():
    error = await failure(received(pd.DataFrame, [{f"key{index}": 1} for index in range(7000)]))
    assert "give the rows the same keys" in error.message
