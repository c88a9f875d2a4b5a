"""`executor="process"`: workers of our own, each of which can be killed without harm to the others."""

import asyncio
import contextlib
import multiprocessing
import os
import signal
import socket
import sys
import threading
from collections import OrderedDict, deque
from multiprocessing.connection import Connection
from typing import Any

import loky
from loky.backend import get_context

from ... import _core
from ..._base.call_folder import folder_path, remove_folder
from ..._base.errors import DefinitionError
from ..._base.log_output import authors_folder, show_authors_logs, show_logs
from ..._base.tasks import Tasks
from ..._base.threads import in_thread, settle
from ..outcome import crash
from . import worker
from .backend import Backend, check_installed
from .worker import Bundle, Job, Sealed

LIFESPAN_END_SECONDS = 5.0
LIFE_CHECK_SECONDS = 1.0
MAX_SMALL_REPLY_BYTES = 4 << 10
"""A reply of this size arrives in one piece, so the event loop can read it."""
_LARGE_REPLY_FOLLOWS = "a large reply follows"


def _serve(connection: Connection, plugin_process_id: int, start_method: str | None, logged_folder: str | None) -> None:
    """A worker's whole life: a bundle, then jobs, then `None`."""
    if sys.platform != "win32":
        os.setsid()  # Its own process group, so that killing it also ends what a tool has started.
    worker.ignore_signal(signal.SIGINT)
    worker.ignore_signal(signal.SIGTERM)
    multiprocessing.set_start_method(start_method, force=True)  # A tool's spawned child would not know loky's.
    _core.end_with_process(plugin_process_id)
    if logged_folder is not None:
        show_logs()
        show_authors_logs(logged_folder)
    own_id = os.getpid()
    with contextlib.suppress(EOFError, OSError):
        bundle = connection.recv()
        connection.send(worker.install(bundle))
        while (job := connection.recv()) is not None:
            outcomes = worker.run(job)
            if os.getpid() != own_id:  # A tool's forked child has come back here.
                os._exit(0)
            if len(outcomes.content) > MAX_SMALL_REPLY_BYTES:
                connection.send(_LARGE_REPLY_FOLLOWS)
            connection.send(outcomes)
            del job, outcomes
        worker.uninstall(bundle.token)
        sys.stdout.flush()
        connection.send(None)


def _room_in(connection: Connection) -> int:
    """How many bytes can surely be sent without waiting for the worker. No loop can watch a pipe on Windows."""
    if sys.platform == "win32":
        return 0
    with socket.socket(fileno=os.dup(connection.fileno())) as duplicate:
        room = duplicate.getsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF) // 3
    os.set_blocking(connection.fileno(), True)  # A default timeout for sockets would have changed that.
    return room


class _Died(Exception):
    """The worker ended before it replied."""


class _Process:
    """One worker process. loky starts it, because that does not run the author's `__main__` again."""

    def __init__(self, bundle: Bundle) -> None:
        context = get_context("loky")
        self._connection, workers_end = context.Pipe()
        self._room = _room_in(self._connection)
        arguments = (workers_end, os.getpid(), multiprocessing.get_start_method(allow_none=True), authors_folder())
        self._process = context.Process(
            target=_serve, args=arguments, name="atomemo-worker", env={worker.SECRET_KEY_VARIABLE: ""}
        )
        self._process.start()
        workers_end.close()
        self._reaping = threading.Lock()
        self._last_job_key: str | None = None
        self.loaded = asyncio.ensure_future(self._load(bundle))

    async def _load(self, bundle: Bundle) -> DefinitionError | None:
        try:
            check_installed(await self.ask(bundle))
        except _Died as death:
            return DefinitionError(f"A worker died while it loaded the plugin{death}.")
        except DefinitionError as error:
            return error
        return None

    @property
    def is_usable(self) -> bool:
        return self._is_alive() and not (self.loaded.done() and self.loaded.result() is not None)

    def send_if_small(self, job: Job) -> None:
        """Send a job from the event loop, if that cannot block. `run` must follow."""
        if len(job.arguments.content) < self._room:
            self._last_job_key = job.key
            with contextlib.suppress(OSError):  # The worker has died, which `run` finds out.
                self._connection.send(job)

    def has_been_sent(self, job: Job) -> bool:
        return self._last_job_key == job.key

    async def run(self, job: Job) -> Any:
        """Return the reply to a job. The event loop reads a small, prompt one, which saves two thread switches."""
        if not self.has_been_sent(job):
            self._last_job_key = job.key
            return await self.ask(job)
        try:
            reply = self._connection.recv() if await self._replies_soon() else None
        except (EOFError, OSError):
            raise _Died(await in_thread(self._exit_status)) from None
        return reply if isinstance(reply, Sealed) else await in_thread(self._receive)

    async def _replies_soon(self) -> bool:
        loop = asyncio.get_running_loop()
        descriptor = self._connection.fileno()
        is_readable: asyncio.Future[bool] = loop.create_future()
        loop.add_reader(descriptor, settle, is_readable, True)
        timer = loop.call_later(LIFE_CHECK_SECONDS, settle, is_readable, False)
        try:
            return await is_readable
        finally:
            timer.cancel()
            loop.remove_reader(descriptor)
            os.set_blocking(descriptor, True)  # uvloop changes that.

    async def ask(self, message: Bundle | Job | None) -> Any:
        return await in_thread(self._exchange, message)

    def _exchange(self, message: object) -> Any:
        try:
            self._connection.send(message)
        except OSError:
            raise _Died(self._exit_status()) from None
        return self._receive()

    def _receive(self) -> Any:
        with contextlib.suppress(EOFError, OSError):
            # A child of the worker may hold the pipe open after the worker's death.
            while self._is_alive():
                if self._connection.poll(LIFE_CHECK_SECONDS):
                    reply = self._connection.recv()
                    if reply != _LARGE_REPLY_FOLLOWS:
                        return reply
        raise _Died(self._exit_status())

    def _is_alive(self) -> bool:
        with self._reaping:
            return bool(self._process.is_alive())

    def _exit_status(self) -> str:
        with self._reaping:
            self._process.join(LIFE_CHECK_SECONDS)
        code = self._process.exitcode
        if code is None:
            return ""
        return f" ({signal.Signals(-code).name})" if -code in signal.valid_signals() else f" (exit status {code})"

    async def kill(self) -> None:
        self.loaded.cancel()
        if sys.platform == "win32":
            self._process.terminate()
        else:
            with contextlib.suppress(ProcessLookupError, PermissionError):
                os.killpg(self._process.pid, signal.SIGKILL)
            if self._is_alive():  # It had no group of its own yet.
                os.kill(self._process.pid, signal.SIGKILL)
        await in_thread(self._clean_up)

    def _clean_up(self) -> None:
        """Remove what the worker has left. A worker that is killed or dies cannot remove its call's folder."""
        self._exit_status()
        if self._last_job_key is not None:
            remove_folder(folder_path(self._last_job_key))


