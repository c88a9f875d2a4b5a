"""The echo tool with `BENCH_SLOTS` slots, and one that tells when it has ended."""

import asyncio
import os
import time

from atomemo import Plugin

plugin = Plugin("bench-plugin")


@plugin.tool(max_concurrency=int(os.environ["BENCH_SLOTS"]))
async def echo_text(text: str, times: int = 1) -> dict[str, str]:
    return {"text": text * times}


@plugin.tool
async def tell_end(seconds: float) -> float:
    await asyncio.sleep(seconds)
    return time.time()
