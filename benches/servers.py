"""Starting an HTTP server, calling its tools, and seeing what it uses."""

import contextlib
import http.client
import json
import os
import re
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

from .measure import ROOT


class Server(NamedTuple):
    port: int
    process_id: int

    def post(self, tool: str, body: bytes) -> bytes:
        with contextlib.closing(http.client.HTTPConnection("127.0.0.1", self.port)) as connection:
            connection.request("POST", f"/tools/{tool}", body, {"Content-Type": "application/json"})
            response = connection.getresponse()
            content = response.read()
        if response.status != 200:
            raise RuntimeError(f"{tool} failed: {content[:500]!r}")
        return content

    def call(self, tool: str, **parameters: object) -> Any:
        return json.loads(self.post(tool, json.dumps(parameters).encode()))["data"]

    def peak_bytes(self) -> int:
        """It includes the pages of mapped files."""
        status = Path(f"/proc/{self.process_id}/status").read_text()
        return int(re.findall(r"VmHWM:\s+(\d+) kB", status)[0]) * 1024

    def cpu_seconds(self) -> float:
        """Of its process and all that descend from it."""
        return _cpu_seconds(self.process_id)


def _cpu_seconds(process_id: int) -> float:
    folder = Path(f"/proc/{process_id}")
    fields = (folder / "stat").read_text().rpartition(")")[2].split()
    user_ticks, system_ticks = fields[11:13]
    own = (int(user_ticks) + int(system_ticks)) / os.sysconf("SC_CLK_TCK")
    return own + sum(map(_cpu_seconds, _children_of(process_id)))


def _children_of(process_id: int) -> Iterator[int]:
    for status in Path("/proc").glob("[0-9]*/status"):
        with contextlib.suppress(OSError):  # The process has ended.
            if f"\nPPid:\t{process_id}\n" in status.read_text():
                yield int(status.parent.name)


@contextlib.contextmanager
def serving(command: str) -> Iterator[Server]:
    """`command` is a module with its arguments."""
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    arguments = [sys.executable, "-m", *command.split(), "--host", "127.0.0.1", "--port", str(port)]
    with tempfile.TemporaryDirectory() as folder:
        environment = os.environ | {"TMPDIR": folder, "ATOMEMO_STATE_DIR": folder}
        with subprocess.Popen(arguments, cwd=ROOT, env=environment, stderr=subprocess.DEVNULL) as process:
            try:
                server = Server(port, process.pid)
                while not _is_ready(port):
                    if process.poll() is not None:
                        raise RuntimeError(f"{command} has ended.")
                    time.sleep(0.1)
                yield server
            finally:
                process.terminate()


def _is_ready(port: int) -> bool:
    with contextlib.suppress(OSError), contextlib.closing(http.client.HTTPConnection("127.0.0.1", port)) as connection:
        connection.request("GET", "/readyz")
        return connection.getresponse().status != 503
    return False
