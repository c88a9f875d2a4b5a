"""An HTTP server on loopback whose answers a test scripts."""

import contextlib
import json
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import NamedTuple


class Request(NamedTuple):
    method: str
    path: str
    headers: dict
    body: bytes


class WebServer(ThreadingHTTPServer):
    def __init__(self, tls=None, host="127.0.0.1"):
        super().__init__((host, 0), _Handler)
        if tls:
            self.socket = tls.wrap_socket(self.socket, server_side=True)
        self.url = f"{'https' if tls else 'http'}://{host}:{self.server_port}"
        self.requests, self.routes = [], {}
        self.elsewhere = [(404, "no such route")]

    def on(self, path, *answers):
        """Each answer is (status, body), with headers as a third, or a function of the request. The last repeats."""
        self.routes[path] = list(answers)

    def __enter__(self):
        threading.Thread(target=self.serve_forever, args=(0.01,), daemon=True).start()
        return self

    def __exit__(self, *_):
        self.shutdown()
        self.server_close()


class _Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        request = Request(self.command, self.path, {key.lower(): value for key, value in self.headers.items()}, body)
        self.server.requests.append(request)
        answers = self.server.routes.get(self.path.partition("?")[0], self.server.elsewhere)
        answer = answers.pop(0) if len(answers) > 1 else answers[0]
        status, content, *headers = answer(request) if callable(answer) else answer
        content = content if isinstance(content, bytes | str) else json.dumps(content)
        content = content.encode() if isinstance(content, str) else content
        self.send_response(status)
        for name, value in {"Content-Length": len(content), **dict(*headers)}.items():
            self.send_header(name, value)
        self.end_headers()
        with contextlib.suppress(ConnectionError):  # A client may give up a download.
            self.wfile.write(content)

    do_PUT = do_POST = do_DELETE = do_GET

    def log_message(self, *_):
        pass
