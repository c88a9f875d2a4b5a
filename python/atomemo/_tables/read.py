"""From a file's content to a table of the wanted library."""

import logging
from collections.abc import Callable
from typing import Any

from .. import _core
from .._base.budget import count_bytes
from .._base.call_scope import notice
from .._base.errors import BadParts
from .._values.results import convert
from .._values.rows import as_rows, build_table
from .cell_faults import UnfitTable
from .options import FromFile, Remedy, UnreadableTable
from .typed import Typer

_logger = logging.getLogger("atomemo.tables")


def read_table(
    content: bytes | _core.Memory,
    options: FromFile,
    library: str | None,
    filename: str = "",
    typer: Typer | None = None,
    on_found: Callable[[str], None] | None = None,
) -> Any:
    """Reads a file, and gives notice of what it left out or guessed. Raises `UnreadableTable`.

    With no library, the result is the core's `Rows`, or else an Arrow table.
    """
    settings = _for_the_core(options) | {"filename": filename, "needs_one_type": library in ("polars", "pyarrow")}
    if typer is not None:
        settings |= _guidance_from(typer)
    reading = _read_in_core(content, settings, library)
    del content  # If nobody else holds it, it is freed before the table is built.
    if "undecoded" in reading:
        text = _decoded(reading["undecoded"], str(options.encoding))
        reading = _read_in_core(text.encode(errors="replace"), settings | {"has_encoding": False}, library)
        reading["found"] = reading["found"].replace("encoding utf-8", f"encoding {options.encoding}", 1)
    _logger.info("%r is read as %s.", filename or "A table", reading["found"])
    if on_found is not None:
        on_found(reading["found"])
    if "columnar" in reading:
        from .columnar import read_columnar

        table = read_columnar(reading["columnar"], reading["found"], options, library)
        if typer is None:
            return table
        return build_table(library, typer.apply(as_rows(table, convert), spelling_in(options), is_lax=True))
    for sentence in reading["notices"]:
        notice(f"{filename}: {sentence}" if filename else sentence)
    if typer is None:
        return build_table(library, reading["rows"])
    shown = {"shown_decimal": reading["decimal"], "is_among_semicolons": reading.get("separator") == ";"}
    has_header = reading.get("has_header")
    try:
        return build_table(library, typer.apply(reading["rows"], spelling_in(options) | shown, is_lax=True))
    except BadParts as unfit:
        if options.header is None and has_header is False:
            raise _unfit_without_header(typer, unfit) from None
        if has_header and isinstance(unfit, UnfitTable) and not typer.knows_any(reading["rows"].names):
            unfit.remedies = [Remedy("header", "name another row as the header, or none")]
        raise


def spelling_in(options: FromFile) -> dict[str, object]:
    """What the options say of how the file writes dates and numbers."""
    return {"dayfirst": None if options.dayfirst is None else bool(options.dayfirst), "decimal": options.decimal}


def _guidance_from(typer: Typer) -> dict[str, Any]:
    """What the core needs of the row model to choose a sheet and a header, and to name a file's columns without one."""
    model = [
        {
            "name": field.name,
            "spellings": [_core.loosely(spelling) for spelling in field.spellings],
            "is_required": field.is_required,
        }
        for field in typer.fields
    ]
    return {"model": model, "text_columns": typer.text_columns}


def _unfit_without_header(typer: Typer, unfit: BadParts) -> UnreadableTable:
    names = ", ".join(field.name for field in typer.fields)
    place, problem = unfit.problems_at("")[0]
    cause = f"has no header, and its columns do not fit {names} in this order"
    example = f" ({place}: {problem})" if place else ""
    return UnreadableTable(
        f"{cause}{example}. Add a header row that names the columns.", Remedy("header", "name the header's row")
    )


def _read_in_core(content: bytes | _core.Memory, settings: dict[str, Any], library: str | None) -> "_core.Reading":
    try:
        return _core.read_table(content, settings, count_bytes, is_for_one_table=library is not None)
    except _core.Unreadable as refusal:
        problem, remedies = refusal.args
        raise UnreadableTable(problem, *map(Remedy._make, remedies)) from None


def _for_the_core(options: FromFile) -> dict[str, Any]:
    header: object = "detected" if options.header is None else "absent"
    if options.header:
        header = {"rows": [options.header] if isinstance(options.header, int) else sorted(set(options.header))}
    sheet = {"name" if isinstance(options.sheet, str) else "index": options.sheet}
    return {
        "sheet": None if options.sheet is None else sheet,
        "header": header,
        "footer": options.footer,
        **spelling_in(options),
        "separator": options.separator,
        "has_encoding": options.encoding is not None,
        "max_bytes": int(max(0, min(options.max_bytes, 1 << 60))),
        "max_cells": int(min(options.max_cells, 1 << 60)),
    }


def _decoded(content: bytes, encoding: str) -> str:
    try:
        return content.decode(encoding)
    except UnicodeError as error:
        problem = f"is not valid {encoding} at byte {getattr(error, 'start', 0)}"
        raise UnreadableTable(f"{problem}. Save it as UTF-8.", Remedy("encoding", "name its true encoding")) from None
