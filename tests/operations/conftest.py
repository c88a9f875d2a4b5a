import contextlib

import httpx
import pytest
from support.processes import write_plugin

PLUGIN = """
import logging
from pathlib import Path

@plugin.lifespan
def count_starts():
    print("lifespan", os.getpid())
    yield
    print("ended", os.getpid())

@plugin.tool
async def process_id(secret_text: str = "") -> int:
    return os.getpid()

@plugin.tool
def make_file() -> File:
    return File.from_bytes(b"0123456789", "digits.txt")

@plugin.tool
async def wait_here(until_exists: str = "never") -> int:
    print("waiting", os.getpid())
    try:
        while not Path(until_exists).exists():
            await asyncio.sleep(0.01)
    except asyncio.CancelledError:
        print("cancelled", os.getpid())
        raise
    return os.getpid()

@plugin.tool(timeout=0.05)
async def too_slow():
    await asyncio.Future()

@plugin.tool
def refuse_it():
    logging.getLogger(__name__).info("the author's line")
    raise ToolError("no", "shop:" + "closed")
"""


@pytest.fixture
def start(processes):
    """Runs `atomemo serve`. Its `http` makes a new connection for each request."""
    with contextlib.ExitStack() as opened:

        async def start(*arguments, more="", port=0, **env):
            path = write_plugin(PLUGIN + more)
            server = await processes.python("-m", "atomemo", "serve", path, "--port", port, *arguments, **env)
            server.url = await server.says(r"is serving on (\S+)")
            limits = httpx.Limits(max_keepalive_connections=0)
            server.http = opened.enter_context(
                httpx.Client(base_url=server.url, limits=limits, trust_env=False, timeout=30)
            )
            return server

        yield start
