"""Writing a table as Parquet. A column that Parquet has no type for is written as a result would show it."""

import sys
from typing import Any

from .. import _core
from .._base.extras import require
from . import frames
from .converters import convert_data
from .rows import as_rows, build_table


def write_parquet(table: Any, path: str) -> None:
    if hasattr(table, "collect_schema"):
        return _write_with_polars(sys.modules["polars"], table, path)
    parquet = require("pyarrow.parquet", "arrow", "Writing a Parquet file")
    pa = sys.modules["pyarrow"]
    if hasattr(table, "iloc"):
        table = _from_pandas(pa, frames.with_labels_as_columns(sys.modules["pandas"], table))
    elif not hasattr(table, "__arrow_c_stream__"):
        table = _from_rows(pa, as_rows(table, convert_data))
    batches = pa.RecordBatchReader.from_stream(table)
    if not all(_can_hold(pa, field.type) for field in batches.schema):
        whole = batches.read_all()
        columns = [each if _can_hold(pa, each.type) else _as_shown(pa, each) for each in whole.columns]
        batches = pa.table(columns, names=whole.column_names).to_reader()
    with parquet.ParquetWriter(path, batches.schema) as writer:
        for batch in batches:
            writer.write_batch(batch)


def _write_with_polars(pl: Any, table: Any, path: str) -> None:
    objects = [name for name, dtype in table.collect_schema().items() if dtype == pl.Object]
    if objects:
        table = table.lazy().collect()
        table = table.with_columns(pl.Series(name, _texts(_shown(table[name])), pl.String) for name in objects)
    table.lazy().sink_parquet(path)


def _from_rows(pa: Any, rows: _core.ColumnTable) -> Any:
    table = build_table("pyarrow", rows)
    columns = [_as_shown(pa, each) if isinstance(each.type, pa.JsonType) else each for each in table.columns]
    return pa.table(columns, names=table.column_names)


def _from_pandas(pa: Any, frame: Any) -> Any:
    """Converts a frame to an Arrow table.

    Where it can, it keeps the metadata by which pandas restores its own types.
    """
    unfit = [place for place, (_, column) in enumerate(frame.items()) if not _is_native(pa, column)]
    if not unfit:
        return pa.Table.from_pandas(frame, preserve_index=False)
    kept = [place for place in range(frame.shape[1]) if place not in unfit]
    table = pa.Table.from_pandas(frame.iloc[:, kept], preserve_index=False)
    columns = dict(zip(kept, table.columns, strict=True))
    columns |= {place: _from_series(pa, frame.iloc[:, place]) for place in unfit}
    names = [str(name) for name in frame.columns]
    return pa.table([columns[place] for place in sorted(columns)], names=names, metadata=table.schema.metadata)


def _is_native(pa: Any, series: Any) -> bool:
    try:
        return _can_hold(pa, pa.array(series, from_pandas=True).type)
    except (pa.ArrowException, TypeError, ValueError, OverflowError):
        return False


def _from_series(pa: Any, series: Any) -> Any:
    if str(series.dtype) != "category":
        return _as_shown(pa, series.array)
    # As from `pd.cut`: the labels become text, and keep their order.
    labels = pa.array(_texts(_shown(series.cat.categories)), pa.string())
    codes = series.cat.codes.to_numpy()
    return pa.DictionaryArray.from_arrays(pa.array(codes, mask=codes < 0), labels, ordered=series.cat.ordered)


def _can_hold(pa: Any, dtype: Any) -> bool:
    """Returns whether Parquet can hold the type. Only the writer knows which of Arrow's types it takes."""
    try:
        sys.modules["pyarrow.parquet"].write_table(pa.table([pa.nulls(1, dtype)], ["cell"]), pa.BufferOutputStream())
    except pa.ArrowException:
        return False
    return not (pa.types.is_dictionary(dtype) and isinstance(dtype.value_type, pa.BaseExtensionType))


def _as_shown(pa: Any, column: Any) -> Any:
    """Returns the column with the one type that its JSON has, or else as text."""
    values = _shown(column)
    try:
        typed = pa.array(values)
        if _can_hold(pa, typed.type):
            return typed
    except (pa.ArrowException, OverflowError):
        pass
    return pa.array(_texts(values), pa.string())


def _shown(column: Any) -> list[Any]:
    return list(_core.decode(_core.encode(column, convert_data, "table").json.decode()))


def _texts(values: list[Any]) -> list[str | None]:
    return [each if each is None or isinstance(each, str) else _core.encode(each).json.decode() for each in values]
