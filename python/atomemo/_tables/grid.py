"""Finding the header and the columns in the rows of a sheet or a text file."""

from collections.abc import Sequence
from typing import Any

from .options import UnreadableTable

MAX_CELLS = 20_000_000
MAX_TITLE_ROWS = 20


def too_many_cells() -> UnreadableTable:
    return UnreadableTable(f"has over {MAX_CELLS:,} cells, which is the limit. Split it.")


def _filled(row: Sequence[Any]) -> list[int]:
    return [place for place, cell in enumerate(row) if not isinstance(cell, str) or cell.strip()]


def columns_under_header(all_rows: Sequence[Sequence[Any]]) -> tuple[int, dict[str, list[Any]]]:
    """Empty rows and columns, and titles above the header, are dropped. An empty cell is ""."""
    rows = [row for row in all_rows if any(not isinstance(cell, str) or cell.strip() for cell in row)]
    if not rows:
        raise UnreadableTable("is empty. A table needs at least a header row.")
    header, *body = rows[_header_place(rows) :]
    width = len(header)
    if width * len(body) > MAX_CELLS:
        raise too_many_cells()
    if all(_is_number(header[place]) for place in _filled(header)):
        raise UnreadableTable("has only numbers in its first row. Add a header row that names the columns.")
    for row in body:
        if len(row) > width and _filled(row[width:]):
            number = next(number for number, other in enumerate(all_rows, 1) if other is row)
            raise UnreadableTable(
                f"has {len(row)} cells in row {number} and {width} in its header. "
                "Put quotes around values that hold the separator, or name it with FromFile(separator=...)."
            )
    padded = [row if len(row) >= width else [*row, *[""] * (width - len(row))] for row in body]
    columns: dict[str, list[Any]] = {}
    titles = [_title(cell) for cell in header]
    for place, title in enumerate(titles):
        cells = [row[place] for row in padded]
        if title or _filled(cells):
            columns[_free_name(title or f"column_{place + 1}", columns, titles if not title else ())] = cells
    return len(body), columns


def _header_place(rows: Sequence[Sequence[Any]]) -> int:
    """Titles fill half of the table's columns at most. What follows them must look like a header."""
    filled = [_filled(row) for row in rows[: MAX_TITLE_ROWS + 50]]
    width = max(map(len, filled))
    first_column = min(places[0] for places in filled)
    for place, places in enumerate(filled[: MAX_TITLE_ROWS + 1]):
        is_unnamed_index = width == 2 and len(places) == 1 and places[0] > first_column
        if len(places) * 2 > width or is_unnamed_index:
            return (
                0
                if all(_is_number(rows[place][each]) for each in places[1:] or places) and len(filled[0]) > 1
                else place
            )
    return 0


def _is_number(cell: object) -> bool:
    return isinstance(cell, int | float) or (isinstance(cell, str) and cell.strip().strip("-0123456789.,") == "")


def _title(cell: object) -> str:
    return str(int(cell) if isinstance(cell, float) and cell.is_integer() else cell).strip()


def _free_name(name: str, taken: dict[str, Any], reserved: Sequence[str]) -> str:
    """A second "price" becomes "price_2", so that neither is lost."""
    candidates = (name if number == 1 else f"{name}_{number}" for number in range(1, len(taken) + len(reserved) + 2))
    return next(candidate for candidate in candidates if candidate not in taken and candidate not in reserved)
