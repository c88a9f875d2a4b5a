"""Calls per second and latency, beside hand-tuned Python and bare Rust."""

from collections.abc import Iterator
from dataclasses import replace

from .measure import ROOT, medians, print_table
from .workloads import WORKLOADS

CHART = ROOT / "output/performance.svg"


def run() -> None:
    ratios: dict[str, float] = {}

    def rows() -> Iterator[list[object]]:
        for name, load in WORKLOADS.items():
            peers = ["tuned", "floor"] if load.tool == "echo_text" else ["tuned"]
            ours, tuned, *floor = medians(load.measure, *(replace(load, plugin=peer).measure for peer in peers))
            ratios[name] = ours["per_second"] / tuned["per_second"]
            speeds = [ours["per_second"], tuned["per_second"], ratios[name], floor[0]["per_second"] if floor else ""]
            yield [name, *speeds, *(f"{each['p50_us']:,.0f} / {each['p99_us']:,.0f}" for each in (ours, tuned))]

    header = ["Workload", "atomemo", "Tuned", "Ratio", "Floor", "atomemo p50 / p99 µs", "Tuned p50 / p99 µs"]
    print_table("Calls per second", header, rows())
    draw(ratios)


def draw(ratios: dict[str, float]) -> None:
    import matplotlib
    from matplotlib.figure import Figure

    figure = Figure(figsize=(7, 3), layout="constrained")
    axes = figure.subplots(subplot_kw={"xlabel": "Calls per second, relative to hand-tuned Python (dashed)"})
    bars = axes.barh([name.replace("`", "") for name in ratios], list(ratios.values()), color="#4f5bd5", height=0.6)
    axes.bar_label(bars, fmt="%.1f×", padding=-30, color="white")
    axes.axvline(1, color="#888", linestyle="--", linewidth=1)
    axes.invert_yaxis()
    axes.spines[["top", "right"]].set_visible(False)
    CHART.parent.mkdir(exist_ok=True)
    with matplotlib.rc_context({"svg.fonttype": "none"}):
        figure.savefig(CHART, metadata={"Date": None, "Creator": None})
