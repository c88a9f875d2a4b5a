"""Parquet."""

import io
import sys
from typing import Any

from .._base.errors import AtomemoError, describe
from .._base.extras import require
from .grid import MAX_CELLS, too_many_cells
from .options import FromFile, UnreadableTable, too_large


def read_parquet(content: bytes, options: FromFile, library: str | None) -> Any:
    try:
        if library == "polars" and not _has_pyarrow():
            return _read_with_polars(sys.modules["polars"], content, options)
        table = _read_with_pyarrow(content, options)
        if library == "polars":
            return sys.modules["polars"].from_arrow(table)
        return _to_pandas(sys.modules["pandas"], table) if library == "pandas" else table
    except (UnreadableTable, AtomemoError):
        raise
    except Exception as error:
        raise UnreadableTable(f"is a damaged Parquet file ({describe(error)}). Save it again.") from None


def _has_pyarrow() -> bool:
    from importlib.util import find_spec

    return find_spec("pyarrow") is not None


def _read_with_pyarrow(content: bytes, options: FromFile) -> Any:
    file = require("pyarrow.parquet", "arrow", "Reading a Parquet file").ParquetFile(io.BytesIO(content))
    if file.metadata.num_rows * file.metadata.num_columns > MAX_CELLS:
        raise too_many_cells()
    if sum(file.metadata.row_group(at).total_byte_size for at in range(file.num_row_groups)) > options.max_bytes:
        raise too_large("is too large after decompression", options)
    batches, size = [], 0
    for batch in file.iter_batches(batch_size=4096):  # A dictionary can stand for far more than its stated size.
        batches.append(batch)
        if (size := size + batch.nbytes) > options.max_bytes:
            raise too_large("is too large after decompression", options)
    return sys.modules["pyarrow"].Table.from_batches(batches, file.schema_arrow).combine_chunks()


def _read_with_polars(pl: Any, content: bytes, options: FromFile) -> Any:
    scan = pl.scan_parquet(io.BytesIO(content))
    if scan.select(pl.len()).collect().item() * len(scan.collect_schema()) > MAX_CELLS:
        raise too_many_cells()
    if (table := scan.collect()).estimated_size() > options.max_bytes:
        raise too_large("is too large after decompression", options)
    return table


def _to_pandas(pd: Any, table: Any) -> Any:
    """pyarrow would turn integers with gaps into floats."""
    frame, types = table.to_pandas(), sys.modules["pyarrow"].types
    for name, column in zip(table.column_names, table.columns, strict=True):
        if column.null_count and name in frame and (types.is_integer(column.type) or types.is_boolean(column.type)):
            frame[name] = pd.array(column.to_pylist())
    return frame
