"""A prediction from a saved object, beside one from the same model in `ctx.state`, over HTTP."""

import http.client
import json
import os
import socket
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from functools import partial
from typing import Any

from .measure import ROOT, Figures, medians, print_table

MODEL_BYTES = os.environ.get("MODEL_BYTES", "50000000")
ROW = [0.1, 0.2, 0.3, 0.4]
SECONDS = 0.5


def run() -> None:
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    command = [sys.executable, "-m", "atomemo", "serve", "benches.plugins.models", "--port", str(port)]
    with tempfile.TemporaryDirectory() as state:
        environment = {**os.environ, "MODEL_BYTES": MODEL_BYTES, "ATOMEMO_STATE_DIR": state}
        with subprocess.Popen(command, cwd=ROOT, env=environment, stderr=subprocess.DEVNULL) as server:
            try:
                connection, model = _first_answer(server, port)
                title = f"One prediction from a model of {model['size'] / 1e6:.0f} MB, median µs"
                header = ["Runs", "`ctx.state`", "`Saved(shared=True)`", "Ratio", "`Saved()`"]
                print_table(title, header, _rows(connection, model["url"]))
            finally:
                server.terminate()


def _first_answer(server: "subprocess.Popen[bytes]", port: int) -> tuple[http.client.HTTPConnection, Any]:
    while server.poll() is None:
        connection = http.client.HTTPConnection("127.0.0.1", port)
        try:
            return connection, _call(connection, "save_model", {})
        except (ConnectionError, _NotReady):
            time.sleep(0.2)
    raise RuntimeError("The server has ended.")


def _rows(connection: http.client.HTTPConnection, link: str) -> Iterator[list[object]]:
    expected = _call(connection, "from_state", {"row": ROW})
    for place, suffix in {"On a thread": "", "In a worker": "_in_worker"}.items():
        calls = {"from_state": {}, "from_shared": {"model": link}, "from_copy": {"model": link}}
        contestants = (partial(_timed, connection, tool + suffix, more, expected) for tool, more in calls.items())
        state, shared, copy = (each["p50_us"] for each in medians(*contestants))
        yield [place, state, shared, shared / state, copy]


def _timed(connection: http.client.HTTPConnection, tool: str, more: dict[str, str], expected: float) -> Figures:
    parameters = {"row": ROW, **more}
    if _call(connection, tool, parameters) != expected:
        raise RuntimeError(f"{tool} did not answer correctly.")
    seconds: list[float] = []
    while sum(seconds) < SECONDS:
        started = time.perf_counter()
        _call(connection, tool, parameters)
        seconds.append(time.perf_counter() - started)
    return {"p50_us": statistics.median(seconds) * 1e6}


class _NotReady(Exception):
    pass


def _call(connection: http.client.HTTPConnection, tool: str, parameters: dict[str, Any]) -> Any:
    connection.request("POST", f"/tools/{tool}", json.dumps(parameters).encode(), {"Content-Type": "application/json"})
    response = connection.getresponse()
    answer = json.load(response)
    if response.status == 503:
        raise _NotReady
    if response.status != 200:
        raise RuntimeError(f"{tool} failed: {answer}")
    return answer["data"]
