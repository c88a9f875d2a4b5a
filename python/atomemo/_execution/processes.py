"""`executor="process"`."""

import asyncio
import contextlib
import os
import re
from collections.abc import Sequence
from concurrent.futures import BrokenExecutor

import loky

from .. import _core
from .._base.errors import DefinitionError
from .._base.tasks import Tasks
from .._base.threads import in_thread, wait_for
from . import worker_side
from .backend import Backend, check_installed
from .outcome import crash
from .worker_side import Bundle, Job, Sealed

LIFESPAN_END_SECONDS = 5.0
# loky restarts a worker that has grown by 300 MB, which a model does.
_ENVIRONMENT = {"LOKY_MAX_MEMORY_LEAK_SIZE": str(1 << 60)}


class _Process:
    """A pool of one: when a worker dies or is killed, a pool fails all of its tasks."""

    def __init__(self, bundle: Bundle) -> None:
        self.pool = loky.ProcessPoolExecutor(
            1, initializer=worker_side.prepare_pool_process, initargs=(os.getpid(),), env=_ENVIRONMENT
        )
        self._installed = self.pool.submit(worker_side.install, bundle)

    async def wait_until_ready(self) -> None:
        try:
            check_installed(await wait_for(self._installed))
        except BrokenExecutor as error:
            raise DefinitionError(f"A worker died while it loaded the plugin{_exit_status(error)}.") from None

    async def kill(self) -> None:
        await in_thread(lambda: self.pool.shutdown(kill_workers=True))


class ProcessPool(Backend):
    def __init__(self, bundle: Bundle, size: int | None) -> None:
        self._bundle, self._size = bundle, size or loky.cpu_count()
        self._all: set[_Process] = set()
        self._idle: asyncio.Queue[_Process] = asyncio.Queue()
        self._replacing = Tasks()
        self._is_closed = False

    async def start(self) -> None:
        self._all = {_Process(self._bundle) for _ in range(self._size)}
        for process in self._all:
            await process.wait_until_ready()
            self._idle.put_nowait(process)

    async def run(self, job: Job, calls: Sequence[_core.Call]) -> Sealed:
        while True:
            process = await self._idle.get()
            try:
                await process.wait_until_ready()
                try:
                    running = process.pool.submit(worker_side.run, job)
                except BrokenExecutor:  # It died while idle, so this call has not run.
                    self._replacing.start(self._replace(process))
                    continue
                outcomes: Sealed = await wait_for(running)
            except BaseException as error:
                self._replacing.start(self._replace(process))
                if isinstance(error, BrokenExecutor):
                    raise crash(f"The worker process died during the call{_exit_status(error)}.") from None
                raise crash(str(error)) if isinstance(error, DefinitionError) else error from None
            self._idle.put_nowait(process)
            return outcomes

    async def _replace(self, process: _Process) -> None:
        await process.kill()
        self._all.discard(process)
        if not self._is_closed:
            self._all.add(process := _Process(self._bundle))
            with contextlib.suppress(DefinitionError):  # The call that gets this worker reports it.
                await process.wait_until_ready()
            self._idle.put_nowait(process)

    async def close(self) -> None:
        self._is_closed = True
        await self._replacing.cancel()
        idle = [self._idle.get_nowait() for _ in range(self._idle.qsize())]
        try:
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(LIFESPAN_END_SECONDS):
                    await asyncio.gather(*map(self._end, idle))
        finally:
            await asyncio.gather(*(process.kill() for process in self._all))

    async def _end(self, process: _Process) -> None:
        with contextlib.suppress(BrokenExecutor):
            await wait_for(process.pool.submit(worker_side.uninstall, self._bundle.token))


def _exit_status(error: BaseException) -> str:
    status = re.search(r"exit codes of the workers are \{(.*?)\}", str(error))
    return f" ({status[1]})" if status else ""
