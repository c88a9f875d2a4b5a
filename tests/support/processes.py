"""Plugins and commands in processes of their own."""

import asyncio
import contextlib
import os
import re
import signal
import subprocess
import sys
import textwrap
from pathlib import Path

from .changes import PATIENCE_SECONDS, Changes

PRELUDE = """\
import asyncio, os, sys, time
from atomemo import *

def print(*words):  # In one write, so that other threads and processes cannot split a line.
    sys.stdout.write(" ".join(map(str, words)) + "\\n")

"""


def write(path, text):
    path = Path(path)
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(textwrap.dedent(text), "utf-8")
    return path


def write_plugin(body, path="main.py", arguments='"test-plugin"'):
    main = '\nif __name__ == "__main__":\n    plugin.run()\n'
    return write(path, f"{PRELUDE}plugin = Plugin({arguments})\n{textwrap.dedent(body)}{main}")


def python(*arguments, env=None, **options):
    options = {"capture_output": True, "text": True, "timeout": 100, **options}
    stdin = {} if "input" in options else {"stdin": subprocess.DEVNULL}
    return subprocess.run([sys.executable, *map(str, arguments)], env=os.environ | (env or {}), **stdin, **options)


def atomemo(*arguments, **options):
    return python("-m", "atomemo", *arguments, **options)


class Process:
    def __init__(self, process):
        self.process, self.output = process, ""
        self._changes = Changes()
        self.reading = asyncio.create_task(self._read())

    async def _read(self):
        while chunk := await self.process.stdout.read(65536):
            self.output += chunk.decode(errors="replace")
            self._changes.notify()
        self._changes.notify()

    async def says(self, pattern, times=1):
        """Returns the last of the matches."""
        with contextlib.suppress(TimeoutError):
            await self._changes.until(lambda: len(re.findall(pattern, self.output)) >= times or self.reading.done())
        matches = re.findall(pattern, self.output)
        assert len(matches) >= times, f"{pattern!r} is not in:\n{self.output}"
        return matches[-1]

    def signal(self, number=signal.SIGTERM):
        self.process.send_signal(number)

    async def status(self):
        """Waits for the end of the process and of its output."""
        done, _ = await asyncio.wait([asyncio.ensure_future(self.process.wait())], timeout=PATIENCE_SECONDS)
        assert done, f"It is still running:\n{self.output}"
        await asyncio.wait([self.reading], timeout=5)
        return self.process.returncode


class Processes:
    """Each starts in a process group of its own, which ends with the test."""

    def __init__(self):
        self._started = []

    async def __aenter__(self):
        return self

    async def __aexit__(self, *_):
        for each in self._started:
            with contextlib.suppress(ProcessLookupError):
                os.killpg(each.process.pid, signal.SIGKILL)
            await each.status()
            print(each.output[-2000:])

    async def python(self, *arguments, **env):
        process = await asyncio.create_subprocess_exec(
            *(sys.executable, "-u", *map(str, arguments)),
            env=os.environ | env,
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            start_new_session=True,
        )
        self._started.append(Process(process))
        return self._started[-1]

    async def plugin(self, hub, body, arguments='"test-plugin"', **env):
        """Returns once it serves `hub`."""
        process = await self.python(write_plugin(body, arguments=arguments), **{"HUB_WS_URL": hub.url, **env})
        await process.says("is serving on")
        return process
