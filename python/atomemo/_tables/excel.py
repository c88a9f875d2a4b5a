"""Workbooks: Excel's xlsx and xls, and OpenDocument."""

import io
import re
import zipfile
from datetime import date
from typing import Any

from .._base.errors import describe, did_you_mean
from .._base.extras import require
from .._values.arrays import Cells
from .dates import as_dates, of_one_kind
from .grid import MAX_CELLS, columns_under_header, too_many_cells
from .numbers import GAPS, packed
from .options import FromFile, UnreadableTable, too_large


def is_workbook(archive: zipfile.ZipFile) -> bool:
    return not {"xl/workbook.xml", "content.xml"}.isdisjoint(archive.namelist())


def read_workbook(content: bytes, options: FromFile) -> tuple[int, dict[str, Cells]]:
    calamine = require("python_calamine", "excel", "Reading an Excel file")
    try:
        if content.startswith(b"PK"):
            _check_size(zipfile.ZipFile(io.BytesIO(content)), options)
        rows = _chosen_sheet(calamine, calamine.CalamineWorkbook.from_filelike(io.BytesIO(content)), options.sheet)
    except UnreadableTable:
        raise
    except BaseException as error:  # The reader's panics are no `Exception`.
        problem = "is not a readable workbook: it is damaged, protected by a password, or of another kind"
        raise UnreadableTable(f"{problem} ({describe(error)}). Save it again as .xlsx.") from None
    height, columns = columns_under_header(rows)
    return height, {name: _typed(cells, options) for name, cells in columns.items()}


def _check_size(archive: zipfile.ZipFile, options: FromFile) -> None:
    """The reader allocates the whole rectangle, so one cell far from the others could take all memory."""
    if sum(member.file_size for member in archive.infolist()) > options.max_bytes:
        raise too_large("is too large after decompression", options)
    for name in archive.namelist():
        content = archive.read(name)  # Also proves the size that the archive claims.
        cells = re.findall(rb"""<(?:\w+:)?c\b[^>]*?\br=["']([A-Z]{1,3})(\d{1,9})["'][^>]*(?<!/)>""", content)
        if cells and "worksheets" in name:
            letters = max((letters for letters, _ in cells), key=lambda letters: (len(letters), letters))
            width = sum((letter - 64) * 26**power for power, letter in enumerate(reversed(letters)))
            if width * max(int(row) for _, row in cells) > MAX_CELLS:
                raise too_many_cells()


def _chosen_sheet(calamine: Any, workbook: Any, sheet: str | int | None) -> Any:
    names = workbook.sheet_names
    listed = ", ".join(f'"{name}"' for name in names)
    if isinstance(sheet, int) and -len(names) <= sheet < len(names):
        sheet = names[sheet]
    if sheet is not None:
        if sheet not in names:
            raise UnreadableTable(f"has no sheet {sheet!r}; it has {listed}.{did_you_mean(str(sheet), names)}")
        return workbook.get_sheet_by_name(sheet).to_python()
    kinds = (calamine.SheetTypeEnum.WorkSheet, calamine.SheetVisibleEnum.Visible)
    shown = [each.name for each in workbook.sheets_metadata if (each.typ, each.visible) == kinds]
    filled = [each for each in map(workbook.get_sheet_by_name, shown) if each.start is not None]
    if len(filled) > 1:
        listed = ", ".join(f'"{each.name}"' for each in filled)
        raise UnreadableTable(f"has data in several sheets: {listed}. Keep one, or choose with FromFile(sheet=...).")
    return filled[0].to_python() if filled else []


def _typed(cells: list[Any], options: FromFile) -> Cells:
    """A workbook knows its types: text stays text, even if it has only digits."""
    cells = [None if isinstance(cell, str) and not cell.strip() else _whole(cell) for cell in cells]
    known = [None if isinstance(cell, str) and cell in GAPS else cell for cell in cells]
    if all(cell is None or isinstance(cell, str) for cell in cells):
        return as_dates(cells, {cell.strip() for cell in cells if cell}, options.dayfirst) or cells
    if all(cell is None or isinstance(cell, date) for cell in known):
        return of_one_kind(known) or cells
    return packed(known) or cells


def _whole(cell: object) -> object:
    return int(cell) if isinstance(cell, float) and cell.is_integer() and abs(cell) < 2**53 else cell
