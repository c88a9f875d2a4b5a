"""HTTP through the core, which shares the socket's TLS roots and proxy rules."""

import contextlib
import re
import socket
import time
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from .. import _core
from .budget import Content
from .secrets import mask
from .threads import in_thread

STALL_SECONDS = 60.0

active: set[_core.Transfer] = set()
"""The exchanges under way, for a progress display."""


class Response(NamedTuple):
    status: int
    body: bytes
    retry_after: str | None = None

    @property
    def is_success(self) -> bool:
        return 200 <= self.status < 300

    @property
    def is_transient(self) -> bool:
        return self.status >= 500 or self.status in (408, 429)

    @property
    def seconds_to_wait(self) -> float:
        """What `Retry-After` asks for, as seconds or as a date."""
        from email.utils import parsedate_to_datetime

        text = (self.retry_after or "0").strip()
        with contextlib.suppress(ValueError, OverflowError):
            return float(text) if text.isdecimal() else parsedate_to_datetime(text).timestamp() - time.time()
        return 0

    def json_object(self) -> dict[str, Any]:
        try:
            value = _core.decode(self.body.decode("utf-8-sig"))
        except ValueError:
            return {}
        return value if isinstance(value, dict) else {}

    def reason(self, *secrets: str) -> str:
        """The status and what the server says, as one short line."""
        text = self.body.decode(errors="replace")
        # An S3 error goes on to quote the signature.
        text = " ".join(re.findall(r"<(?:Code|Message)>([^<]*)<", text)) or re.sub(r"<[^<>]*>", " ", text)
        return f"HTTP {self.status} {' '.join(mask(text, secrets).split())[:300]}".rstrip()


async def exchange(
    method: str,
    url: str,
    *,
    headers: Mapping[str, str] | None = None,
    body: bytes | str | None = None,
    save_to: str | None = None,
    max_bytes: int | None = None,
    stall_timeout: float = STALL_SECONDS,
    trusted_hosts: Sequence[str] | None = None,
) -> Response:
    """Make one attempt at an HTTP request.

    `body` is bytes or a path. Only a successful response is written to `save_to`.

    With `trusted_hosts`, every host on the way must be public or one of them.
    """
    transfer = _core.Transfer()
    options: _core.TransferOptions = {
        "method": method,
        "url": url,
        "headers": dict(headers or {}),
        "max_bytes": max_bytes,
        "stall_timeout": stall_timeout,
        "trusted_hosts": None if trusted_hosts is None else list(trusted_hosts),
    }
    active.add(transfer)
    try:
        with Content() as content:
            response = await in_thread(transfer.run, options, body, save_to, content.add)
            return Response(response.status, content.finish(response.body), response.retry_after)
    finally:
        active.discard(transfer)
        transfer.cancel()


def socket_address(host: str, port: int) -> str:
    """An address to listen on, as the core takes it. Of a name with both kinds of address, IPv4's is taken."""
    if not 0 <= port <= 65535:
        raise ValueError(f"{port} is not a port")
    found = socket.getaddrinfo(host.strip("[]") or "0.0.0.0", port, type=socket.SOCK_STREAM)
    number = str(min(found, key=lambda each: each[0] != socket.AF_INET)[4][0])
    return f"[{number}]:{port}" if ":" in number else f"{number}:{port}"
