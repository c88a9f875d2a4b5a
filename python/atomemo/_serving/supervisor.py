"""`serve --workers`: several processes on one port, and the one that watches over them.

Each worker is the same command run again, so nothing is forked and each runs the lifespan once. It listens on a socket
of its own, among which the system spreads connections. The supervisor keeps the port bound and takes no calls.
"""

import asyncio
import contextlib
import fcntl
import os
import signal
import socket
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

from .._base.errors import ConfigError
from .._base.log import logger
from .._base.siblings import ALL_READY, Worker

FIRST_PAUSE_SECONDS = 0.1
LONGEST_PAUSE_SECONDS = 10.0
STEADY_SECONDS = 10.0
"""A worker that has lived this long is replaced at once."""
LONGEST_TEMPORARY_PATH = 64
"""In bytes. The workers' sockets lie below it, and a socket's whole path may have about 100."""


@contextlib.contextmanager
def reserved_port(host: str, port: int) -> Iterator[int]:
    """Yield a port that only sockets which ask to share it can listen on."""
    try:
        family, _, _, _, address = socket.getaddrinfo(host.strip("[]"), port, type=socket.SOCK_STREAM)[0]
        # Sharing would let a second server join the first in silence, so the port is first tried without it.
        with socket.create_server(address, family=family) as trial:
            address = trial.getsockname()
        holder = socket.socket(family)
        holder.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        holder.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEPORT, 1)
        holder.bind(address)
    except OSError as error:
        raise ConfigError(f"Cannot listen on {host}:{port}: {error}. Choose another port.") from None
    with holder:
        yield holder.getsockname()[1]


def supervise(total: int, port: int) -> int:
    """Run this process's command in `total` processes until a signal comes, and return the exit status."""
    if sys.platform != "linux":
        logger.warning("Only Linux spreads connections among workers. Here one of them may get them all.")
    with _shared_folder() as folder:
        return asyncio.run(_Supervisor(total, port, folder).run())


@contextlib.contextmanager
def _shared_folder() -> Iterator[str]:
    """Yield a private folder. It is locked, which keeps systemd from removing its files when they are old."""
    is_short = len(os.fsencode(tempfile.gettempdir())) <= LONGEST_TEMPORARY_PATH
    parent = None if is_short else "/tmp"
    with tempfile.TemporaryDirectory(prefix="atomemo-", dir=parent, ignore_cleanup_errors=True) as folder:
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            with contextlib.suppress(OSError):  # Not every file system has locks.
                fcntl.flock(descriptor, fcntl.LOCK_EX)
            yield folder
        finally:
            os.close(descriptor)


class _Supervisor:
    def __init__(self, total: int, port: int, folder: str) -> None:
        self._total = total
        self._port = port
        self._folder = folder
        self._processes: set[asyncio.subprocess.Process] = set()
        self._unready = set(range(total))
        self._stopping = asyncio.Event()
        self._status = 0

    async def run(self) -> int:
        for number in (signal.SIGINT, signal.SIGTERM):
            asyncio.get_running_loop().add_signal_handler(number, self._on_signal, number)
        await asyncio.gather(*map(self._keep_filled, range(self._total)))
        return self._status

    async def _keep_filled(self, place: int) -> None:
        loop = asyncio.get_running_loop()
        pause = FIRST_PAUSE_SECONDS
        while not self._stopping.is_set():
            started_at = loop.time()
            process_id, status = await self._run_worker(place)
            if self._stopping.is_set():
                return
            how = f"by signal {-status}" if status < 0 else f"with status {status}"
            if self._unready:  # What has stopped one at its start would stop them all.
                logger.error("Worker %d has ended %s before all were ready, so they all stop.", process_id, how)
                self._status = status if status > 0 else 1
                return self._stop()
            is_failing = loop.time() - started_at < STEADY_SECONDS
            pause = min(2 * pause, LONGEST_PAUSE_SECONDS) if is_failing else FIRST_PAUSE_SECONDS
            logger.warning("Worker %d has ended %s, and is being replaced.", process_id, how)
            with contextlib.suppress(TimeoutError):
                await asyncio.wait_for(self._stopping.wait(), pause)

    async def _run_worker(self, place: int) -> tuple[int, int]:
        """Return its id and its exit status."""
        loop = asyncio.get_running_loop()
        reading, writing = os.pipe()
        is_replacement = not self._unready
        is_first = place == 0 and not is_replacement
        worker = Worker(self._total, self._port, self._folder, os.getpid(), writing, is_first, is_replacement)
        try:
            # In a session of its own, a terminal's Ctrl-C does not reach it, which would count as a second signal.
            process = await asyncio.create_subprocess_exec(
                *(sys.executable, *sys.orig_argv[1:]),
                env=os.environ | worker.as_variable(),
                stdin=asyncio.subprocess.DEVNULL,
                pass_fds=[writing],
                start_new_session=True,
            )
        finally:
            os.close(writing)
        self._processes.add(process)
        if self._stopping.is_set():
            _ask_to_stop(process)
        loop.add_reader(reading, self._on_ready, place, process.pid, reading)
        try:
            return process.pid, await process.wait()
        finally:
            self._processes.discard(process)
            loop.remove_reader(reading)
            os.close(reading)
            _kill_group(process)

    def _on_ready(self, place: int, process_id: int, pipe: int) -> None:
        asyncio.get_running_loop().remove_reader(pipe)
        announcement = os.read(pipe, 4096).decode(errors="replace").strip()
        if not announcement:
            return
        logger.info("Worker %d is ready.", process_id)
        if self._unready == {place}:
            Path(self._folder, ALL_READY).touch()
            logger.info("%s with %d workers", announcement, self._total)
        self._unready.discard(place)

    def _on_signal(self, number: int) -> None:
        if not self._stopping.is_set():
            return self._stop()
        self._status = 128 + number
        for process in self._processes:
            _kill_group(process)

    def _stop(self) -> None:
        self._stopping.set()
        for process in self._processes:
            _ask_to_stop(process)


def _ask_to_stop(process: asyncio.subprocess.Process) -> None:
    """Send a worker SIGTERM.

    `terminate` may reap a worker that has just ended, and asyncio then complains of an unknown child.
    """
    if process.returncode is None:
        with contextlib.suppress(ProcessLookupError):
            os.kill(process.pid, signal.SIGTERM)


def _kill_group(process: asyncio.subprocess.Process) -> None:
    """End a worker together with whatever its tools have started."""
    with contextlib.suppress(ProcessLookupError, PermissionError):
        os.killpg(process.pid, signal.SIGKILL)
