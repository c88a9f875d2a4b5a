"""Charts, images and styled tables, as files. Each is known by what it can do, not by its class."""

import html
import io
import sys
import threading
from importlib.util import find_spec
from typing import Any

from .file import File

# matplotlib's text layout and pyplot's list of figures are shared between threads.
_drawing = threading.Lock()
_PNG_MODES = ("1", "L", "LA", "P", "RGB", "RGBA", "I;16")
_PAGE_WITHOUT_SCRIPTS = (
    '<!doctype html><meta charset="utf-8"><meta http-equiv="Content-Security-Policy" '
    "content=\"default-src 'none'; style-src 'unsafe-inline'; img-src data:\">\n"
)
_MARKS = {b"\x89PNG": ".png", b"\xff\xd8\xff": ".jpg", b"GIF8": ".gif", b"%PDF": ".pdf", b"PAR1": ".parquet"}


def from_figure(value: Any) -> File:
    """A matplotlib figure, anything drawn on one, or anything else with `savefig`, such as seaborn's grids."""
    figure = getattr(value, "figure", None) or getattr(value, "fig", value)
    figure = getattr(figure, "figure", figure)  # A subfigure's is the whole.
    content = io.BytesIO()
    with _drawing:
        try:
            (value if hasattr(value, "savefig") else figure).savefig(content, format="png", bbox_inches="tight")
        finally:
            if (pyplot := sys.modules.get("matplotlib.pyplot")) is not None and isinstance(figure, pyplot.Figure):
                pyplot.close(figure)
    label = figure.get_label() if hasattr(figure, "get_label") else None
    return File.from_bytes(content.getvalue(), f"{label or 'figure'}.png")


def from_pillow(value: Any) -> File:
    from PIL import ImageOps

    image = ImageOps.exif_transpose(value) or value
    if image.mode in ("F", "I"):
        image = _in_shades(image)
    content = io.BytesIO()
    (image if image.mode in _PNG_MODES else image.convert("RGBA")).save(content, format="PNG")
    return File.from_bytes(content.getvalue(), "image.png")


def _in_shades(image: Any) -> Any:
    """Fractions run from black at 0 to white at 1, and bytes stay. Any other range is stretched."""
    low, high = image.getextrema()
    if low >= 0 and high <= 255:
        low = 0
        high = 1 if image.mode == "F" and high <= 1 else 255
    return image.convert("F").point(lambda shade: (shade - low) * (255 / ((high - low) or 1)) + 0.5).convert("L")


def from_plotly(figure: Any) -> File:
    """It draws a PNG only with kaleido and a browser."""
    if find_spec("kaleido") is not None:
        try:
            return File.from_bytes(figure.to_image(format="png"), "chart.png")
        except Exception:
            pass
    page = figure.to_html(include_plotlyjs=True, include_mathjax=False, config={"displaylogo": False})
    return File.from_bytes(page.encode(), "chart.html")


def from_altair(chart: Any) -> File:
    if find_spec("vl_convert") is None:
        raise ValueError("an Altair chart is drawn offline by vl-convert: pip install vl-convert-python")
    content = io.BytesIO()
    chart.save(content, format="png", scale_factor=2)
    return File.from_bytes(content.getvalue(), "chart.png")


def from_styler(styler: Any) -> File:
    """pandas writes each cell into the page as it is, so a cell's text could be markup."""
    import copy

    templates = styler.env.overlay()
    templates.filters = {**templates.filters, "as_text": lambda cell: html.escape(html.unescape(str(cell)))}
    source = templates.loader.get_source(templates, "html_table.tpl")[0]
    for part in ("c.display_value", "caption"):
        source = source.replace("{{" + part + "}}", "{{" + part + "|as_text}}")
    safe = copy.copy(styler)
    safe.template_html_table = templates.from_string(source)
    return _page(safe.to_html(), "table.html")


def from_display(value: Any) -> object:
    """What a notebook would show."""
    for method in ("_repr_png_", "_repr_html_"):
        shown = getattr(value, method)() if hasattr(type(value), method) else None
        shown = shown[0] if isinstance(shown, tuple) else shown
        if isinstance(shown, bytes):
            return File.from_bytes(shown, "image.png")
        if isinstance(shown, str) and method == "_repr_html_":
            return _page(shown, "page.html")
    return NotImplemented


def _page(body: str, filename: str) -> File:
    return File.from_bytes((_PAGE_WITHOUT_SCRIPTS + body).encode(), filename)


def from_buffer(buffer: io.BytesIO | io.StringIO) -> File:
    content = buffer.getvalue()
    if isinstance(content, str):
        return File.from_bytes(content.encode(), "file.txt")
    extension = next((extension for mark, extension in _MARKS.items() if content.startswith(mark)), "")
    if content.startswith(b"PK\x03\x04"):
        extension = ".xlsx" if b"xl/workbook" in content else ".zip"
    return File.from_bytes(content, str(getattr(buffer, "name", f"file{extension}")))
