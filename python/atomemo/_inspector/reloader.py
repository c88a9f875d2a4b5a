"""Running the plugin in a process of its own, again after every save."""

import asyncio
import contextlib
import os
import sys
from collections import deque
from collections.abc import Callable, Mapping, Sequence

import watchfiles

STOP_SECONDS = 3.0
KEPT_LINES = 60
_WATCHED = (".py", ".env", "manifest.json", "pyproject.toml")


class _SourceFilter(watchfiles.DefaultFilter):
    def __init__(self, folder: str, targets: Sequence[str]) -> None:
        super().__init__()
        self._folder = folder
        self._targets = tuple(os.path.basename(each) for each in targets[:1])

    def __call__(self, change: watchfiles.Change, path: str) -> bool:
        # Relative, so that a project is not ignored for lying under a folder such as .venv.
        return path.endswith(_WATCHED + self._targets) and super().__call__(change, os.path.relpath(path, self._folder))


class Reloader:
    """Runs the plugin in a process, and restarts it at each save.

    A fresh process leaves no stale module or thread behind, and a crash of the plugin spares the page.
    """

    def __init__(
        self,
        arguments: Sequence[str],
        folder: str,
        environment: Mapping[str, str],
        *,
        on_output: Callable[[str], None],
        on_start: Callable[[], None] = lambda: None,
        on_exit: Callable[[str], None] = lambda output: None,
    ) -> None:
        self._arguments = arguments
        self._folder = folder
        self._environment = environment
        self._on_output = on_output
        self._on_start = on_start
        self._on_exit = on_exit

    async def run(self) -> None:
        source_filter = _SourceFilter(self._folder, self._arguments)
        saves = watchfiles.awatch(self._folder, watch_filter=source_filter, ignore_permission_denied=True)
        serving = asyncio.create_task(self._serve())
        try:
            async for changes in saves:
                names = sorted({os.path.relpath(path, self._folder) for _, path in changes})
                self._on_output(f"Reloading: {', '.join(names[:5])} changed")
                self._forget_bytecode([path for _, path in changes])
                await _cancel(serving)
                serving = asyncio.create_task(self._serve())
        finally:
            await _cancel(serving)

    @staticmethod
    def _forget_bytecode(paths: Sequence[str]) -> None:
        """Removes the files' cached bytecode.

        Python trusts it if the source's size and second are the same, as after two quick saves.
        """
        from importlib.util import cache_from_source

        for path in paths:
            with contextlib.suppress(OSError):
                os.remove(cache_from_source(path))

    async def _serve(self) -> None:
        self._on_start()
        process = await asyncio.create_subprocess_exec(
            *(sys.executable, "-u", "-m", "atomemo", "run", "--verbose", *self._arguments),
            env={**os.environ, "PYTHONIOENCODING": "utf-8", **self._environment},
            stdin=asyncio.subprocess.DEVNULL,
            stdout=asyncio.subprocess.PIPE,
            stderr=asyncio.subprocess.STDOUT,
        )
        recent: deque[str] = deque(maxlen=KEPT_LINES)
        reading = asyncio.create_task(self._read(process, recent))
        try:
            await process.wait()
            await asyncio.wait([reading], timeout=1)
            self._on_exit("\n".join(recent) or f"The plugin ended with status {process.returncode}.")
            self._on_output("The plugin has stopped. Save a file to start it again.")
        finally:
            with contextlib.suppress(ProcessLookupError):
                process.terminate()
                await asyncio.wait([asyncio.ensure_future(process.wait())], timeout=STOP_SECONDS)
                process.kill()
            await asyncio.wait([reading], timeout=1)
            reading.cancel()

    async def _read(self, process: asyncio.subprocess.Process, recent: deque[str]) -> None:
        assert process.stdout is not None
        unfinished = b""
        while chunk := await process.stdout.read(65536):
            *lines, unfinished = (unfinished + chunk).split(b"\n")
            if len(unfinished) > 65536:
                lines = [*lines, unfinished]
                unfinished = b""
            for line in lines:
                recent.append(line.decode(errors="replace").rstrip("\r"))
                if not recent[-1].endswith("A second signal exits at once."):
                    self._on_output(recent[-1])


async def _cancel(task: "asyncio.Task[None]") -> None:
    task.cancel()
    await asyncio.wait([task])
