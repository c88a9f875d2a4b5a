"""The page's HTTP server, and its guards.

It is Python's server and not the core's, because every route here is Python, and the core has no way to hand Python
a request that is not a tool's call: that bridge, with streamed bodies and long polls, would be larger than this file.
"""

import asyncio
import contextlib
import hmac
import secrets
import shutil
import threading
from collections.abc import Coroutine, Mapping
from concurrent.futures import CancelledError
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from typing import Any, Self
from urllib.parse import parse_qsl, urlsplit

from .. import _core
from .._base.errors import AtomemoError, ConfigError
from .._base.threads import in_thread
from .._tables.options import FromFile, UnreadableTable
from .._tables.read import read_table
from .._values.file import File, describe_file
from .._values.pictures import MAP_PAGE_START
from .._values.results import convert
from .._values.store import file_ref
from .workbench import Workbench

MAX_REQUEST_BYTES = 128 << 20
MAX_UPLOAD_BYTES = 4 << 30
_PAGE = Path(__file__).with_name("page")
_TYPES = {".js": "text/javascript", ".css": "text/css", ".svg": "image/svg+xml"}
_ASSETS = {f"/{path.name}": path for path in _PAGE.iterdir() if path.suffix in _TYPES}
_POLICY = (
    "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self' blob: data:; connect-src 'self'; "
    "frame-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
)
# A tool's page may run its scripts, as an origin of its own. It may load nothing from any host.
_FRAME_POLICY = (
    "sandbox allow-scripts; default-src 'none'; script-src 'unsafe-inline' 'unsafe-eval' blob:; "
    "style-src 'unsafe-inline'; img-src data: blob:; font-src data:; form-action 'none'; frame-ancestors 'self'"
)
# A map needs scripts and tiles from other hosts. Those must speak HTTPS, which keeps it from this server and from the
# local Hub.
_MAP_POLICY = (
    "sandbox allow-scripts; default-src 'none'; script-src 'unsafe-inline' 'unsafe-eval' blob: https:; "
    "style-src 'unsafe-inline' https:; img-src data: blob: https:; font-src data: https:; connect-src https:; "
    "form-action 'none'; frame-ancestors 'self'"
)
_AS_DOWNLOAD = {"Content-Disposition": "attachment", "Content-Security-Policy": "sandbox; default-src 'none'"}
_GUARDS = {
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "no-referrer",
    "Cache-Control": "no-store",
    "Cross-Origin-Resource-Policy": "same-origin",
}


class InspectorServer(ThreadingHTTPServer):
    request_queue_size = 64

    def __init__(self, workbench: Workbench, port: int) -> None:
        try:
            super().__init__(("127.0.0.1", port), _Handler)
        except OSError as error:
            raise ConfigError(f"Cannot listen on port {port}: {error.strerror}. Choose another with --port.") from None
        self.workbench = workbench
        self.token = secrets.token_urlsafe(24)
        self.loop = asyncio.get_running_loop()
        self.hosts = (f"127.0.0.1:{self.server_port}", f"localhost:{self.server_port}")
        self.url = f"http://{self.hosts[0]}/?token={self.token}"

    async def __aenter__(self) -> Self:
        threading.Thread(target=self.serve_forever, args=(0.1,), name="atomemo-inspector", daemon=True).start()
        return self

    async def __aexit__(self, *_: object) -> None:
        await in_thread(self.shutdown)
        self.server_close()


class _Refusal(Exception):
    def __init__(self, status: int, reason: str) -> None:
        super().__init__(reason)
        self.status = status
        self.reason = reason


