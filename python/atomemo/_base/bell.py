"""Listening to the socket through which a Rust thread wakes the event loop."""

import asyncio
import socket
from collections.abc import Callable


class _Listener(asyncio.Protocol):
    def __init__(self, on_ring: Callable[[], None]) -> None:
        self._on_ring = on_ring

    def data_received(self, data: bytes) -> None:
        self._on_ring()


async def listen(bell: socket.socket, on_ring: Callable[[], None]) -> asyncio.BaseTransport:
    """Takes over the socket. A protocol works on every platform's loop; `add_reader` does not."""
    loop = asyncio.get_running_loop()
    transport, _ = await loop.create_connection(lambda: _Listener(on_ring), sock=bell)
    return transport
