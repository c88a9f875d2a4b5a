"""Watching the socket from an idle event loop, which saves a lone call one thread switch."""

import asyncio
import contextlib
import os
from collections.abc import Callable

from .. import _core


class Lookout:
    """Only a short cut: the core's thread reads whatever this does not."""

    def __init__(self, link: _core.Link, loop: asyncio.AbstractEventLoop, take: Callable[[], None]) -> None:
        self._link, self._loop, self._take = link, loop, take
        self._descriptor: int | None = None

    def watch(self) -> None:
        if self._descriptor is None:
            with contextlib.suppress(OSError):  # No descriptor is left.
                self._descriptor = self._link.duplicate_socket()
            if self._descriptor is not None:
                self._loop.add_reader(self._descriptor, self._read)

    def stop(self, *_: object) -> None:
        if self._descriptor is not None:
            descriptor, self._descriptor = self._descriptor, None
            self._loop.remove_reader(descriptor)
            os.close(descriptor)

    def _read(self) -> None:
        if not self._link.read_if_idle():
            self.stop()
        self._take()
