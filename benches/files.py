"""The memory that moving a large file adds. The local Hub's store is in the same process, and counts too."""

import asyncio
import multiprocessing
import tempfile
from pathlib import Path

from atomemo import Context, File, Plugin
from atomemo.testing import LocalHub

from .measure import print_table

SIZE = 1 << 30
WAYS = {"upload": "Upload from disk", "save": "Upload, then `save`", "read": "Upload, then `read` (for comparison)"}


def run() -> None:
    with multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as pool:
        rows = ([title, pool.apply(added_megabytes, [way])] for way, title in WAYS.items())
        print_table("A 1 GiB file", ["Way", "Peak memory added, MB"], rows)


def added_megabytes(way: str) -> float:
    plugin = Plugin("bench-plugin")

    @plugin.tool
    async def move_file(path: str, ctx: Context) -> int | None:
        file = await ctx.files.upload(await asyncio.to_thread(File.from_path, path))
        if way == "save":
            return (await file.save(f"{path}.copy")).stat().st_size
        return len(await file.read()) if way == "read" else file.size

    async def measure(path: Path) -> float:
        async with LocalHub(plugin) as hub:
            before = _peak_megabytes()
            if await hub.invoke("move_file", {"path": path}) != SIZE:
                raise RuntimeError("The file did not arrive whole.")
            return _peak_megabytes() - before

    with tempfile.TemporaryDirectory() as folder, open(Path(folder, "large"), "wb") as large:
        large.truncate(SIZE)
        return asyncio.run(measure(Path(large.name)))


def _peak_megabytes() -> float:
    status = Path("/proc/self/status").read_text()
    return int(status.partition("VmHWM:")[2].split()[0]) / 1024
