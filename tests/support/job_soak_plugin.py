"""The plugin of the job soak, which records each run. It is a TARGET, and imports nothing of the tests."""

import asyncio
import os
import time

from atomemo import Plugin

plugin = Plugin("soak-plugin", shutdown_timeout=0.2)
runs = os.open("runs.txt", os.O_WRONLY | os.O_APPEND | os.O_CREAT)


def record(label):
    os.write(runs, f"{label}\n".encode())


async def run_on_loop(label: str, seconds: float, padding: str = "") -> str:
    record(label)
    await asyncio.sleep(seconds)
    return label + padding


def run_on_thread(label: str, seconds: float, padding: str = "") -> str:
    record(label)
    time.sleep(seconds)
    return label + padding


# They have few slots, so that a burst has to wait in the queue.
plugin.tool(name="on_loop", max_concurrency=12)(run_on_loop)
plugin.tool(name="on_thread", max_concurrency=12)(run_on_thread)
plugin.tool(name="is_idempotent", max_concurrency=12, idempotent=True)(run_on_loop)
plugin.tool(name="is_read_only", max_concurrency=12, read_only=True)(run_on_thread)
