"""Listening to the socket through which a Rust thread wakes the event loop."""

import asyncio
import os
import socket
from collections.abc import Callable

from .. import _core

if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_core.after_fork)


class WakeListener(asyncio.Protocol):
    """Calls a function on the loop whenever the core wakes it.

    It owns the descriptor. A protocol works on every platform's loop, which `add_reader` does not.
    """

    def __init__(self, descriptor: int, on_wake: Callable[[], object]) -> None:
        self._socket = socket.socket(fileno=descriptor)
        self._on_wake = on_wake
        self._transport: asyncio.BaseTransport | None = None

    @property
    def has_started(self) -> bool:
        return self._transport is not None

    async def start(self) -> None:
        self._transport, _ = await asyncio.get_running_loop().create_connection(lambda: self, sock=self._socket)

    def close(self) -> None:
        (self._transport or self._socket).close()

    def data_received(self, data: bytes) -> None:
        self._on_wake()
