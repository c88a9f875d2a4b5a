"""A server in a process of its own, whose memory is watched. It needs Linux's /proc."""

import asyncio
import re
import zlib
from pathlib import Path

import httpx
import pytest

from .processes import write_plugin

MB = 1_000_000
needs_proc = pytest.mark.skipif(not Path("/proc/self/status").exists(), reason="Memory is read from /proc.")

TOOLS = """
    import threading
    from typing import Annotated

    import polars as pl
    from pydantic import BaseModel, SecretStr

    may_end = threading.Event()
    kept = []

    class Sale(BaseModel):
        city: str
        revenue: float

    class Options(BaseModel):
        is_urgent: bool = False

    @plugin.tool
    async def say_hello() -> str:
        return "hello"

    @plugin.tool
    async def let_go() -> None:
        may_end.set()

    @plugin.tool
    def hold_text(text: str, seconds: float = 60) -> int:
        may_end.wait(seconds)
        return len(text)

    @plugin.tool
    def hold_table(table: Annotated[pl.DataFrame, FromFile()], seconds: float = 60) -> int:
        may_end.wait(seconds)
        return len(table)

    @plugin.tool
    def hold_file(file: File, seconds: float = 60) -> int:
        content = file.read_sync()
        may_end.wait(seconds)
        return len(content)

    @plugin.tool
    async def read_in_turn(files: list[File]) -> list[int]:
        return [len(await file.read()) for file in files]

    @plugin.tool
    def make_text(size: int) -> str:
        return "x" * size

    @plugin.tool
    async def make_text_on_loop(size: int) -> str:
        return "x" * size

    @plugin.tool
    def make_sound(size: int) -> File:
        return File.from_bytes(b"x" * size, "sound.wav")

    @plugin.tool
    async def make_sound_on_loop(size: int) -> File:
        return File.from_bytes(b"x" * size, "sound.wav")

    @plugin.tool
    def count_objects(objects: list[dict]) -> int:
        return len(objects)

    @plugin.tool
    def count_options(options: list[Options]) -> int:
        return len(options)

    @plugin.tool
    def fail_with_secret(objects: list, password: SecretStr, size: int) -> None:
        kept.append(b"x" * size)
        raise ValueError(password.get_secret_value())

    @plugin.tool
    def add_numbers(numbers: list[int]) -> int:
        return sum(numbers)

    @plugin.tool
    def count_sales(sales: list[Sale]) -> int:
        return len(sales)

    @plugin.tool
    def count_rows(rows: pl.DataFrame) -> int:
        return len(rows)
"""


def endless_gzip():
    """An answer for `WebServer.on`: 64 GB of zeros, which for any test never ends."""
    packer = zlib.compressobj(wbits=31)
    head, block = [packer.compress(bytes(16 * MB)) + packer.flush(zlib.Z_FULL_FLUSH) for _ in range(2)]
    return 200, head + block * 4000, {"Content-Encoding": "gzip"}


class WatchedServer:
    def __init__(self, process, url):
        self.process, self.url = process, url
        self.http = httpx.AsyncClient(base_url=url, trust_env=False, timeout=110, limits=httpx.Limits())
        self.at_start = self.resident

    @classmethod
    async def start(cls, processes, arguments="", **env):
        write_plugin(TOOLS, arguments=f'"test-plugin", {arguments}')
        command = ("-m", "atomemo", "serve", "main.py", "--port", "0")
        process = await processes.python(*command, ATOMEMO_ALLOW_HOSTS="127.0.0.1", **env)
        return cls(process, await process.says(r"serving on (http://127.0.0.1:\d+)"))

    def _memory(self, field):
        status = Path(f"/proc/{self.process.process.pid}/status").read_text()
        return int(re.search(rf"{field}:\s+(\d+) kB", status)[1]) * 1024

    @property
    def resident(self):
        return self._memory("VmRSS")

    @property
    def peak(self):
        return self._memory("VmHWM")

    async def call(self, tool, /, **parameters):
        return await self.http.post(f"/tools/{tool}", json=parameters)

    async def within(self, cap, call):
        """Awaits a call, and fails as soon as the server's own memory has passed `cap`. Code and mapped files aside."""
        task = asyncio.ensure_future(call)
        while not task.done():
            await asyncio.wait([task], timeout=0.02)
            assert self.peak - self._memory("RssFile") <= cap
        return task.result()

    async def load(self):
        """The probe has no figures while Python is too busy to give them, so it is asked again."""
        async with asyncio.timeout(100):
            while not (plugins := (await self.http.get("/readyz")).json()["plugins"]):
                await asyncio.sleep(0.05)
        (stats,) = plugins.values()
        return stats

    async def until_arrived(self, count, calls=()):
        """Waits until `count` calls are running, waiting or answered. One of `calls` may be refused unread."""
        async with asyncio.timeout(100):
            while True:
                load = await self.load()
                ended = sum(call.done() for call in calls) if calls else load["total"]
                if load["in_flight"] + load["queued"] + ended >= count:
                    return load
                await asyncio.sleep(0.05)

    async def settled(self, allowance):
        """Returns what it holds beyond its start, as soon as that is within `allowance`, or after a minute."""
        for _ in range(600):
            if self.resident - self.at_start <= allowance:
                break
            await asyncio.sleep(0.1)
        return self.resident - self.at_start
