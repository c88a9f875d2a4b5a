import datetime
from typing import Annotated, Literal

import pytest
from pydantic import BaseModel, Field
from support.calls import call, failure, received

from atomemo import Context
from atomemo.testing import LocalHub


class Options(BaseModel):
    a: int


@pytest.mark.parametrize(
    ("hint", "value", "expected"),
    [
        (int, "5", 5),
        (int, 5.0, 5),
        (int, 2**67 - 1, 2**67 - 1),
        (float, "1.5", 1.5),
        (float, 2, 2.0),
        (bool, "true", True),
        (str, "007", "007"),
        (str | None, '{"a": 1}', '{"a": 1}'),
        (Options, '{"a": 1}', Options(a=1)),
        (Options, {"a": "1"}, Options(a=1)),
        (list[int], "[1, 2]", [1, 2]),
        (dict, '{"a": [null]}', {"a": [None]}),
        (Literal[1, 2], "2", 2),
        (datetime.date, "2026-02-03", datetime.date(2026, 2, 3)),
        (int | None, None, None),
    ],
)
async def test_what_converts_without_loss_is_accepted(hint, value, expected):
    found = await received(hint, value)
    assert (found, type(found)) == (expected, type(expected))


@pytest.mark.parametrize(
    ("hint", "value"),
    [
        (int, 5.5),
        (int, "five"),
        (int, None),
        (bool, "perhaps"),
        (str, {"a": 1}),
        (Literal[1, 2], 3),
        (Annotated[str, Field(pattern="^a")], "b"),
        (Annotated[int, Field(gt=0)], 0),
        (Annotated[int, Field(multiple_of=2)], 3),
        (Annotated[int, Field(gt=0)], True),
        (Annotated[float, Field(gt=0)], "inf"),
        (Options, "{not json"),
    ],
)
async def test_anything_else_is_refused(hint, value):
    error = await failure(received(hint, value))
    assert error.code == "sdk:invalid_parameter"
    assert "\nvalue" in error.message


async def test_null_means_the_default_unless_the_type_admits_none():
    async def tool(a: int = 5, b: int | None = 5, c: Annotated[int, Field(ge=1)] = 5, d: list[int] | None = (5,)):
        return [a, b, c, d]

    assert await call(tool, a=None, b=None, c=None, d=None) == [5, None, 5, None]
    assert await call(tool, undeclared=1) == [5, 5, 5, [5]]


async def test_every_problem_is_listed_and_the_function_is_not_called():
    async def tool(name: str, count: int, options: list[Options]):
        pytest.fail("called")

    error = await failure(call(tool, count="x", options=[{"a": 1}, {"a": "x"}]))
    assert {line.partition(":")[0] for line in error.message.splitlines()[1:]} == {"name", "count", "options[1].a"}


async def test_the_context(plugin):
    @plugin.lifespan
    async def load():
        yield {"model": "loaded"}

    @plugin.tool
    def describe(ctx: Context, count: int = 2):
        return [ctx.request_id, ctx.parameters, ctx.organization_id, ctx.state, ctx.credentials]

    async with LocalHub(plugin) as hub:
        payload = {"request_id": "r1", "tool_name": "describe", "context": {"organization_id": "o1"}}
        assert await hub.request("invoke_tool", payload) == ["r1", {"count": 2}, "o1", {"model": "loaded"}, {}]
