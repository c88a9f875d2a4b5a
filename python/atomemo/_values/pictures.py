"""Charts, images and styled tables, as files. Each is known by what it can do, not by its class."""

import base64
import copy
import html
import inspect
import io
import re
import sys
import threading
from collections.abc import Callable, Iterator, Mapping
from importlib.util import find_spec
from typing import Any

from .file import File

# matplotlib's text layout and pyplot's list of figures are shared between threads.
_drawing = threading.Lock()
_PNG_MODES = ("1", "L", "LA", "P", "RGB", "RGBA", "I;16")
_PAGE_WITHOUT_SCRIPTS = (
    '<!doctype html><meta charset="utf-8"><meta http-equiv="Content-Security-Policy" '
    "content=\"default-src 'none'; style-src 'unsafe-inline'; img-src data:\">\n"
    "<style>body{font:14px system-ui,sans-serif}table{border-collapse:collapse}th,td{padding:4px 10px}</style>\n"
)
MAP_PAGE_START = (
    '<!doctype html><meta charset="utf-8"><meta name="viewport" content="width=device-width"><title>Map</title>'
    '<iframe title="Map" sandbox="allow-scripts" style="position:fixed;inset:0;width:100%;height:100%;border:0" '
    'srcdoc="'
)
"""What a map's page has before its content. The inspector knows a map by it."""
_IMAGE_NAMES = {"image/png": "image.png", "image/jpeg": "image.jpg", "image/svg+xml": "image.svg"}
DISPLAY_METHODS = {
    "_repr_png_": "image/png",
    "_repr_html_": "text/html",
    "_repr_mimebundle_": None,
    "_repr_jpeg_": "image/jpeg",
    "_repr_svg_": "image/svg+xml",
}
"""The methods by which a notebook shows a value, each with the media type that it gives. A bundle has several."""
_MARKS = {b"\x89PNG": ".png", b"\xff\xd8\xff": ".jpg", b"GIF8": ".gif", b"%PDF": ".pdf", b"PAR1": ".parquet"}


def from_figure(value: Any) -> File:
    """Draws a PNG of a matplotlib figure, of anything on one, or of anything with `savefig`, such as a seaborn grid."""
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


def from_model_display(display: Any) -> File:
    """Draws one of scikit-learn's displays, such as a confusion matrix. It has a figure once it has been plotted."""
    if not hasattr(display, "figure_"):
        display = copy.copy(display).plot()
    return from_figure(display.figure_)


def from_pillow(value: Any) -> File:
    from PIL import ImageOps

    image = ImageOps.exif_transpose(value) or value
    if image.mode in ("F", "I"):
        image = _in_shades(image)
    content = io.BytesIO()
    (image if image.mode in _PNG_MODES else image.convert("RGBA")).save(content, format="PNG")
    return File.from_bytes(content.getvalue(), "image.png")


def _in_shades(image: Any) -> Any:
    """Converts to greys. Fractions run from black at 0 to white at 1, bytes stay, and any other range is stretched."""
    low, high = image.getextrema()
    if low >= 0 and high <= 255:
        low = 0
        high = 1 if image.mode == "F" and high <= 1 else 255
    return image.convert("F").point(lambda shade: (shade - low) * (255 / ((high - low) or 1)) + 0.5).convert("L")


def from_plotly(figure: Any) -> File:
    """Draws a PNG if kaleido and a browser are there, and otherwise makes a page that needs no network."""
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
    """Makes a page of a styled table. Its cells are escaped, since pandas would write their text as markup."""
    templates = styler.env.overlay()
    templates.filters = {**templates.filters, "as_text": lambda cell: html.escape(html.unescape(str(cell)))}
    source = templates.loader.get_source(templates, "html_table.tpl")[0]
    for part in ("c.display_value", "caption"):
        source = source.replace("{{" + part + "}}", "{{" + part + "|as_text}}")
    safe = copy.copy(styler)
    safe.template_html_table = templates.from_string(source)
    return _page(safe.to_html(), "table.html")


def from_display(value: Any) -> object:
    """Returns what a notebook would show, as a file. It is `NotImplemented` if that is no picture and no page."""
    for media_type, shown in _displays_of(value):
        if media_type == "text/html" and isinstance(shown, str):
            return _map_page(value, shown) or _page(shown, "page.html")
        if media_type in _IMAGE_NAMES and (content := _image_in(shown, media_type)):
            return File.from_bytes(content, _IMAGE_NAMES[media_type])
    return NotImplemented


def _image_in(shown: object, media_type: str) -> bytes | None:
    """Returns the bytes of a displayed image, if it is one. As text, any but an SVG is Base64."""
    if not isinstance(shown, str):
        return shown if isinstance(shown, bytes) else None
    if media_type == "image/svg+xml":
        return shown.encode()
    try:
        return base64.b64decode("".join(shown.split()), validate=True)
    except ValueError:
        return None


def _displays_of(value: Any) -> Iterator[tuple[str, object]]:
    """Yields each display with its media type, the preferred first. None is drawn before it is needed."""
    for name, media_type in DISPLAY_METHODS.items():
        method = getattr(value, name) if hasattr(type(value), name) else None
        if not callable(method):
            continue
        if media_type is not None:
            yield media_type, _shown_by(method)
            continue
        wanted = [*_IMAGE_NAMES, "text/html"]
        options = {"include": wanted, "exclude": None} if inspect.signature(method).parameters else {}
        bundle = _shown_by(method, **options)
        if isinstance(bundle, Mapping):
            yield from ((media_type, bundle.get(media_type)) for media_type in wanted)


def _shown_by(method: Callable[..., object], **options: object) -> object:
    """Returns a display without its metadata, or `None` if the method declines to give one."""
    try:
        shown = method(**options)
    except NotImplementedError:
        return None
    return shown[0] if isinstance(shown, tuple) else shown


def _map_page(value: object, shown: str) -> File | None:
    """Makes a page of a folium map, or returns `None` for any other value.

    folium shows a map as a frame. Ours is a sandbox, so that its scripts never act as the host that serves it.
    """
    frame = re.search(r'<iframe srcdoc="([^"]*)"', shown) if hasattr(value, "get_root") else None
    if frame is None:
        return None
    return File.from_bytes(f'{MAP_PAGE_START}{frame[1]}"></iframe>'.encode(), "map.html")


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
