"""Showing a job's progress to whoever waits for it, on a terminal or in a notebook."""

import html
import shutil
import sys
import time
import unicodedata
from collections.abc import Mapping
from typing import Any, Protocol

_ERASE_LINE = "\r\x1b[K"


class Display(Protocol):
    def show(self, job: Mapping[str, Any]) -> None: ...

    def clear(self) -> None: ...


def find_display() -> Display | None:
    """Returns None where nobody watches, as when the output goes to a file."""
    ipython = sys.modules.get("IPython")
    if ipython is not None and hasattr(ipython.get_ipython(), "kernel"):
        return _Notebook(sys.modules["IPython.display"])
    return _Terminal() if sys.stderr is not None and sys.stderr.isatty() else None


class _Terminal:
    def __init__(self) -> None:
        self._began_at = time.monotonic()
        self._is_shown = False

    def show(self, job: Mapping[str, Any]) -> None:
        line = _fitted(_in_words(job, self._began_at), shutil.get_terminal_size().columns - 1)
        print(_ERASE_LINE + line, end="", file=sys.stderr, flush=True)
        self._is_shown = True

    def clear(self) -> None:
        if self._is_shown:
            print(_ERASE_LINE, end="", file=sys.stderr, flush=True)


class _Notebook:
    def __init__(self, display_module: Any) -> None:
        self._display = display_module.display
        self._began_at = time.monotonic()
        self._output: Any = None

    def show(self, job: Mapping[str, Any]) -> None:
        words = _in_words(job, self._began_at)
        progress = job.get("progress") or {}
        extent = f' value="{progress["done"]:f}" max="{progress["total"]:f}"' if progress.get("total") else ""
        forms = {"text/plain": words, "text/html": f"<progress{extent}></progress> {html.escape(words)}"}
        if self._output is None:
            self._output = self._display(forms, raw=True, display_id=True)
        else:
            self._output.update(forms, raw=True)

    def clear(self) -> None:
        if self._output is not None:
            self._output.update({"text/plain": "", "text/html": ""}, raw=True)


def _in_words(job: Mapping[str, Any], began_at: float) -> str:
    words = f"{job['tool']}: {job['status']}"
    if progress := job.get("progress"):
        words += f", {progress['done']:.10g}"
        if progress.get("total") is not None:
            words += f" of {progress['total']:.10g}"
    words += f" ({time.monotonic() - began_at:.0f} s)"
    if progress and progress.get("message"):
        words += f" {progress['message']}"
    return "".join(character if character.isprintable() else " " for character in words)


def _fitted(line: str, columns: int) -> str:
    """Cut a line to the terminal's width. A line that wraps could not be erased."""
    for index, character in enumerate(line):
        columns -= 2 if unicodedata.east_asian_width(character) in "WF" else 1
        if columns < 0:
            return line[:index]
    return line
