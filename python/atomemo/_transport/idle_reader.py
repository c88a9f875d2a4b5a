"""Watching the socket from an idle event loop, which saves a lone call one thread switch."""

import asyncio
import contextlib
import os
from collections.abc import Callable

from .. import _core


class IdleReader:
    """Reads the socket on the event loop. It is only a short cut: the core's thread reads whatever this does not."""

    def __init__(self, link: _core.Link, start_calls: Callable[[], bool]) -> None:
        """Prepares to watch `link`. `start_calls` starts those that were read, and returns whether the loop had any."""
        self._link = link
        self._start_calls = start_calls
        self._loop = asyncio.get_running_loop()
        self._descriptor: int | None = None
        self._misses = 0

    def watch(self) -> None:
        self._misses = 0
        if self._descriptor is None:
            with contextlib.suppress(OSError):  # No descriptor is left.
                self._descriptor = self._link.duplicate_socket()
            if self._descriptor is not None:
                self._loop.add_reader(self._descriptor, self._read)

    def stop(self, *_: object) -> None:
        if self._descriptor is not None:
            self._loop.remove_reader(self._descriptor)
            os.close(self._descriptor)
            self._descriptor = None
            self._link.take_socket_back()

    def _read(self) -> None:
        may_go_on = self._link.read_if_idle()
        has_started_calls = self._start_calls()
        if not (may_go_on and has_started_calls):
            self._misses += 1
        # One miss is only the core's thread being quicker, and watching anew takes several system calls.
        # More mean that calls go to threads or run for long, and the loop would take the GIL from them.
        if self._misses > 2:
            self.stop()
