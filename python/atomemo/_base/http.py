"""HTTP through the core, which shares the socket's TLS roots and proxy rules."""

import re
from collections.abc import Mapping
from typing import Any, NamedTuple

from .. import _core
from .secrets import mask
from .threads import in_thread

STALL_SECONDS = 60.0

active: set[_core.Transfer] = set()
"""The exchanges under way, for a progress display."""


class Response(NamedTuple):
    status: int
    body: bytes

    @property
    def is_success(self) -> bool:
        return 200 <= self.status < 300

    @property
    def is_transient(self) -> bool:
        return self.status >= 500 or self.status in (408, 429)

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
    body: object = None,
    save_to: object = None,
    max_bytes: int | None = None,
    stall_timeout: float = STALL_SECONDS,
) -> Response:
    """One attempt. `body` is bytes or a path. Only a successful response is written to `save_to`."""
    transfer = _core.Transfer()
    request = {"method": method, "url": url, "headers": list((headers or {}).items()), "body": body}
    request |= {"save_to": save_to, "max_bytes": max_bytes, "stall_timeout": stall_timeout}
    active.add(transfer)
    try:
        return Response(*await in_thread(transfer.run, request))
    finally:
        active.discard(transfer)
        transfer.cancel()
