"""pandas, polars and Arrow results, as columns for the core."""

import sys
from typing import Any

from .. import _core
from .arrays import Cells, cells_of


def from_pandas(pd: Any, value: Any) -> object:
    if isinstance(value, pd.DataFrame):
        return _pandas_rows(pd, value)
    if isinstance(value, pd.Series):
        return _pandas_series(pd, value)
    if isinstance(value, pd.MultiIndex):
        return value.tolist()
    if isinstance(value, pd.Index | pd.api.extensions.ExtensionArray):
        return _core.Tensor(_pandas_cells(pd, value), [len(value)])
    if value is pd.NA or value is pd.NaT:
        return None
    return str(value) if isinstance(value, pd.Period | pd.Interval) else NotImplemented


def _is_labelled(index: Any) -> bool:
    """An unnamed index of integers is only the row numbers."""
    is_numbering = index.nlevels == 1 and (index.dtype.kind in "iu" or len(index) == 0)
    return not is_numbering or index.name is not None


def _pandas_rows(pd: Any, frame: Any) -> _core.Rows:
    names = [_flat_name(name) for name in frame.columns.tolist()]
    columns = [_pandas_cells(pd, column) for _, column in frame.items()]
    index = frame.index
    for level in reversed(range(index.nlevels if _is_labelled(index) else 0)):
        labels, name = index.get_level_values(level), _flat_name(index.names[level])
        if name is None:
            name = "index" if index.nlevels == 1 and "index" not in names else f"level_{level}"
        elif names.count(name) == 1 and name in frame.columns and labels.equals(pd.Index(frame[name])):
            continue  # As after set_index(drop=False): the column holds the same values.
        names.insert(0, name)
        columns.insert(0, _pandas_cells(pd, labels))
    return _core.Rows(names, columns, len(frame))


def _flat_name(name: object) -> object:
    return "_".join(str(part) for part in name if part != "") if isinstance(name, tuple) else name


def _pandas_series(pd: Any, series: Any) -> object:
    index = series.index
    if not _is_labelled(index):
        return _core.Tensor(_pandas_cells(pd, series), [len(series)])
    if index.nlevels == 1:
        return _core.Keyed([_flat_name(key) for key in index.get_level_values(0).tolist()], _pandas_cells(pd, series))
    codes, labels = pd.factorize(index.get_level_values(0), use_na_sentinel=False)
    inner = series.droplevel(0)
    inner = inner.rename_axis("label") if inner.index.nlevels == 1 else inner
    groups = inner.groupby(codes, sort=True).indices
    return _core.Keyed(labels.tolist(), [inner.iloc[groups[code]] for code in range(len(labels))])


def _pandas_cells(pd: Any, column: Any) -> Cells:
    np, dtype = sys.modules["numpy"], column.dtype
    array = getattr(column, "array", column)
    if isinstance(dtype, np.dtype):
        return cells_of(np, column.to_numpy())
    if isinstance(array, pd.arrays.ArrowExtensionArray):
        return _arrow_cells(sys.modules["pyarrow"], array.__arrow_array__())
    if isinstance(array, pd.arrays.IntegerArray | pd.arrays.FloatingArray | pd.arrays.BooleanArray):
        return cells_of(np, array.to_numpy(dtype.numpy_dtype, na_value=dtype.numpy_dtype.type(0)), array.isna())
    if isinstance(dtype, pd.DatetimeTZDtype) and (zone := _zone_name(dtype.tz)):
        cells = cells_of(np, np.asarray(array.tz_convert("UTC").tz_localize(None)), zone=zone)
        if isinstance(cells, _core.Column):
            return cells
    if isinstance(dtype, pd.CategoricalDtype) and len(dtype.categories):
        return _category_cells(pd, array)
    if isinstance(dtype, pd.SparseDtype):
        return cells_of(np, np.asarray(array))
    return list(np.asarray(array, dtype=object).tolist())


def _category_cells(pd: Any, array: Any) -> Cells:
    categories, codes = array.categories, array.codes
    if isinstance(categories.dtype, sys.modules["numpy"].dtype):
        return cells_of(sys.modules["numpy"], categories.to_numpy().take(codes), codes < 0)
    return _pandas_cells(pd, categories.array.take(codes, allow_fill=True))


def _zone_name(zone: Any) -> str | None:
    return "UTC" if str(zone) == "UTC" else getattr(zone, "key", None) or getattr(zone, "zone", None)


def from_polars(pl: Any, value: Any) -> object:
    if isinstance(value, pl.DataFrame):
        return _core.Rows(value.columns, [_polars_cells(pl, column) for column in value.get_columns()], value.height)
    if isinstance(value, pl.Series):
        return _core.Tensor(_polars_cells(pl, value), [len(value)])
    return value.collect() if isinstance(value, pl.LazyFrame) else NotImplemented


def _polars_cells(pl: Any, series: Any) -> Cells:
    column = _core.Column.from_arrow(series.to_frame()) if _is_standard_arrow(pl, series.dtype) else None
    return column if column is not None else list(series.to_list())


def _is_standard_arrow(pl: Any, dtype: Any) -> bool:
    """polars exports these types in formats of its own, or as raw pointers."""
    if type(dtype).__name__ in ("Object", "Int128", "UInt128", "Map", "Extension"):
        return False
    if isinstance(dtype, pl.Struct):
        return all(_is_standard_arrow(pl, field.dtype) for field in dtype.fields)
    return _is_standard_arrow(pl, dtype.inner) if isinstance(dtype, pl.List | pl.Array) else True


def from_arrow(pa: Any, value: Any) -> object:
    if isinstance(value, pa.Table | pa.RecordBatch):
        return _core.Rows(value.schema.names, [_arrow_cells(pa, column) for column in value.columns], value.num_rows)
    if isinstance(value, pa.Array | pa.ChunkedArray):
        return _core.Tensor(_arrow_cells(pa, value), [len(value)])
    return value.as_py() if isinstance(value, pa.Scalar) else NotImplemented


def _arrow_cells(pa: Any, array: Any) -> Cells:
    if isinstance(array.type, pa.JsonType):
        return [None if text is None else _core.decode(text) for text in array.to_pylist()]
    column = _core.Column.from_arrow(pa.table([array], names=["values"]))
    return column if column is not None else list(array.to_pylist())
