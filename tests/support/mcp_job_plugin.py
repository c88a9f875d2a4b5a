"""A plugin with `job=True` tools, some under the names that the conformance suite calls. It is a TARGET."""

import asyncio
import os

import pandas as pd
from pydantic import BaseModel

from atomemo import Context, File, Plugin, ToolError

from .job_plugin import wait_at_the_gate


class Trained(BaseModel):
    label: str


def protocol_error_job() -> None:
    os._exit(1)


def build():
    plugin = Plugin("mcp-job-plugin", shutdown_timeout=0)

    @plugin.tool(job=True, max_concurrency=1)
    async def train_model(ctx: Context, label: str = "") -> Trained:
        ctx.progress(1, 2, "half")
        ctx.notice("Two rows were left out.")
        return Trained(label=await wait_at_the_gate(label))

    @plugin.tool(job=True)
    def make_report(count: int) -> dict:
        return {
            "rows": pd.DataFrame({"n": range(count)}),
            "file": File.from_bytes(b"made", "a.txt"),
            "text": "x" * count,
        }

    @plugin.tool
    async def greet(name: str) -> str:
        return f"Hello, {name}!"

    @plugin.tool(job=True)
    async def slow_compute(seconds: float, label: str = "") -> str:
        await asyncio.sleep(seconds / 4)
        return label

    @plugin.tool(job=True)
    async def failing_job() -> None:
        raise ToolError("The shop is closed.", "shop:closed")

    @plugin.tool(job=True)
    async def confirm_delete(filename: str) -> str:
        return filename

    return plugin
