"""CSV, TSV and their relatives."""

import csv
import io
import itertools
import re
from collections import Counter
from typing import Any

from .._values.arrays import Cells
from .dates import as_dates
from .grid import MAX_CELLS, columns_under_header, too_many_cells
from .numbers import as_flags, as_numbers, decimal_mark_of
from .options import FromFile

SEPARATORS = "\t;,|"
SAMPLED_ROWS = 200
MAX_CELL_CHARACTERS = 1 << 30


def read_delimited(text: str, options: FromFile) -> tuple[int, dict[str, Cells]]:
    if csv.field_size_limit() < MAX_CELL_CHARACTERS:
        csv.field_size_limit(MAX_CELL_CHARACTERS)
    declared = re.match(r'"?sep=(.)"?\r?\n', text)  # Excel's own convention.
    text = text[declared.end() :] if declared else text
    separator = options.separator or (declared[1] if declared else _separator_of(text))
    if text.count(separator) > MAX_CELLS:
        raise too_many_cells()
    try:
        rows = list(_reader(text, separator, strict=True))
    except csv.Error as error:
        if "end of data" in str(error):
            raise
        rows = list(_reader(text, separator, strict=False))  # Such as a space after a closing quote.
    height, texts = columns_under_header(rows)
    distinct = {name: {cell.strip() for cell in set(cells)} - {""} for name, cells in texts.items()}
    mark = options.decimal or decimal_mark_of(distinct.values()) or (None if separator == ";" else "plain")
    return height, {name: _typed(texts[name], distinct[name], mark, options) for name in texts}


def _reader(text: str, separator: str, *, strict: bool) -> Any:
    stream = io.StringIO(text, newline="")
    return csv.reader(stream, delimiter=separator, skipinitialspace=separator != " ", strict=strict)


def _separator_of(text: str) -> str:
    """The one that gives the most rows the same width, the header among them."""

    def fit(separator: str) -> tuple[float, bool]:
        rows = (row for row in _reader(text[:1_000_000], separator, strict=False) if any(row))
        widths = [len(row) for row in itertools.islice(rows, SAMPLED_ROWS)]
        width, count = max(Counter(widths).items(), key=lambda item: (item[0] > 1, item[1]), default=(0, 0))
        if width < 2 or (widths[0] == 1 and _is_one_column(text, separator, width, widths)):
            return 0, False
        return count / len(widths), widths[0] == width

    best = max(SEPARATORS, key=fit)
    return best if fit(best)[0] else "\x1f"


def _is_one_column(text: str, separator: str, width: int, widths: list[int]) -> bool:
    """A lone header over numbers with decimal commas, or over prose, looks like a title over a table."""
    rows = (row for row in _reader(text[:1_000_000], separator, strict=False) if len(row) == width)
    is_header = any(re.search(r"[^\W\d]", cell) for cell in next(rows))
    return not is_header or widths[widths.index(width) :].count(1) * 4 > len(widths)


def _typed(cells: list[str], distinct: set[str], mark: str | None, options: FromFile) -> Cells:
    column = as_numbers(cells, distinct, mark, is_forced=options.decimal is not None) or as_flags(cells, distinct)
    return column or as_dates(cells, distinct, options.dayfirst) or [cell.strip(" ") or None for cell in cells]
