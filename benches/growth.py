"""Starting, idling, and how time and memory grow with the calls, the rows and the tools."""

from collections.abc import Iterator
from dataclasses import replace

from .measure import medians, print_table
from .workloads import ECHO, table_in, table_out


def run() -> None:
    print_table("Start and idle", ["Measure", "atomemo", "Tuned"], _start_and_idle())
    print_table("Ten times the size", ["Measure", "Size", "Ten times", "Ratio"], _tenfold())


def _start_and_idle() -> Iterator[list[object]]:
    def both(load: object) -> list:
        return [replace(load, plugin=plugin).measure for plugin in ("ours", "tuned")]

    starts = medians(*both(replace(ECHO, seconds=0.01)), rounds=15)
    yield ["Process start to connected, ms", *(each["join_ms"] for each in starts)]
    yield ["Idle memory, MB", *(each["idle_mb"] for each in starts)]
    long = medians(*both(replace(ECHO, in_flight=256, seconds=None, calls=5_000_000, idle_seconds=10)), rounds=1)
    yield ["CPU time in 5 idle seconds, ms", *(each["idle_cpu_ms"] for each in long)]
    yield ["Memory after 500,000 calls, MB", *(each["warm_mb"] for each in long)]
    yield ["Memory after 5,000,000 calls, MB", *(each["end_mb"] for each in long)]


def _tenfold() -> Iterator[list[object]]:
    def row(name: str, small: float, large: float) -> list[object]:
        return [name, small, large, large / small]

    for name, table in (("out", table_out), ("in", table_in)):
        base, small, large = medians(*(table(height).measure for height in (10, 10_000, 100_000)), rounds=3)
        yield row(f"10,000 rows {name}, ms a call", small["p50_us"] / 1000, large["p50_us"] / 1000)
        yield row(f"10,000 rows {name}, MB added", *(each["peak_mb"] - base["peak_mb"] for each in (small, large)))
    starts = (
        replace(ECHO, seconds=0.01, environment={"MORE_TOOLS": str(count)}).measure for count in (0, 1000, 10_000)
    )
    base, small, large = (each["join_ms"] for each in medians(*starts))
    yield row("1,000 tools, ms added to the start", small - base, large - base)
