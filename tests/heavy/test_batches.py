import asyncio

import numpy as np
import pytest
from pydantic import BaseModel
from support.calls import failure, form_of

from atomemo import Batch, DefinitionError, Plugin, ToolError
from atomemo.testing import LocalHub

WHEN_FULL = Batch(max_size=3, max_wait_ms=600_000)


def test_the_form_shows_one_item():
    def embed(text: list[str]): ...

    assert form_of(embed, batch=Batch())["text"]["type"] == "string"
    with pytest.raises(DefinitionError, match=r"list\["):
        form_of(lambda text: None, batch=Batch())


async def test_each_call_is_validated_and_answered_by_itself(plugin):
    batches = []

    @plugin.tool(batch=WHEN_FULL)
    def invert(number: list[int]):
        batches.append(number)
        return [np.float32(1 / each) if each else ToolError("Zero", "math") for each in number]

    async with LocalHub(plugin) as hub:
        calls = (hub.invoke("invert", {"number": number}) for number in (2, "two", 0, "4"))
        half, invalid, zero, quarter = await asyncio.gather(*calls, return_exceptions=True)
    assert (half, invalid.code, zero.code, quarter) == (0.5, "sdk:invalid_parameter", "math", 0.25)
    assert batches == [[2, 0, 4]]


async def test_users_and_differing_parameters_never_share_a_batch(plugin):
    @plugin.credential
    class Service(BaseModel):
        token: str

    @plugin.tool(batch=WHEN_FULL)
    async def list_batch(label: list[str], service: Service, scale: int):
        return ["".join(label)] * len(label)

    groups = {"a": ("t1", "o1", 1), "b": ("t2", "o1", 1), "c": ("t1", "o2", 1), "d": ("t1", "o1", 2)}
    async with LocalHub(plugin) as hub:

        def call(label, token, organization, scale):
            user = {"credentials": {"service": {"token": token}}, "context": {"organization_id": organization}}
            parameters = {"label": label, "scale": scale}
            return hub.request("invoke_tool", {"tool_name": "list_batch", "parameters": parameters, **user})

        results = await asyncio.gather(*(call(label, *groups[label]) for label in "abcd" * 3))
    assert results == ["aaa", "bbb", "ccc", "ddd"] * 3


async def test_a_wrong_number_of_results(plugin):
    @plugin.tool(batch=Batch(max_wait_ms=1))
    def lose_all(text: list[str]):
        return []

    async with LocalHub(plugin) as hub:
        assert "1 calls returned 0 results" in (await failure(hub.invoke("lose_all", {"text": "a"}))).message


async def test_a_call_that_timed_out_is_left_out(plugin):
    @plugin.tool(batch=WHEN_FULL, timeout=0.5)
    def list_batch(text: list[str]):
        return [text] * len(text)

    async with LocalHub(plugin) as hub:
        assert (await failure(hub.invoke("list_batch", {"text": "late"}))).code == "sdk:timeout"
        results = await asyncio.gather(*(hub.invoke("list_batch", {"text": text}) for text in "ab"))
    assert results == [["a", "b"]] * 2


@pytest.mark.parametrize(("of_plugin", "of_tool", "warns"), [(64, 1, True), (2, None, True), (64, 4, False)])
async def test_a_limit_that_keeps_batches_small_gets_a_warning(caplog, of_plugin, of_tool, warns):
    plugin = Plugin("test-plugin", max_concurrency=of_plugin)

    @plugin.tool(batch=Batch(max_size=4), max_concurrency=of_tool)
    def double(number: list[int]):
        return [each * 2 for each in number]

    async with LocalHub(plugin):
        assert ("ThreadPoolExecutor(1)" in caplog.text) == warns
