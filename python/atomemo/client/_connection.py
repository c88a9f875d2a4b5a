"""The client's requests. Each is tried again if it is interrupted, and goes to the client's own server and to no other.

It uses Python's own HTTP, which sends from and receives into a table's memory with no copy between.
"""

import contextlib
import http.client
import ipaddress
import math
import ssl
import time
import urllib.error
import urllib.request
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import IO, Any
from urllib.parse import urlencode, urlsplit

from .. import _core
from .._base.errors import ConfigError, ToolError, describe
from .._base.http import Response
from ._retries import Interruption, with_retries

Parts = Sequence[bytes | memoryview]
Body = Iterable[memoryview] | IO[bytes]

MAX_ERROR_BYTES = 1 << 20
PIECE_BYTES = 1 << 20
DEFAULT_PATIENCE_SECONDS = 60.0
GRACE_SECONDS = 5.0
"""For the answer to a poll that is held until its caller's time is up."""

_LOST = (ConnectionResetError, ConnectionAbortedError, BrokenPipeError, ssl.SSLEOFError, http.client.IncompleteRead)


class Connection:
    def __init__(self, url: str, token: str | None, timeout: float | None) -> None:
        parts = urlsplit(url)
        if parts.scheme not in ("http", "https") or not parts.hostname or parts.username or parts.query:
            raise ConfigError("The client needs the server's address, such as https://tools.example.com, and token=.")
        token = (token or "").strip()
        if not (token.isascii() and token.isprintable()):
            raise ConfigError("The token has a character that no HTTP header can carry.")
        self.url = url.rstrip("/")
        self.host = parts.hostname
        self._authorization = {"Authorization": f"Bearer {token}"} if token else {}
        self._patience = DEFAULT_PATIENCE_SECONDS if timeout is None else timeout
        self._has_reached_server = False
        self._opener = _opener_for(parts.scheme, self.host)

    def bearable(self, wait: float) -> float:
        """Shortens the time for which the server is asked to hold a request, so that this is not taken for silence."""
        return min(wait, self._patience / 2)

    def post_json(self, path: str, json: bytes, headers: Mapping[str, str]) -> dict[str, Any]:
        """Returns the answer. One that is an error is raised. The headers must make it safe to repeat."""
        headers = {"Content-Type": "application/json", "Content-Length": str(len(json)), **headers}
        return with_retries(lambda: self._answer_to("POST", path, _in_pieces([json]), headers), self._patience)

    def poll(self, path: str, wait: float, ends_at: float = math.inf) -> dict[str, Any]:
        """Returns a job, which the server holds back for up to `wait` seconds. Retries stop at the time `ends_at`."""

        def attempt() -> dict[str, Any]:
            time_left = max(ends_at - time.monotonic(), 0)
            timeout = min(self._patience, time_left + GRACE_SECONDS)
            return self._answer_to("GET", f"{path}?wait={min(wait, time_left):.3f}", None, {}, timeout)

        return with_retries(attempt, self._patience, ends_at)

    def delete(self, path: str, patience: float | None = None) -> dict[str, Any]:
        patience = self._patience if patience is None else patience
        return with_retries(lambda: self._answer_to("DELETE", path, None, {}), patience)

    def upload(self, filename: str, mime_type: str, body: Parts | IO[bytes], size: int) -> dict[str, Any]:
        """Returns the file as a call takes it."""
        path = f"/files?{urlencode({'filename': filename})}"
        headers = {"Content-Type": mime_type, "Content-Length": str(size)}

        def attempt() -> dict[str, Any]:
            if isinstance(body, Sequence):
                return self._answer_to("POST", path, _in_pieces(body), headers)
            body.seek(0)
            return self._answer_to("POST", path, body, headers)

        return with_retries(attempt, self._patience)

    def download(self, path: str) -> _core.Memory | bytes:
        return with_retries(lambda: self._content_of(path), self._patience)

    def _content_of(self, path: str) -> _core.Memory | bytes:
        with self._request("GET", path, None, {}) as response:
            if not response.length:  # A proxy may have chunked it.
                return response.read()
            content = _core.Memory(response.length)
            if response.readinto(memoryview(content)) < len(content):
                raise http.client.IncompleteRead(b"")
            return content

    def _answer_to(
        self, method: str, path: str, body: Body | None, headers: Mapping[str, str], timeout: float | None = None
    ) -> dict[str, Any]:
        with self._request(method, path, body, headers, timeout) as response:
            received = Response(response.status, response.read())
        if not (answer := received.json_object()):
            raise self._unexpected(received)
        return answer

    @contextlib.contextmanager
    def _request(
        self, method: str, path: str, body: Body | None, headers: Mapping[str, str], timeout: float | None = None
    ) -> Iterator[http.client.HTTPResponse]:
        """Makes one attempt, and raises `Interruption` if another is worth making."""
        request = urllib.request.Request(self.url + path, body, {**self._authorization, **headers}, method=method)  # type: ignore[arg-type]
        try:
            with self._opener.open(request, timeout=timeout or self._patience) as response:
                self._has_reached_server = True
                if not 200 <= response.status < 300:
                    raise self._refusal_in(Response(response.status, response.read(MAX_ERROR_BYTES)))
                yield response
        except (OSError, http.client.HTTPException) as error:
            cause = error.reason if isinstance(error, urllib.error.URLError) else error
            reason = describe(cause) if isinstance(cause, BaseException) else cause
            failure = ToolError(f"The connection to {self.url} failed: {reason}", "transient:connection_failed")
            self._has_reached_server |= isinstance(cause, _LOST)
            # An address that has never worked is more likely wrong than restarting.
            raise (Interruption(failure) if self._has_reached_server else failure) from None

    def _refusal_in(self, response: Response) -> ToolError | Interruption:
        """Return the error that a response stands for.

        The server's own 503 is for a restart or its database. A proxy says that it is away with 502 to 504.
        """
        answer = response.json_object()
        if isinstance(answer.get("error"), dict):
            failure, is_away = failure_in(answer), response.status == 503
        else:
            failure, is_away = self._unexpected(response), response.status in (502, 503, 504)
        return Interruption(failure) if is_away else failure

    def _unexpected(self, response: Response) -> ToolError:
        code = "transient:connection_failed" if response.is_transient else "sdk:bad_answer"
        reason = response.reason(*(value.removeprefix("Bearer ") for value in self._authorization.values()))
        return ToolError(f"{self.url} did not answer as a plugin does ({reason}). Check the address.", code)


def failure_in(answer: Mapping[str, Any]) -> ToolError:
    error = answer.get("error")
    if not isinstance(error, dict):
        return ToolError("The server's answer has neither a result nor an error. Check the address.", "sdk:bad_answer")
    failure = ToolError(str(error.get("message")), error.get("code"))
    failure.name = error.get("name") or failure.name
    return failure


def _in_pieces(parts: Parts) -> Iterator[memoryview]:
    """Yield a body in small pieces.

    A socket's timeout bounds the sending of a whole piece, so a large one would time out on a slow network.
    """
    for part in parts:
        view = memoryview(part)
        for start in range(0, len(view), PIECE_BYTES):
            yield view[start : start + PIECE_BYTES]


def _opener_for(scheme: str, host: str) -> urllib.request.OpenerDirector:
    """Make the opener for one server.

    It follows no redirect, which would take the token elsewhere, and returns a refusal as it does any answer.
    """
    opener = urllib.request.OpenerDirector()
    opener.add_handler(urllib.request.HTTPHandler())
    if scheme == "https":
        opener.add_handler(urllib.request.HTTPSHandler())
    if not _is_loopback(host):
        opener.add_handler(urllib.request.ProxyHandler())
    return opener


def _is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"
