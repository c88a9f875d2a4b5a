"""Serving from a background thread, for notebooks."""

import asyncio
import contextlib
import os
import threading
from concurrent.futures import Future
from typing import Self

from .._base.log import logger
from .._base.log_output import show_logs
from .._base.threads import before_exit, call_on
from .foreground import CLEAN_UP_SECONDS
from .loops import new_loop, run_to_end
from .server import Server

_started: dict[tuple[str, object], "RunningPlugin"] = {}


class RunningPlugin:
    """What `plugin.start()` returns. As a context manager, it stops at the end."""

    def __init__(self, name: str, server: Server, place: object = "hub") -> None:
        """Start the server on a thread. It takes over from an earlier one of the same `name` and `place`."""
        self._key = (name, place)
        if self._key in _started:  # The cell has run before. The Hub knows one plugin of a name, and a port is taken.
            _started[self._key].stop()
        show_logs()
        self._name = name
        self._server = server
        self._process_id = os.getpid()
        self._loop = new_loop()
        self._joined: Future[None] = Future()
        self._task = self._loop.create_task(self._serve())
        self._thread = threading.Thread(target=self._run, name=f"atomemo-{name}", daemon=True)
        self._is_stopping = False
        _started[self._key] = self
        before_exit(self.stop)
        self._thread.start()
        try:
            self._joined.result()
        except BaseException:
            self.stop()
            raise

    @property
    def is_running(self) -> bool:
        return self._thread.is_alive()

    def stop(self) -> None:
        """Finishes the calls in flight, runs the lifespan's end and leaves."""
        if os.getpid() != self._process_id:
            return
        if _started.get(self._key) is self:
            del _started[self._key]
        if not self._is_stopping:
            self._is_stopping = True
            call_on(self._loop, self._task.cancel)
        if self._thread is not threading.current_thread():
            self._thread.join(self._server.shutdown_timeout + CLEAN_UP_SECONDS)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()

    def __repr__(self) -> str:
        return f"<{self._name}: {'serving' if self.is_running else 'stopped'}>"

    async def _serve(self) -> None:
        opened: asyncio.Future[None] = self._loop.create_future()
        opened.add_done_callback(lambda _: self._joined.set_result(None))
        await self._server.serve(opened)

    def _run(self) -> None:
        try:
            with contextlib.suppress(asyncio.CancelledError):
                run_to_end(self._loop, self._task)
        except BaseException as error:
            if self._joined.done():
                logger.error("%s has stopped: %s", self._name, error)
            else:
                self._joined.set_exception(error)
        finally:
            # The plugin and the core still refer to the server, and must not keep a lifespan's model in memory.
            for session in self._server.host.sessions:
                session.module.state = {}


class RunningServer(RunningPlugin):
    """What `plugin.start_server()` returns."""

    url = ""
    """Where it listens, as `http://127.0.0.1:8000`."""
