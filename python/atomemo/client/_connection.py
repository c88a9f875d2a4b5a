"""The client's requests. Each is one attempt, and goes to the client's own server and to no other.

It uses Python's own HTTP, which sends from and receives into a table's memory with no copy between.
"""

import contextlib
import http.client
import ipaddress
import urllib.error
import urllib.request
from collections.abc import Iterator, Mapping, Sequence
from typing import IO, Any
from urllib.parse import urlencode, urlsplit

from .. import _core
from .._base.errors import ConfigError, ToolError, describe
from .._base.http import Response

Body = Sequence[bytes | memoryview] | IO[bytes]

MAX_ERROR_BYTES = 1 << 20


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
        self._timeout = timeout
        self._opener = _opener_for(parts.scheme, self.host)

    def post_json(self, path: str, json: bytes, headers: Mapping[str, str] | None = None) -> dict[str, Any]:
        """Returns the answer. One that is an error is raised."""
        return self._answer_to(path, [json], len(json), {"Content-Type": "application/json", **(headers or {})})

    def upload(self, filename: str, mime_type: str, body: Body, size: int) -> dict[str, Any]:
        """Returns the file as a call takes it."""
        return self._answer_to(f"/files?{urlencode({'filename': filename})}", body, size, {"Content-Type": mime_type})

    def download(self, path: str) -> _core.Memory | bytes:
        with self._request("GET", path, None, {}) as response:
            if not response.length:  # A proxy may have chunked it.
                return response.read()
            content = _core.Memory(response.length)
            if response.readinto(memoryview(content)) < len(content):
                raise http.client.IncompleteRead(b"")
            return content

    def _answer_to(self, path: str, body: Body, size: int, headers: Mapping[str, str]) -> dict[str, Any]:
        with self._request("POST", path, body, {**headers, "Content-Length": str(size)}) as response:
            received = Response(response.status, response.read())
        if not (answer := received.json_object()):
            raise self._unexpected(received)
        return answer

    @contextlib.contextmanager
    def _request(
        self, method: str, path: str, body: Body | None, headers: Mapping[str, str]
    ) -> Iterator[http.client.HTTPResponse]:
        request = urllib.request.Request(self.url + path, body, {**self._authorization, **headers}, method=method)  # type: ignore[arg-type]
        try:
            with self._opener.open(request, timeout=self._timeout) as response:
                if not 200 <= response.status < 300:
                    refusal = Response(response.status, response.read(MAX_ERROR_BYTES))
                    answer = refusal.json_object()
                    raise failure_in(answer) if isinstance(answer.get("error"), dict) else self._unexpected(refusal)
                yield response
        except (OSError, http.client.HTTPException) as error:
            cause = error.reason if isinstance(error, urllib.error.URLError) else error
            reason = describe(cause) if isinstance(cause, BaseException) else cause
            raise ToolError(f"The connection to {self.url} failed: {reason}", "transient:connection_failed") from None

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


def _opener_for(scheme: str, host: str) -> urllib.request.OpenerDirector:
    """It follows no redirect, which would take the token elsewhere, and returns a refusal as it does any answer."""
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
