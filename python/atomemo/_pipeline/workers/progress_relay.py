"""Progress from workers, as datagrams on loopback. A worker never waits for one, and a lost one does no harm."""

import asyncio
import contextlib
import json
import socket
from collections.abc import Callable, Iterator
from typing import NamedTuple

from ..._base.progress import Progress

MAX_DATAGRAM_BYTES = 16 << 10
Report = Callable[[float, float | None, str | None], None]


class Datagram(NamedTuple):
    port: int
    text: str


def datagram_of(port: int, job_key: str, progress: Progress) -> Datagram:
    return Datagram(port, json.dumps({"job": job_key, **progress}, ensure_ascii=False))


def send_here(datagram: Datagram) -> None:
    with contextlib.suppress(OSError), socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as sender:
        sender.setblocking(False)
        sender.sendto(datagram.text.encode(), ("127.0.0.1", datagram.port))


class ProgressRelay(asyncio.DatagramProtocol):
    """Carries workers' reports of progress to their calls.

    A job's key is random, so no other program here can report for it.
    """

    def __init__(self) -> None:
        self._socket = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
        self._socket.setblocking(False)
        self._socket.bind(("127.0.0.1", 0))
        self.port: int = self._socket.getsockname()[1]
        self._reports: dict[str, Report] = {}
        self._transport: asyncio.BaseTransport | None = None

    async def start(self) -> None:
        loop = asyncio.get_running_loop()
        self._transport, _ = await loop.create_datagram_endpoint(lambda: self, sock=self._socket.dup())

    def close(self) -> None:
        self._socket.close()
        if self._transport is not None:
            self._transport.close()

    @contextlib.contextmanager
    def relaying(self, job_key: str, report: Report) -> Iterator[None]:
        self._reports[job_key] = report
        try:
            yield
        finally:
            with contextlib.suppress(OSError):  # The job's result may have overtaken its last reports.
                while True:
                    self.datagram_received(*self._socket.recvfrom(MAX_DATAGRAM_BYTES))
            del self._reports[job_key]

    def datagram_received(self, data: bytes, addr: object) -> None:
        with contextlib.suppress(ValueError, LookupError, TypeError):
            sent = json.loads(data)
            self._reports[sent["job"]](sent["done"], sent["total"], sent["message"])