class ProcessPool(Backend):
    def __init__(self, bundle: Bundle, size: int | None) -> None:
        self._bundle = bundle
        self._size = size or loky.cpu_count()
        self._all: set[_Process] = set()
        self._idle: deque[_Process] = deque()
        self._waiting: OrderedDict[asyncio.Future[_Process], Job] = OrderedDict()
        """The jobs that have no worker yet, each under the future that is to get one."""
        self._replacing = Tasks()

    async def start(self) -> None:
        for process in [self._spawn() for _ in range(self._size)]:
            if error := await process.loaded:
                raise error
            self._pass_on(process)

    async def run(self, job: Job) -> Sealed:
        process = await self._worker_for(job)
        try:
            if not process.has_been_sent(job):
                if not process.is_usable:  # It died or failed to load while it was idle, and the cause may be gone.
                    self._replacing.start(self._discard(process))
                    process = self._spawn()
                if error := await asyncio.shield(process.loaded):
                    raise crash(str(error))
                process.send_if_small(job)
            outcomes: Sealed = await process.run(job)
        except BaseException as error:
            self._replacing.start(self._replace(process))
            if isinstance(error, _Died):
                raise crash(f"The worker process died during the call{error}.") from None
            raise
        self._pass_on(process)
        return outcomes

    async def _worker_for(self, job: Job) -> _Process:
        if self._idle:
            return self._idle.popleft()
        turn: asyncio.Future[_Process] = asyncio.get_running_loop().create_future()
        self._waiting[turn] = job
        try:
            return await turn
        except asyncio.CancelledError:
            self._waiting.pop(turn, None)
            if not turn.cancelled():
                self._replacing.start(self._replace(turn.result()))
            raise

    def _pass_on(self, process: _Process) -> None:
        """Give a free worker to the job that has waited longest, or keep it for the next one.

        The job is sent from here, because the worker would be idle until the loop came to the job's own task.
        """
        while self._waiting:
            turn, job = self._waiting.popitem(last=False)
            if not turn.cancelled():
                if process.is_usable and process.loaded.done():
                    process.send_if_small(job)
                return turn.set_result(process)
        self._idle.append(process)

    def _spawn(self) -> _Process:
        process = _Process(self._bundle)
        self._all.add(process)
        return process

    async def _discard(self, process: _Process) -> None:
        await process.kill()
        self._all.discard(process)

    async def _replace(self, process: _Process) -> None:
        await self._discard(process)
        with contextlib.suppress(OSError):  # The next call finds the dead one, and tries again.
            process = self._spawn()
            await asyncio.shield(process.loaded)
        self._pass_on(process)

    async def close(self) -> None:
        await self._replacing.cancel()
        idle = list(self._idle)
        self._idle.clear()
        try:
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(LIFESPAN_END_SECONDS):
                    await asyncio.gather(*(process.ask(None) for process in idle), return_exceptions=True)
        finally:
            await asyncio.gather(*(process.kill() for process in self._all))
