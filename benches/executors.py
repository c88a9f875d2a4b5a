"""What batches and worker processes gain, and what each executor costs."""

import statistics
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import partial
from typing import Any

from .measure import Figures, Load, medians, print_table
from .plugins.samples import echo
from .workloads import ECHO

TEXTS = ["reset my password", "where is my order", "cancel the plan", "invoice for March", "change my address"]
EMBED = Load("embedding", "embed_text", [{"text": text} for text in TEXTS], lambda vector: len(vector) == 384, 64, 3)
PRIMES = Load("heavy", "count_primes", [{"below": 30_000}], lambda count: count == 3245, 8, 3)


def run() -> None:
    print_table("Calls per second", ["Tool", "Plain", "With the keyword", "Ratio"], _gains())
    print_table("One call of an echo tool, median µs", ["Executor", "atomemo", "The library alone"], _costs())


def _on(executor: str, load: Load) -> Callable[[], Figures]:
    return replace(load, plugin="heavy", environment={"EXECUTOR": executor}).measure


def _gains() -> Iterator[list[object]]:
    pairs = {
        "Embeddings, 64 short texts in flight, `batch=`": (replace(EMBED, tool="embed_alone").measure, EMBED.measure),
        'Pure Python, two cores, `executor="process"`': (_on("thread", PRIMES), _on("process", PRIMES)),
    }
    for name, pair in pairs.items():
        plain, gained = (each["per_second"] for each in medians(*pair))
        yield [name, plain, gained, gained / plain]


def _costs() -> Iterator[list[object]]:
    import distributed
    import loky

    cluster = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    libraries = {
        "thread": ThreadPoolExecutor,
        "process": partial(loky.ProcessPoolExecutor, 2),
        "dask": partial(distributed.Client, **cluster),
    }
    for name, library in libraries.items():
        yield [name, *(each["p50_us"] for each in medians(_on(name, ECHO), partial(_bare, library), rounds=3))]


def _bare(library: Callable[[], Any]) -> Figures:
    seconds: list[float] = []
    with library() as executor:
        executor.submit(echo, "warm", 0).result()
        while len(seconds) < 1000 and sum(seconds) < 1:
            started = time.perf_counter()
            executor.submit(echo, "hello world", len(seconds)).result()
            seconds.append(time.perf_counter() - started)
    return {"p50_us": statistics.median(seconds) * 1e6}
