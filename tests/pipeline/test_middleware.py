import asyncio

import pandas as pd
import pytest
from pydantic import BaseModel, SecretStr
from support.calls import failure

from atomemo import Batch, Context, File, ToolError
from atomemo.testing import LocalHub


async def test_the_first_is_the_outermost_and_sees_validated_arguments(plugin):
    seen = []

    @plugin.middleware
    async def outer(call, proceed):
        seen.append((call.tool, dict(call.arguments), call.context.organization_id))
        return f"outer({await proceed(call)})"

    @plugin.middleware
    async def inner(call, proceed):
        call.arguments["from_"] += 1
        return f"inner({await proceed(call)})"

    @plugin.tool
    def count_up(from_: int, ctx: Context, step: int = 2):
        return [from_, ctx.parameters["from_"]]

    async with LocalHub(plugin, organization_id="one") as hub:
        assert await hub.invoke("count_up", {"from": "1"}) == "outer(inner([2, 2]))"
        assert (await failure(hub.invoke("count_up"))).code == "sdk:invalid_parameter"
    assert seen == [("count_up", {"from_": 1, "step": 2}, "one")]


@pytest.mark.parametrize("placement", [{}, {"batch": Batch(max_wait_ms=1)}])
async def test_it_gets_the_tools_own_exception_or_answers_by_itself(plugin, placement):
    @plugin.middleware
    async def guard(call, proceed):
        if call.arguments["number"] in (9, [9]):
            return "refused"
        try:
            return await proceed(call)
        except ZeroDivisionError:
            raise ToolError("Not zero", "math") from None

    @plugin.tool(**placement)
    def divide_by(number: list[int]):
        return [1 / each for each in number]

    async with LocalHub(plugin) as hub:
        zero, nine = (each if placement else [each] for each in (0, 9))
        assert (await failure(hub.invoke("divide_by", {"number": zero}))).code == "math"
        assert await hub.invoke("divide_by", {"number": nine}) == "refused"


async def test_it_sees_each_call_of_a_batch_and_a_changed_argument_splits_the_batch(plugin):
    @plugin.middleware
    async def scale_odd_numbers(call, proceed):
        call.arguments["scale"] = 10 if call.arguments["number"] % 2 else 1
        return {"mine": await proceed(call)}

    @plugin.tool(batch=Batch(max_size=2, max_wait_ms=600_000))
    def scale_all(number: list[int], scale: int = 1):
        return [each * scale for each in number]

    async with LocalHub(plugin) as hub:
        results = await asyncio.gather(*(hub.invoke("scale_all", {"number": number}) for number in range(1, 5)))
    assert results == [{"mine": 10}, {"mine": 2}, {"mine": 30}, {"mine": 4}]


async def test_a_workers_result_is_plain_json_values(plugin):
    results = []

    @plugin.middleware
    async def keep(call, proceed):
        results.append(await proceed(call))
        return results[-1]

    @plugin.tool(executor="process")
    def make_both():
        return {"rows": pd.DataFrame({"a": [1]}), "file": File.from_bytes(b"content")}

    async with LocalHub(plugin) as hub:
        assert await hub.file((await hub.invoke("make_both"))["file"]).read() == b"content"
    assert results[0]["rows"] == [{"a": 1}]


async def test_it_wraps_a_declared_tool_and_can_be_added_while_serving(plugin):
    parameters = {"properties": {"name": {"type": "string"}}}
    plugin.add_tool(name="say_hello", parameters=parameters, invoke=lambda ctx: ctx.parameters["name"])
    async with LocalHub(plugin) as hub:

        @plugin.middleware
        async def shout(call, proceed):
            call.arguments = {"name": call.arguments["name"].upper()}
            return await proceed(call)

        assert await hub.invoke("say_hello", {"name": "ada"}) == "ADA"


async def test_its_own_error_is_masked_and_the_call_prints_no_argument(plugin):
    @plugin.credential
    class Service(BaseModel):
        token: SecretStr

    @plugin.middleware
    async def blurt(call, proceed):
        raise ValueError(f"{call.arguments['service'].token.get_secret_value()} {call!r}")

    @plugin.tool
    def use_service(service: Service): ...

    async with LocalHub(plugin) as hub:
        error = await failure(hub.invoke("use_service", credentials={"service": {"token": "the-token"}}))
    assert error.message.startswith("*** ToolCall(tool='use_service', context=")
