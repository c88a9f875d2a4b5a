"""Parquet, Feather and Arrow streams. Their columns are typed already, so pyarrow or polars reads them."""

import io
import sys
from collections.abc import Iterator
from importlib.util import find_spec
from typing import Any

from .._base.budget import count_bytes
from .._base.errors import AtomemoError, describe
from .._base.extras import require
from .options import FromFile, UnreadableTable, too_large, too_many_cells

# A number of one digit takes this much in Arrow. `max_cells` bounds that part, and `max_bytes` only the rest.
_BYTES_FOR_A_CELL = 8
_ZSTD_OR_LZ4 = (b"\x28\xb5\x2f\xfd", b"\x04\x22\x4d\x18")


def read_columnar(content: bytes, format: str, options: FromFile, library: str | None) -> Any:
    try:
        if format != "Parquet":
            _check_compressed_buffers(content, options)
        if library == "polars" and find_spec("pyarrow") is None:
            return _read_with_polars(sys.modules["polars"], content, format, options)
        table = _read_with_pyarrow(require("pyarrow", "arrow", f"Reading a {format} file"), content, format, options)
        if library == "polars":
            return sys.modules["polars"].from_arrow(table)
        return _to_pandas(sys.modules["pandas"], table) if library == "pandas" else table
    except (UnreadableTable, AtomemoError):
        raise
    except Exception as error:
        raise UnreadableTable(f"is a damaged {format} file ({describe(error)}). Save it again.") from None


def _check(cells: int, size: int, options: FromFile) -> None:
    if cells > options.max_cells:
        raise too_many_cells(options)
    if max(cells, size - cells * _BYTES_FOR_A_CELL) > options.max_bytes:
        raise too_large("is too large after decompression", options)


def _check_compressed_buffers(content: bytes, options: FromFile) -> None:
    """Refuses a file that would inflate past the limit, since Arrow inflates a whole batch at once.

    Each compressed buffer is aligned, and has its full size before it.
    """
    size = 0
    for mark in _ZSTD_OR_LZ4:
        at = content.find(mark, 8)
        while at >= 0:
            stated = int.from_bytes(content[at - 8 : at], "little")
            size += stated if at % 8 == 0 and stated < 1 << 40 else 0
            at = content.find(mark, at + 1)
    _check(0, size, options)
    count_bytes(size)


def _read_with_pyarrow(pa: Any, content: bytes, format: str, options: FromFile) -> Any:
    if format == "Parquet":
        file = require("pyarrow.parquet", "arrow", "Reading a Parquet file").ParquetFile(pa.BufferReader(content))
        groups = map(file.metadata.row_group, range(file.num_row_groups))
        _check(
            file.metadata.num_rows * file.metadata.num_columns, sum(each.total_byte_size for each in groups), options
        )
        schema = file.schema_arrow
        batches = file.iter_batches(batch_size=4096)  # A dictionary can stand for far more than its stated size.
    elif format == "Feather":
        whole = require("pyarrow.feather", "arrow", "Reading a Feather file").read_table(pa.BufferReader(content))
        schema = whole.schema
        batches = whole.to_batches()
    else:
        batches = pa.ipc.open_stream(content)
        schema = batches.schema
    return pa.Table.from_batches(_within_limits(batches, options), schema).combine_chunks()


def _within_limits(batches: Any, options: FromFile) -> Iterator[Any]:
    cells = 0
    size = 0
    for batch in batches:
        cells += batch.num_rows * batch.num_columns
        size += _size_of(batch)
        _check(cells, size, options)
        count_bytes(2 * _size_of(batch))  # It is copied once more, for its library.
        yield batch


def _size_of(batch: Any) -> int:
    try:
        return int(batch.nbytes)
    except (TypeError, NotImplementedError):  # An older pyarrow cannot measure the kind of text that polars writes.
        return int(batch.get_total_buffer_size())


def _read_with_polars(pl: Any, content: bytes, format: str, options: FromFile) -> Any:
    if format == "Parquet":
        scan = pl.scan_parquet(io.BytesIO(content))
        _check(scan.select(pl.len()).collect().item() * len(scan.collect_schema()), 0, options)
        table = scan.collect()
    else:
        table = (pl.read_ipc if format == "Feather" else pl.read_ipc_stream)(io.BytesIO(content))
    _check(table.height * table.width, table.estimated_size(), options)
    count_bytes(int(table.estimated_size()))
    return table


def _to_pandas(pd: Any, table: Any) -> Any:
    """Converts to pandas, and keeps the integers with gaps that pyarrow would turn into floats."""
    frame = table.to_pandas()
    types = sys.modules["pyarrow"].types
    for name, column in zip(table.column_names, table.columns, strict=True):
        if column.null_count and name in frame and (types.is_integer(column.type) or types.is_boolean(column.type)):
            nullable = pd.BooleanDtype() if types.is_boolean(column.type) else pd.Int64Dtype()
            frame[name] = (pd.UInt64Dtype() if types.is_uint64(column.type) else nullable).__from_arrow__(column)
    return frame
