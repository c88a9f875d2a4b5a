"""Large tables by link and through the client, beside FastAPI tuned by hand. `LINK_ROWS` changes their size."""

import io
import os
import time
from functools import partial
from typing import Any

import pandas as pd

from atomemo.client import Client

from .measure import Figures, medians, print_table
from .plugins.sales import orders, ranked, taxed
from .servers import Server, serving

ROWS = int(os.environ.get("LINK_ROWS", 1_000_000))
OURS = "atomemo serve benches.plugins.linked"
PEER = "uvicorn benches.plugins.linked_by_hand:app --log-level warning --no-access-log"


def run() -> None:
    with serving(OURS) as ours, serving(PEER) as peer:
        expected = ranked(orders(ROWS))
        workloads = {
            "From one tool to the next": [partial(_two_steps, server, ROWS, expected) for server in (ours, peer)],
            "There and back": [
                partial(_round_trip, partial(_by_client, ours)),
                partial(_round_trip, partial(_by_hand, peer)),
            ],
        }
        times = {name: [each["ms"] for each in medians(*both, rounds=7)] for name, both in workloads.items()}
    rows = ([name, our_time, peer_time, peer_time / our_time] for name, (our_time, peer_time) in times.items())
    print_table(f"A table of {ROWS:,} rows, ms", ["Workload", "atomemo", "Tuned FastAPI", "Ratio"], rows)
    small, large = _growth(ROWS), _growth(10 * ROWS)
    rows = ([name, small[name], large[name], large[name] / small[name]] for name in small)
    print_table("From one tool to the next, by link", ["Measure", f"{ROWS:,} rows", "Ten times", "Ratio"], rows)


def _growth(rows: int) -> Figures:
    expected = ranked(orders(rows))
    size = int(orders(rows).memory_usage(deep=True).sum())
    orders.cache_clear()
    with serving(OURS) as server:
        (times,) = medians(partial(_two_steps, server, rows, expected))
        peak = server.peak_bytes()
    return {"Time, ms": times["ms"], "The server's peak, MB": peak / 1e6, "The peak over the table's size": peak / size}


def _two_steps(server: Server, rows: int, expected: pd.Series) -> Figures:
    started = time.perf_counter()
    ranking = server.call("top_cities", sales=server.call("load_orders?tables=link", rows=rows))
    seconds = time.perf_counter() - started
    pd.testing.assert_series_equal(pd.Series(ranking), expected, check_names=False)
    return {"ms": seconds * 1000}


def _round_trip(send: Any) -> Figures:
    sales = orders(ROWS)
    started = time.perf_counter()
    answer = send(sales)
    seconds = time.perf_counter() - started
    if not answer.equals(taxed(sales)):
        raise RuntimeError("The table has not come back as it should.")
    return {"ms": seconds * 1000}


def _by_client(server: Server, sales: pd.DataFrame) -> pd.DataFrame:
    return Client(f"http://127.0.0.1:{server.port}").call("with_tax", sales=sales)


def _by_hand(server: Server, sales: pd.DataFrame) -> pd.DataFrame:
    body = io.BytesIO()
    sales.to_feather(body, compression="uncompressed")
    return pd.read_feather(io.BytesIO(server.post("with_tax", body.getvalue())))
