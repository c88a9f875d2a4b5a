"""The verifiers of PKCE (RFC 7636), kept in memory between the two steps of a login.

The second step is told neither the `state` nor anything else of the first, so a verifier is found by its client.
"""

import base64
import hashlib
import secrets
import threading
import time
from typing import NamedTuple

from ..._base.secrets import remember

LIFETIME_SECONDS = 15 * 60
MAX_FOR_A_CLIENT = 4
MAX_KEPT = 10_000


class _Pending(NamedTuple):
    client: bytes
    expires_at: float


_pending: dict[str, _Pending] = {}
"""The logins that have begun, by verifier, the oldest first."""
_lock = threading.Lock()


def new_challenge(client: str) -> str:
    """Makes and keeps a verifier, and returns its challenge.

    `client` is any text that both steps can make, and no other client can.
    """
    verifier = secrets.token_urlsafe(48)
    with _lock:
        now = time.monotonic()
        while _pending and (len(_pending) >= MAX_KEPT or next(iter(_pending.values())).expires_at < now):
            del _pending[next(iter(_pending))]
        _pending[verifier] = _Pending(_digest(client), now + LIFETIME_SECONDS)
    return base64.urlsafe_b64encode(_digest(verifier)).decode().rstrip("=")


def verifiers_of(client: str) -> list[str]:
    """Lists a client's pending verifiers, the newest first."""
    wanted = _digest(client)
    now = time.monotonic()
    with _lock:
        found = [each for each, kept in reversed(_pending.items()) if kept.client == wanted and kept.expires_at > now]
    for verifier in found[:MAX_FOR_A_CLIENT]:
        remember(verifier)
    return found[:MAX_FOR_A_CLIENT]


def forget(verifier: str) -> None:
    with _lock:
        _pending.pop(verifier, None)


def _digest(text: str) -> bytes:
    return hashlib.sha256(text.encode()).digest()
