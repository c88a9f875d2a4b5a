"""Results on standard output, and everything else on standard error."""

import asyncio
import contextlib
import json
import os
import sys
import time
from collections import deque
from collections.abc import AsyncIterator, Callable, Mapping, Sequence
from typing import Any, TextIO

from .._base import http

MAX_TABLE_ROWS = 50
PROGRESS_AFTER_SECONDS = 0.5


def printable(text: str) -> str:
    """Return text with its control characters escaped, so that no plugin or server can steer the terminal."""
    return "".join(each if each.isprintable() or each in "\n\t" else repr(each)[1:-1] for each in text)


def say(text: str) -> None:
    print(printable(text), file=sys.stderr, flush=True)


def reserve_standard_output() -> TextIO:
    """Returns the real one. From now on prints go to standard error, those of C code and subprocesses too."""
    sys.stdout.flush()
    results = os.fdopen(os.dup(1), "w", encoding="utf-8")
    os.dup2(2, 1)
    sys.stdout = sys.stderr
    return results


def show_result(data: Any, output: TextIO) -> None:
    """JSON for a program; for a person, tables as tables."""
    with contextlib.suppress(BrokenPipeError), output:
        if not output.isatty():
            return print(json.dumps(data, indent=2, ensure_ascii=False), file=output)
        from rich.console import Console

        console = Console(file=output, markup=False, color_system=None if os.environ.get("NO_COLOR") else "auto")
        tables = {key: value for key, value in data.items() if _is_table(value)} if isinstance(data, dict) else {}
        for title, rows in ({"": data} if _is_table(data) else tables).items():
            console.print(_table(title, rows))
        rest = {key: value for key, value in data.items() if key not in tables} if tables else data
        if not _is_table(data) and (rest or not tables):
            console.print_json(json.dumps(rest))


def _is_table(value: object) -> bool:
    return (
        isinstance(value, list)
        and bool(value)
        and all(isinstance(row, dict) and "__type__" not in row for row in value)
    )


def _table(title: str, rows: list[dict[str, Any]]) -> object:
    from rich.table import Table
    from rich.text import Text

    names = list(dict.fromkeys(name for row in rows for name in row))
    more = len(rows) - MAX_TABLE_ROWS
    caption = f"{more:,} more rows; pipe the output for all of them" if more > 0 else None
    table = Table(title=Text(printable(title)) if title else None, caption=caption)
    for name in names:
        is_numeric = all(isinstance(row.get(name), int | float | None) for row in rows)
        table.add_column(Text(printable(name)), justify="right" if is_numeric else "left", overflow="fold")
    for row in rows[:MAX_TABLE_ROWS]:
        table.add_row(*(Text(_cell_text(row.get(name))) for name in names))
    return table


def _cell_text(cell: object) -> str:
    if cell is None:
        return ""
    return printable(cell) if isinstance(cell, str) else json.dumps(cell)


@contextlib.asynccontextmanager
async def progress(what: str) -> AsyncIterator[Callable[[Mapping[str, Any]], None]]:
    """Yields a function that takes the tool's reports.

    A terminal shows the latest, the time and the bytes moved on one line. A log gets a line for each.
    """
    latest = deque([f"{what}: running"], maxlen=1)
    task = asyncio.create_task(_show_progress(latest)) if sys.stderr.isatty() else None

    def note(report: Mapping[str, Any]) -> None:
        amounts = (f"{report[key]:.10g}" for key in ("done", "total") if report[key] is not None)
        (say if task is None else latest.append)(f"{what}: {'/'.join(amounts)} {report['message'] or ''}".rstrip())

    try:
        yield note
    finally:
        if task is not None:
            task.cancel()
            await asyncio.wait([task])


async def _show_progress(latest: Sequence[str]) -> None:
    started = time.monotonic()
    await asyncio.sleep(PROGRESS_AFTER_SECONDS)
    from rich.console import Console
    from rich.text import Text

    console = Console(stderr=True, color_system=None if os.environ.get("NO_COLOR") else "auto")
    with console.status("") as status:
        while True:
            moved = sum(transfer.moved for transfer in http.active.copy())
            transferred = f", {moved / 1e6:,.1f} MB transferred" if moved else ""
            status.update(Text(f"{printable(latest[0])} ({time.monotonic() - started:.1f} s{transferred})"))
            await asyncio.sleep(0.1)
