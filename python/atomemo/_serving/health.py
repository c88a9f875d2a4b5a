"""An HTTP endpoint for a container's probes."""

import json
import socket
import threading
from collections.abc import Callable
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from .._base.errors import ConfigError
from .._base.log import logger


class HealthServer:
    """It answers from a thread, so a busy event loop does not look dead."""

    def __init__(self, address: str, report: Callable[[], tuple[bool, object]]) -> None:
        class Probe(BaseHTTPRequestHandler):
            timeout = 5

            def do_GET(self) -> None:
                is_ready, plugins = report()
                status = {"/livez": 200, "/readyz": 200 if is_ready else 503}.get(self.path.partition("?")[0], 404)
                body = json.dumps({"ready": is_ready, "plugins": plugins}).encode()
                self.send_response(status)
                self.send_header("Content-Type", "application/json")
                self.send_header("Content-Length", str(len(body)))
                self.end_headers()
                self.wfile.write(body)

            def log_message(self, format: str, *args: object) -> None:
                pass

        host, _, port = address.rpartition(":")
        server_class = type(
            "Server", (ThreadingHTTPServer,), {"address_family": socket.AF_INET6 if ":" in host else socket.AF_INET}
        )
        try:
            self._server = server_class((host.strip("[]") or "127.0.0.1", int(port)), Probe)
        except (OSError, ValueError, OverflowError) as error:
            raise ConfigError(
                f'Cannot listen on ATOMEMO_HEALTH_ADDRESS "{address}" (PORT or HOST:PORT): {error}'
            ) from None
        threading.Thread(target=self._server.serve_forever, name="atomemo-health", daemon=True).start()
        logger.info("Health probes: http://%s:%d/readyz", host or "127.0.0.1", self._server.server_port)

    def close(self) -> None:
        self._server.shutdown()
        self._server.server_close()
