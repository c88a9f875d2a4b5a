"""Writing a table to a file, a batch at a time."""

import datetime
import sys
from collections.abc import Iterator
from typing import Any

from .. import _core
from . import frames
from .arrays import Cells
from .converters import convert_data
from .parquet_files import write_parquet
from .rows import as_rows

CELLS_IN_A_BATCH = 200_000
FORMATS = (".csv", ".xlsx", ".parquet", ".jsonl")


def write_table(table: Any, path: str, extension: str, guards_formulas: bool, has_bom: bool = False) -> None:
    if extension == ".parquet":
        return write_parquet(table, path)
    writer = None
    for rows in _batches(table):
        encoded = _core.encode(rows, convert_data, "table")
        if writer is None:
            plan = {"path": path, "format": extension[1:], "guards_formulas": guards_formulas, "has_bom": has_bom}
            writer = _core.TableWriter(plan | {"names": list(map(str, rows.names))})
        writer.write(encoded.json, list(map(_meaning_of, rows.columns)))
    assert writer is not None
    writer.finish()


def _batches(table: Any) -> Iterator[_core.ColumnTable]:
    """Yields the table's rows in batches. There is at least one, so that an empty table has its header."""
    if hasattr(table, "iloc"):
        table = frames.with_labels_as_columns(sys.modules["pandas"], table)
    elif hasattr(table, "collect_schema") and hasattr(table, "collect"):
        table = table.collect()
    if hasattr(table, "iloc") or hasattr(table, "slice"):
        step = max(1, CELLS_IN_A_BATCH // max(1, len(table.columns)))
        for start in range(0, max(1, len(table)), step):
            batch = (
                table.iloc[start : start + step].reset_index(drop=True)
                if hasattr(table, "iloc")
                else table.slice(start, step)
            )
            yield as_rows(batch, convert_data)
    elif hasattr(table, "__arrow_c_stream__"):
        stream = _core.Stream(table)
        yield stream.read(1, 1 << 60)
        while (rows := stream.read(1, 1 << 60)).height:
            yield rows
    else:
        yield as_rows(table, convert_data)


def _meaning_of(cells: Cells) -> str:
    """Returns what the column's text stands for, by its dtype in the core or by the classes of its objects."""
    meanings: list[tuple[str, Any, str]] = [
        ("date", datetime.date, "moment"),
        ("timedelta", datetime.timedelta, "duration"),
        ("time", datetime.time, "time"),
        ("decimal", getattr(sys.modules.get("decimal"), "Decimal", ()), "decimal"),
    ]
    if isinstance(cells, _core.Column) and cells.dtype == "category":
        return _meaning_of(cells.codes_and_categories()[1])
    if isinstance(cells, _core.Column):
        return next((meaning for dtype, _, meaning in meanings if cells.dtype.startswith(dtype)), "text")
    classes = set(map(type, cells)) - {type(getattr(sys.modules.get("pandas"), "NaT", None))}
    if any(issubclass(cls, str) for cls in classes):  # Text that only looks like a date or a number stays text.
        classes = {type(next(cell for cell in cells if cell is not None))}
    return next((meaning for _, base, meaning in meanings if any(issubclass(cls, base) for cls in classes)), "text")
