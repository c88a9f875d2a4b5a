"""The memory that reading a large CSV takes: plainly, with `Rows`, and with a model that has a validator."""

import json
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from pydantic import field_validator

from atomemo import FromFile, Rows
from atomemo._tables.read import read_table
from atomemo._tables.typed import Typer

from .measure import ROOT, Figures, print_table
from .tables import Sale, sales

ROWS = 4_000_000


class CheckedSale(Sale):
    @field_validator("city")
    @classmethod
    def in_capitals(cls, city: str) -> str:
        return city.upper()


MODELS = {"Plain": None, "`Rows`": Sale, "`Rows` with a validator": CheckedSale}


def run(rows: int = ROWS) -> None:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "sales.csv")
        sales(rows).to_csv(path, index=False)
        title = f"Memory for a CSV of {path.stat().st_size / 1e6:.0f} MB"
        figures = {reading: _in_a_fresh_process(reading, path) for reading in MODELS}
    if {each["rows"] for each in figures.values()} != {rows}:
        raise RuntimeError("A reading has lost rows.")
    plain = figures["Plain"]["mb"]
    lines = [[reading, each["mb"], each["mb"] / plain, each["seconds"]] for reading, each in figures.items()]
    print_table(title, ["Reading", "Peak, MB", "Ratio to the plain one", "CPU, s"], lines)


def _in_a_fresh_process(reading: str, path: Path) -> Figures:
    command = [sys.executable, "-m", "benches.table_memory", reading, str(path)]
    return json.loads(subprocess.run(command, cwd=ROOT, stdout=subprocess.PIPE, check=True).stdout)


def _peak_mb() -> float:
    """On Linux `getrusage` starts from the parent's peak, and the status file does not."""
    if sys.platform == "darwin":
        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    return int(Path("/proc/self/status").read_text().partition("VmHWM:")[2].split()[0]) * 1024 / 1e6


def _measure(reading: str, path: str) -> Figures:
    """The peak counts from after the imports, and includes the file's bytes, which a call holds too."""
    model = MODELS[reading]
    typer = None if model is None else Typer(Rows(model))
    read_table(b"city,day,revenue\nBern,2026-04-03,1\n", FromFile(), "pandas", typer=typer)
    before = _peak_mb()
    started = time.process_time()
    content = Path(path).read_bytes()
    table = read_table(content, FromFile(), "pandas", typer=typer)
    return {"rows": len(table), "mb": _peak_mb() - before, "seconds": time.process_time() - started}


if __name__ == "__main__":
    print(json.dumps(_measure(*sys.argv[1:])))
