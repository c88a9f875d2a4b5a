"""Everything below a door works with no Phoenix and no Hub."""

import asyncio
import contextlib
import json
import os

import httpx
from pydantic import BaseModel, SecretStr

from atomemo import Batch, Context, File


@contextlib.contextmanager
def serving(plugin):
    with (
        plugin.start_server(port=0) as server,
        httpx.Client(base_url=server.url, trust_env=False, timeout=60) as client,
    ):
        yield client


def call(client, tool, parameters=None, **options):
    return client.post(f"/tools/{tool}", json=parameters or {}, **options).json()


def test_every_placement_answers_through_a_door_with_no_hub(plugin):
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
    with serving(plugin) as client:
        for tool in ("on_loop", "on_thread", "in_batch"):
            assert call(client, tool, {"number": "1"})["data"] == 2
        assert call(client, "in_worker")["data"] != os.getpid()


def test_the_door_supplies_the_store_and_the_hub(plugin):
    @plugin.tool
    def shout_file(file: File):
        return File.from_bytes(file.read_sync().upper())

    @plugin.tool
    async def ask_hub(ctx: Context):
        await ctx.hub.call("quota")

    with serving(plugin) as client:
        given = client.post("/files?filename=given.txt", content=b"quiet").json()
        answer = call(client, "shout_file", {"file": given})
        assert client.get(answer["data"]["url"]).content == b"QUIET"
        assert "ctx.hub and ctx.llm need the Hub" in call(client, "ask_hub")["error"]["message"]


def test_admission_deadlines_and_masking_are_not_the_doors_work(plugin):
    @plugin.credential
    class Service(BaseModel):
        token: SecretStr

    @plugin.tool(timeout=0.05)
    async def never_end():
        await asyncio.Future()

    @plugin.tool
    def quote_token(service: Service):
        raise ValueError(service.token.get_secret_value())

    with serving(plugin) as client:
        assert call(client, "no_such_tool")["error"]["code"] == "sdk:tool_not_found"
        assert call(client, "never_end")["error"]["code"] == "sdk:timeout"
        headers = {"Atomemo-Credentials": json.dumps({"service": {"token": "the-token"}})}
        error = call(client, "quote_token", headers=headers)["error"]
        assert error == {"code": "sdk:exception", "name": "ValueError", "message": "***"}
