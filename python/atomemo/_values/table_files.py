"""Writing a table to a file, a batch at a time."""

import datetime
import sys
from collections.abc import Iterator
from typing import Any

from .. import _core
from .._base.extras import require
from . import frames
from .arrays import Cells
from .converters import convert_data
from .rows import as_rows, build_table, is_class

CELLS_IN_A_BATCH = 200_000
FORMATS = (".csv", ".xlsx", ".parquet", ".jsonl")


def write_table(table: Any, path: str, extension: str, guards_formulas: bool) -> None:
    if extension == ".parquet":
        return _write_parquet(table, path)
    writer = None
    for rows in _batches(table):
        encoded = _core.encode(rows, convert_data, "table")
        if writer is None:
            plan = {"path": path, "format": extension[1:], "guards_formulas": guards_formulas}
            columns = {"names": list(map(str, rows.names)), "meanings": list(map(_meaning_of, rows.columns))}
            writer = _core.TableWriter(plan | columns)
        writer.write(encoded.json)
    assert writer is not None
    writer.finish()


def _batches(table: Any) -> Iterator[_core.Rows]:
    """At least one, so that an empty table has its header."""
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
    if isinstance(cells, _core.Column):
        return "moment" if cells.dtype.startswith("date") else "decimal" if cells.dtype == "decimal" else "text"
    first = next((cell for cell in cells if cell is not None), None)
    if isinstance(first, datetime.date):
        return "moment"
    return "decimal" if is_class(type(first), "decimal", "Decimal") else "text"


def _write_parquet(table: Any, path: str) -> None:
    if hasattr(table, "collect_schema"):
        return table.lazy().sink_parquet(path)  # type: ignore[no-any-return]
    parquet = require("pyarrow.parquet", "arrow", "Writing a Parquet file")
    pa = sys.modules["pyarrow"]
    if hasattr(table, "iloc"):
        table = pa.Table.from_pandas(frames.with_labels_as_columns(sys.modules["pandas"], table), preserve_index=False)
    elif not hasattr(table, "__arrow_c_stream__"):
        table = build_table("pyarrow", as_rows(table, convert_data))
    batches = pa.RecordBatchReader.from_stream(table)
    with parquet.ParquetWriter(path, batches.schema) as writer:
        for batch in batches:
            writer.write_batch(batch)
