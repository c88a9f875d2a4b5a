"""One plugin for every executor."""

import asyncio
import base64
import contextlib
import os
import select
import signal
from pathlib import Path

TOOLS = """
    from typing import Annotated
    import pandas as pd
    from pydantic import BaseModel, SecretStr

    @plugin.lifespan
    def load():
        print("loaded in", os.getpid())
        yield {"loaded_in": os.getpid()}
        print("unloaded in", os.getpid())

    @plugin.credential
    class Service(BaseModel):
        token: SecretStr

    @plugin.tool(executor=executor)
    def use_all(
        rows: pd.DataFrame, table: Annotated[pd.DataFrame, FromFile()], file: File, service: Service, ctx: Context
    ):
        assert ctx.state["loaded_in"] == os.getpid()
        token = service.token.get_secret_value()
        return [pd.concat([rows, table]), File.from_bytes(file.read_sync() + token.encode()), os.getpid()]

    @plugin.tool(executor=executor)
    async def refuse(service: Service):
        raise ToolError(f"No {service.token.get_secret_value()}", "my:code")

    @plugin.tool(executor=executor, batch=Batch(max_size=2, max_wait_ms=600_000))
    def list_batch(text: list[str]):
        return [text] * len(text)

    @plugin.tool(executor=executor)
    def wait_for_file(path: str):
        print("waiting in", os.getpid())
        while not os.path.exists(path):
            time.sleep(0.01)
        return os.getpid()
"""
CREDENTIALS = {"service": {"token": "the-token"}}


def in_memory(content):
    return {"__type__": "file_ref", "source": "mem", "content": base64.b64encode(content).decode()}


async def check_everything_crosses(phoenix, web, plugin_process):
    web.on("/upload", (200, ""))
    phoenix.hub_calls["get_upload_url"] = lambda data: {"presigned_url": f"{web.url}/upload", "res_key": "key"}
    parameters = {"rows": [{"a": 1}], "table": in_memory(b"a\n2"), "file": in_memory(b"with ")}
    rows, file, process_id = await phoenix.data("use_all", parameters, credentials=CREDENTIALS)
    assert (rows, file["res_key"], web.requests[0].body) == ([{"a": 1}, {"a": 2}], "key", b"with the-token")
    assert process_id != plugin_process.process.pid
    error = (await phoenix.call("refuse", credentials=CREDENTIALS))["error"]
    assert (error["code"], error["message"]) == ("my:code", "No ***")
    batch = [await phoenix.begin("list_batch", {"text": text}) for text in "ab"]
    assert [sorted((await phoenix.answer(each))["data"]) for each in batch] == [["a", "b"]] * 2
    assert len(phoenix.paths) == 1


async def check_ctrl_c_lets_a_call_finish(phoenix, process):
    """A terminal signals the whole process group, workers included."""
    running = await phoenix.begin("wait_for_file", {"path": "go"})
    await process.says("waiting in")
    os.killpg(process.process.pid, signal.SIGINT)
    await process.says("Shutting down")
    Path("go").touch()
    worker = (await phoenix.answer(running))["data"]
    assert (await process.status(), is_alive(worker), "Traceback" in process.output) == (0, False, False)


def is_alive(process_id):
    try:
        os.kill(process_id, 0)
    except ProcessLookupError:
        return False
    return True


async def wait_for_end_of(process_id):
    """For a process that is not our child."""
    with contextlib.suppress(ProcessLookupError):
        descriptor = os.pidfd_open(process_id)
        has_ended, _, _ = await asyncio.to_thread(select.select, [descriptor], [], [], 10)
        os.close(descriptor)
        if not has_ended:
            os.kill(process_id, signal.SIGKILL)
        assert has_ended
