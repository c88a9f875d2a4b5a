"""The echo tool over HTTP and MCP, with validation on, beside the usual Python servers."""

import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Sequence
from functools import partial

from .measure import BINARIES, ROOT, Figures, medians, print_table

SECONDS = 2
OURS = "atomemo serve benches.plugins.served"
HTTP_SERVERS = {
    "atomemo": OURS,
    "FastAPI on uvicorn": "uvicorn benches.plugins.with_fastapi:app --log-level warning --no-access-log",
    "A bare Granian handler": "granian benches.plugins.with_granian:app --interface rsgi --log-level error",
}


def run() -> None:
    ours, fastapi, granian = medians(*(partial(_over_http, command) for command in HTTP_SERVERS.values()))
    rates = [each["per_second"] for each in (ours, fastapi, granian)]
    header = ["Connections", *HTTP_SERVERS, "Ratio to FastAPI"]
    print_table("HTTP, calls per second", header, [[64, *rates, rates[0] / rates[1]]])
    header = ["In flight", "atomemo", "Official SDK", "Ratio"]
    print_table("MCP over stdio, calls per second", header, map(_stdio_row, (1, 32)))


def _stdio_row(in_flight: int) -> list[object]:
    commands = (_module(f"{OURS} --stdio"), _module("benches.plugins.with_mcp"))
    ours, peer = (each["per_second"] for each in medians(*(partial(_call, in_flight, "stdio", c) for c in commands)))
    return [in_flight, ours, peer, ours / peer]


def _module(command: str) -> list[str]:
    return [sys.executable, "-m", *command.split()]


def _over_http(command: str) -> Figures:
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    arguments = _module(f"{command} --host 127.0.0.1 --port {port}")
    with tempfile.TemporaryFile() as log, subprocess.Popen(arguments, cwd=ROOT, stdout=log, stderr=log) as server:
        try:
            while not _is_answering(port):
                if server.poll() is not None:
                    log.seek(0)
                    raise RuntimeError(f"{command} has ended:\n{log.read().decode()}")
                time.sleep(0.1)
            return _call(64, "http", [f"127.0.0.1:{port}"])
        finally:
            server.terminate()


def _is_answering(port: int) -> bool:
    try:
        with socket.create_connection(("127.0.0.1", port)) as connection:
            connection.sendall(b"GET /readyz HTTP/1.1\r\nHost: localhost\r\n\r\n")
            return b" 503 " not in connection.recv(4096)
    except OSError:
        return False


def _call(in_flight: int, transport: str, target: Sequence[str]) -> Figures:
    command = [BINARIES / "caller", str(SECONDS), str(in_flight), transport, *target]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    if done.returncode:
        raise RuntimeError(f"{target} did not answer correctly:\n{done.stderr}")
    return {"per_second": float(done.stdout)}
