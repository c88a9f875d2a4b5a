"""Everyday data tools over HTTP, beside FastAPI tuned by hand. `WORK_SECONDS` and `WORK_ROUNDS` change its length."""

import json
import os
import subprocess
import urllib.request
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from .measure import BINARIES, Figures, medians, print_table
from .plugins.analysis import FEATURES, fitted_model
from .plugins.sales import CITIES, orders, ranked
from .servers import Server, serving

SECONDS = os.environ.get("WORK_SECONDS", "2")
ROUNDS = int(os.environ.get("WORK_ROUNDS", 7))
CONNECTIONS = "16"
ON_ONE_WORKER = "atomemo serve benches.plugins.data_tools"
ON_TWO_WORKERS = f"{ON_ONE_WORKER} --workers 2"
WITH_EXECUTOR = "atomemo serve benches.plugins.data_tool_in_workers"
PEER = "uvicorn benches.plugins.data_tools_by_hand:app --log-level warning --no-access-log --workers 2"


class Work(NamedTuple):
    tool: str
    parameters: dict[str, Any]
    is_right: Callable[[Any], bool]


def run() -> None:
    header = ["Workload", "atomemo", "Peer", "Ratio", "atomemo, CPU ms a call", "Peer, CPU ms a call"]
    print_table(f"Data work from {CONNECTIONS} connections, calls per second", header, _rows())


def _rows() -> Iterator[list[object]]:
    table = _small_table()
    with serving(PEER) as peer:
        with serving(ON_TWO_WORKERS) as ours:
            works = {"pandas on 200 rows": table, "A chart": _chart(), "A scikit-learn prediction": _prediction()}
            for name, work in works.items():
                yield _row(f"{name}, both on two workers", (ours, work), (peer, work))
        with serving(WITH_EXECUTOR) as ours:
            yield _row('pandas with `executor="process"`, FastAPI on two workers', (ours, table), (peer, table))
    with serving(ON_ONE_WORKER) as ours:
        in_turn = table._replace(tool="top_cities_in_turn")
        yield _row("pandas on one worker, beside itself with `max_concurrency=1`", (ours, table), (ours, in_turn))


def _small_table() -> Work:
    sales = orders(200)
    rows = json.loads(sales.to_json(orient="records", date_format="iso"))
    expected = ranked(sales).round(2).to_dict()
    return Work("top_cities", {"sales": rows}, lambda top: {city: round(top[city], 2) for city in top} == expected)


def _chart() -> Work:
    def is_png(file: dict[str, Any]) -> bool:
        with urllib.request.urlopen(file["url"]) as content:
            return bool(content.read().startswith(b"\x89PNG"))

    return Work("draw_chart", {"labels": CITIES, "values": [4.5, 3.0, 8.25, 6.0]}, is_png)


def _prediction() -> Work:
    samples = np.random.default_rng(2).normal(size=(10, FEATURES)).round(4)
    return Work("predict", {"samples": samples.tolist()}, partial(np.allclose, fitted_model().predict_proba(samples)))


def _row(name: str, *contestants: tuple[Server, Work]) -> list[object]:
    for server, work in contestants:
        if not work.is_right(server.call(work.tool, **work.parameters)):
            raise RuntimeError(f"{work.tool} did not answer correctly.")
        _measure(server, work)  # Each worker's first calls import and fill caches.
    ours, peer = medians(*(partial(_measure, *each) for each in contestants), rounds=ROUNDS)
    rates = [ours["per_second"], peer["per_second"]]
    return [name, *rates, rates[0] / rates[1], ours["cpu_ms"], peer["cpu_ms"]]


def _measure(server: Server, work: Work) -> Figures:
    command = [BINARIES / "poster", SECONDS, CONNECTIONS, f"127.0.0.1:{server.port}", f"/tools/{work.tool}"]
    body = json.dumps(work.parameters, separators=(",", ":"))
    cpu_before = server.cpu_seconds()
    calls, seconds = map(float, subprocess.check_output(command, input=body, text=True).split())
    return {"per_second": calls / seconds, "cpu_ms": (server.cpu_seconds() - cpu_before) / calls * 1000}
