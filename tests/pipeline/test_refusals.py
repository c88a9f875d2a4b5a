"""Refusing an input costs no more than taking one of its size."""

import datetime
import json
import sys
from typing import Annotated

import pandas as pd
import pytest
from pydantic import BaseModel, ConfigDict, Field, field_serializer
from support.calls import failure, received, sent
from support.processes import python, write_plugin

from atomemo import Rows
from atomemo.testing import LocalHub

MEASURE = """
    import json, resource
    from pydantic import BaseModel, ConfigDict
    from atomemo.testing import SyncHub

    class Line(BaseModel):
        first: int
        second: int
        third: int

    class Closed(BaseModel):
        model_config = ConfigDict(extra="forbid")
        first: int

    def add(name, hint):
        def tool(value: hint): ...
        if isinstance(hint, dict):
            plugin.add_tool(name=name, parameters={"properties": {"value": hint}}, invoke=lambda ctx: None)
        else:
            plugin.tool(name=name)(tool)

    COUNT = 100_000
    KEYS = dict.fromkeys(map(str, range(COUNT)), "x")
    NUMBERS = {"type": "array", "items": {"type": "integer"}}
    CASES = {
        "list": (list[int], ["x"] * COUNT),
        "models": (list[Line], [{}] * (COUNT // 3)),
        "dict": (dict[str, int], KEYS),
        "union": (list[int] | list[float] | None, ["x"] * COUNT),
        "nested": (list[list[int]], [["x"] * (COUNT // 2)] * 2),
        "tuple": (tuple[int, ...], ["x"] * COUNT),
        "set": (set[int], ["x"] * COUNT),
        "extra": (Closed, KEYS),
        "schema": (NUMBERS, ["x"] * COUNT),
        "choice": ({"anyOf": [NUMBERS, NUMBERS | {"minItems": 1}]}, ["x"] * COUNT),
    }
    for name, (hint, _) in CASES.items():
        add(f"take_{name}", hint)
    add("take_anything", {})
    add("take_texts", dict[str, str])

    peaks = {}
    with SyncHub(plugin) as hub:
        for tool in ("take_anything", "take_texts"):
            hub.invoke(tool, {"value": KEYS})
        peaks["valid"] = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
        for name, (_, value) in CASES.items():
            try:
                hub.invoke(f"take_{name}", {"value": value})
            except ToolError as error:
                assert error.code == "sdk:invalid_parameter", error
                peaks[name] = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    print(json.dumps([len(CASES), peaks]))
    sys.exit()
"""


@pytest.mark.skipif(sys.platform == "win32", reason="needs getrusage")
def test_a_refusal_takes_no_more_memory_than_a_valid_call():
    done = python(write_plugin(MEASURE))
    assert done.returncode == 0, done.stderr[-2000:]
    cases, peaks = json.loads(done.stdout)
    assert len(peaks) == cases + 1
    assert max(peaks.values()) < 1.3 * peaks["valid"], peaks


class Line(BaseModel):
    count: int = Field(alias="Count")


class Order(BaseModel):
    number: int
    lines: list[Line] = Field(min_length=2000)


def paths_in(error):
    return [line.partition(":")[0] for line in error.message.splitlines()[1:]]


@pytest.mark.parametrize("length", [3000, 30_000])
async def test_a_large_list_still_names_its_first_problems(length):
    lines = [{"count": "x" if index in (5, 6, 1500, length - 1) else 1} for index in range(length)]
    error = await failure(received(Order, {"number": 1, "lines": lines}))
    assert paths_in(error) == [f"value.lines[{index}].count" for index in (5, 6, 1500, length - 1)]
    error = await failure(received(list[int], ["x"] * length))
    assert paths_in(error) == [f"value[{index}]" for index in range(100)]


async def test_a_cell_of_a_table_is_searched_to_its_first_problem():
    class Basket(BaseModel):
        counts: list[int]

    error = await failure(received(Annotated[pd.DataFrame, Rows(Basket)], [{"counts": ["x"] * 1000}] * 2))
    assert paths_in(error) == ["value[0].counts[0]", "value[1].counts[0]"]


async def test_a_large_list_of_strict_models_is_judged_to_its_end():
    class Sale(BaseModel):
        model_config = ConfigDict(strict=True)
        day: datetime.date
        count: int

    sales = [{"day": "2024-01-31", "count": 1}] * 500
    assert len(await received(list[Sale], sales)) == 500
    error = await failure(received(list[Sale], [*sales, {"day": "2024-01-31", "count": "x"}]))
    assert paths_in(error) == ["value[500].count"]
    error = await failure(received(list[Sale], [*sales, {"day": "2024-01-31", "count": True}]))
    assert error.code == "sdk:invalid_parameter"


@pytest.mark.parametrize("name", ["metadata", "default", "type", "config"])
async def test_a_field_may_have_the_name_of_a_part_of_a_schema(name):
    class Contact(BaseModel):
        email: str

        @field_serializer("email", when_used="json")
        def hide(self, email):
            return "hidden"

    def model_with(hint):
        members = {"__annotations__": {name: hint}, "model_config": ConfigDict(arbitrary_types_allowed=True)}
        return type("Outer", (BaseModel,), members)

    assert await sent(model_with(Contact)(**{name: Contact(email="a@example.com")})) == {name: {"email": "hidden"}}
    assert getattr(await received(model_with(pd.DataFrame), {name: [{"a": 1}]}), name)["a"].tolist() == [1]


@pytest.mark.parametrize("choice", [False, True])
async def test_a_declared_schema_names_the_first_problems_of_a_large_value(plugin, choice):
    numbers = {"type": "array", "items": {"type": "integer"}, "minItems": 5000}
    schema = {"anyOf": [numbers, {"type": "string"}]} if choice else numbers
    plugin.add_tool(name="add_numbers", parameters={"properties": {"value": schema}}, invoke=lambda ctx: "ran")
    async with LocalHub(plugin) as hub:
        assert await hub.invoke("add_numbers", {"value": [1] * 9000}) == "ran"
        values = ["x" if index in (5, 6, 50) else 1 for index in range(9000)]
        error = await failure(hub.invoke("add_numbers", {"value": values}))
    assert paths_in(error) == (["value"] if choice else [f"value[{index}]" for index in (5, 6, 50)])
