"""Everything below a door works with no Phoenix, no Hub and no network."""

import asyncio
import os

from pydantic import BaseModel, SecretStr
from support.direct_door import DirectDoor

from atomemo import Batch, Context, File


async def test_every_placement_answers_through_a_door_with_no_socket(plugin):
    @plugin.tool
    async def on_loop(number: int):
        return number + 1

    @plugin.tool
    def on_thread(number: int):
        return number + 1

    @plugin.tool(batch=Batch(max_wait_ms=1))
    def in_batch(number: list[int]):
        return [each + 1 for each in number]

    plugin.add_tool(name="in_worker", invoke=lambda ctx: os.getpid(), executor="process")
    async with DirectDoor().serving(plugin) as door:
        for tool in ("on_loop", "on_thread", "in_batch"):
            assert (await door.call(tool, {"number": "1"}))["data"] == 2
        assert (await door.call("in_worker"))["data"] != os.getpid()


async def test_the_door_supplies_the_store_and_the_hub(plugin):
    @plugin.tool
    def shout_file(file: File):
        return File.from_bytes(file.read_sync().upper())

    @plugin.tool
    async def ask_hub(ctx: Context):
        await ctx.hub.call("quota")

    async with DirectDoor().serving(plugin) as door:
        door.store.contents["given"] = b"quiet"
        answer = await door.call("shout_file", {"file": {"__type__": "file_ref", "res_key": "given"}})
        assert door.store.contents[answer["data"]["res_key"]] == b"QUIET"
        assert "this door has none" in (await door.call("ask_hub"))["error"]["message"]


async def test_admission_deadlines_and_masking_are_not_the_doors_work(plugin):
    @plugin.credential
    class Service(BaseModel):
        token: SecretStr

    @plugin.tool(timeout=0.05)
    async def never_end():
        await asyncio.Future()

    @plugin.tool
    def quote_token(service: Service):
        raise ValueError(service.token.get_secret_value())

    async with DirectDoor().serving(plugin) as door:
        assert (await door.call("no_such_tool"))["error"]["code"] == "sdk:tool_not_found"
        assert (await door.call("never_end"))["error"]["code"] == "sdk:timeout"
        error = (await door.call("quote_token", credentials={"service": {"token": "the-token"}}))["error"]
        assert error == {"code": "sdk:exception", "name": "ValueError", "message": "***"}