class _Handler(BaseHTTPRequestHandler):
    server: InspectorServer
    timeout = 60

    def log_message(self, format: str, *args: object) -> None:
        pass  # URLs hold the token.

    def do_GET(self) -> None:
        url = urlsplit(self.path)
        with contextlib.suppress(ConnectionError, TimeoutError, CancelledError):
            try:
                self._route(url.path, dict(parse_qsl(url.query)))
            except _Refusal as refusal:
                self._send(refusal.status, "text/plain", refusal.reason.encode())
            except (UnreadableTable, AtomemoError) as error:
                self._send(422, "text/plain", str(error).encode())
            except (ValueError, LookupError, TypeError, AttributeError) as error:
                self._send(400, "text/plain", f"The request is malformed: {error}".encode(errors="replace"))

    do_POST = do_GET

    def _route(self, path: str, query: dict[str, str]) -> None:
        workbench = self.server.workbench
        host = self.headers.get("Host")
        # Another site's page may send requests here, also under its own name through DNS rebinding.
        if host not in self.server.hosts or self.headers.get("Origin", f"http://{host}") != f"http://{host}":
            raise _Refusal(403, "The inspector answers only its own page.")
        if path in _ASSETS:
            return self._send(200, _TYPES[_ASSETS[path].suffix], _ASSETS[path].read_bytes())
        if path == "/oauth2/callback":
            if not self._on_loop(workbench.finish_authorization(query)):
                raise _Refusal(403, "This authorization was not started here, or is finished.")
            return self._send(200, "text/plain", b"Done. Close this tab and go back to the inspector.")
        if path == "/frame":  # Its scripts can read its address, so only the file's random key admits it.
            return self._send_frame(query["key"])
        token = query.get("token", "") if path == "/" else self.headers.get("X-Inspector-Token", "")
        if not hmac.compare_digest(token.encode(), self.server.token.encode()):
            raise _Refusal(403, "Open the address that `atomemo dev` printed, with its token.")
        if path == "/":
            return self._send(200, "text/html", (_PAGE / "index.html").read_bytes())
        if path == "/api/download":
            return self._send_file(query["key"], "application/octet-stream", _AS_DOWNLOAD)
        self._send(200, "application/json", _core.encode(self._answer(path, query), convert).json)

    def _answer(self, path: str, query: dict[str, str]) -> object:
        workbench = self.server.workbench
        actions = {
            "/api/state": workbench.state,
            "/api/call": workbench.call,
            "/api/cancel": workbench.cancel,
            "/api/oauth2/begin": workbench.begin_authorization,
            "/api/oauth2/await": workbench.await_authorization,
        }
        if self.command == "POST" and path in actions:
            return self._on_loop(actions[path](_core.decode(self.rfile.read(self._length(MAX_REQUEST_BYTES)).decode())))
        if self.command == "POST" and path == "/api/upload":
            return self._store_upload(query)
        if self.command == "POST" and path == "/api/rows":
            found: list[str] = []
            content = self.rfile.read(self._length(MAX_REQUEST_BYTES))
            return {"rows": read_table(content, FromFile(), None, on_found=found.append), "found": found[0]}
        raise _Refusal(404, "There is nothing here.")

    def _length(self, limit: int) -> int:
        length = int(self.headers.get("Content-Length", 0))
        if not 0 <= length <= limit:
            raise _Refusal(413, f"It has {length} bytes, and the limit is {limit}.")
        return length

    def _store_upload(self, query: dict[str, str]) -> object:
        hub = self.server.workbench.hub
        left = self._length(MAX_UPLOAD_BYTES)
        file = File(query["name"], query.get("type"), left)
        with open(hub.path_of(res_key := hub.new_key(file.extension)), "wb") as stored:
            while left and (chunk := self.rfile.read(min(left, 1 << 20))):
                left -= stored.write(chunk)
        if left:
            raise _Refusal(400, "The upload was cut short.")
        return file_ref(describe_file(file), res_key)

    def _stored(self, res_key: str) -> Path:
        path = Path(self.server.workbench.hub.path_of(res_key))
        if not path.is_file():
            raise _Refusal(404, "The store has no such file.")
        return path

    def _send_frame(self, res_key: str) -> None:
        with self._stored(res_key).open("rb") as file:
            is_map = file.read(len(MAP_PAGE_START)) == MAP_PAGE_START.encode()
        self._send_file(res_key, "text/html", {"Content-Security-Policy": _MAP_POLICY if is_map else _FRAME_POLICY})

    def _send_file(self, res_key: str, kind: str, headers: Mapping[str, str]) -> None:
        path = self._stored(res_key)
        with path.open("rb") as file:
            self._send_head(200, kind, path.stat().st_size, headers)
            shutil.copyfileobj(file, self.wfile)

    def _on_loop(self, coroutine: Coroutine[Any, Any, Any]) -> Any:
        return asyncio.run_coroutine_threadsafe(coroutine, self.server.loop).result()

    def _send(self, status: int, kind: str, body: bytes) -> None:
        self._send_head(status, kind, len(body), {"Content-Security-Policy": _POLICY})
        self.wfile.write(body)

    def _send_head(self, status: int, kind: str, size: int, headers: Mapping[str, str]) -> None:
        self.send_response(status)
        content = {"Content-Type": f"{kind}; charset=utf-8", "Content-Length": str(size)}
        for name, value in {**_GUARDS, **content, **headers}.items():
            self.send_header(name, value)
        self.end_headers()
