"""Putting plugins under load, and printing tables."""

import json
import os
import statistics
import subprocess
import sys
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

ROOT = Path(__file__).resolve().parent.parent
BINARIES = ROOT / "target/release"
ROUNDS = 5

Figures = dict[str, float]


@dataclass(frozen=True)
class Load:
    """`plugin` is a module in `plugins`, or "floor". `is_right` checks the first answer."""

    plugin: str
    tool: str
    parameters: Sequence[Mapping[str, Any]]
    is_right: Callable[[Any], bool]
    in_flight: int = 1
    seconds: float | None = 1
    calls: int | None = None
    idle_seconds: float = 0.2
    credentials: Mapping[str, Any] = field(default_factory=dict)
    environment: Mapping[str, str] = field(default_factory=dict)

    def measure(self) -> Figures:
        command = (
            [BINARIES / "floor"] if self.plugin == "floor" else [sys.executable, "-m", f"benches.plugins.{self.plugin}"]
        )
        plan = json.dumps(vars(self), default=str)
        environment = {**os.environ, **self.environment}
        done = subprocess.run(
            [BINARIES / "hub", *command], input=plan, env=environment, cwd=ROOT, capture_output=True, text=True
        )
        if done.returncode or not self.is_right((report := json.loads(done.stdout))["first"]):
            raise RuntimeError(f"{self.plugin} did not answer {self.tool} correctly:\n{done.stderr}")
        return report["figures"]


def medians(*contestants: Callable[[], Figures], rounds: int = ROUNDS) -> list[Figures]:
    """The contestants take turns, so that a change in the machine's speed meets them all."""
    runs = zip(*([measure() for measure in contestants] for _ in range(rounds)), strict=True)
    return [{key: statistics.median(run[key] for run in own) for key in own[0]} for own in runs]


def print_table(title: str, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    def line(cells: Sequence[object]) -> None:
        shown = (f"{cell:,.{0 if abs(cell) >= 20 else 2}f}" if isinstance(cell, float) else str(cell) for cell in cells)
        print(f"| {' | '.join(shown)} |", flush=True)

    print(f"\n## {title}\n")
    line(header)
    line(["---", *["--:"] * (len(header) - 1)])
    for row in rows:
        line(row)
