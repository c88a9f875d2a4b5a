"""Figures and images, as PNG files."""

import io
import sys
import threading
from typing import Any

from .file import File

# matplotlib's text layout and pyplot's list of figures are shared between threads.
_drawing = threading.Lock()
_PNG_MODES = ("1", "L", "LA", "P", "RGB", "RGBA", "I;16")


def from_matplotlib(value: Any) -> object:
    if isinstance(value, sys.modules["matplotlib.axes"].Axes):  # What `DataFrame.plot()` returns.
        value = value.figure.figure
    if not isinstance(value, sys.modules["matplotlib.figure"].Figure):
        return NotImplemented
    content = io.BytesIO()
    with _drawing:
        try:
            value.savefig(content, format="png")
        finally:
            if (pyplot := sys.modules.get("matplotlib.pyplot")) is not None:
                pyplot.close(value)
    return File.from_bytes(content.getvalue(), f"{value.get_label() or 'figure'}.png")


def from_pillow(value: Any) -> object:
    if not isinstance(value, sys.modules["PIL.Image"].Image):
        return NotImplemented
    content = io.BytesIO()
    (value if value.mode in _PNG_MODES else value.convert("RGBA")).save(content, format="PNG")
    return File.from_bytes(content.getvalue(), "image.png")


def use_headless_backend() -> None:
    """A window cannot be opened from a tool's thread, and a server has nobody to look at one."""
    import os

    if "MPLBACKEND" not in os.environ:
        os.environ["MPLBACKEND"] = "agg"
        if (matplotlib := sys.modules.get("matplotlib")) is not None:
            matplotlib.use("agg")
