"""pandas, polars and Arrow results, as columns for the core."""

import itertools
import sys
from typing import Any

from .. import _core
from .._base.call_scope import advise
from .arrays import Cells, cells_of
from .lazy import from_lazy_frame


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
    is_printed = isinstance(value, pd.Period | pd.Interval | pd.api.extensions.ExtensionDtype)
    return str(value) if is_printed else NotImplemented


def _is_labelled(pd: Any, index: Any, is_counts: bool = False) -> bool:
    """Returns whether the index holds labels.

    An unnamed index of integers is only the row numbers, unless it cannot be.
    """
    if index.nlevels > 1 or index.name is not None or (len(index) and index.dtype.kind not in "iu"):
        return True
    if is_counts or index.equals(pd.RangeIndex(len(index))):
        return is_counts
    # pandas numbers rows in plain int64. A year from `.dt` is an int32.
    if index.dtype != "int64" or index.min() < 0:
        return True
    advise(
        "its result has an unnamed index of integers, which is taken for row numbers and left out. "
        'To keep it, name it with .rename_axis("name"). To silence this, use .reset_index(drop=True).'
    )
    return False


def _is_counts(pd: Any, series: Any) -> bool:
    """Returns whether it comes from `value_counts`. A table's column of that name has row numbers, in order."""
    if series.name not in ("count", "proportion") or (
        isinstance(series.index, pd.RangeIndex) and series.index.step > 0
    ):
        return False
    return bool(len(series) and series.dtype.kind in "if" and series.is_monotonic_decreasing and series.index.is_unique)


def _label_columns(pd: Any, frame: Any, names: list[Any]) -> dict[Any, Any]:
    """Returns the levels of the index, each under a name that no column has."""
    index = frame.index
    levels: dict[Any, Any] = {}
    for level in range(index.nlevels if _is_labelled(pd, index) else 0):
        labels = index.get_level_values(level)
        name = _flat_name(index.names[level])
        if name is None:
            name = "index" if index.nlevels == 1 and "index" not in names else f"level_{level}"
        elif names.count(name) == 1 and name in frame.columns and labels.equals(pd.Index(frame[name])):
            continue  # As after set_index(drop=False): the column holds the same values.
        numbered = (f"{name}_{number}" for number in itertools.count(2))
        levels[next(each for each in itertools.chain([name], numbered) if each not in [*names, *levels])] = labels
    return levels


def _pandas_rows(pd: Any, frame: Any) -> _core.ColumnTable:
    names = [_flat_name(name) for name in frame.columns.tolist()]
    levels = _label_columns(pd, frame, names)
    columns = [*levels.values(), *(column for _, column in frame.items())]
    return _core.ColumnTable([*levels, *names], [_pandas_cells(pd, column) for column in columns], len(frame))


def with_labels_as_columns(pd: Any, table: Any) -> Any:
    """Returns the frame that has the same rows as a result."""
    frame = _as_frame(table) if isinstance(table, pd.Series) else table
    names = [_flat_name(name) for name in frame.columns.tolist()]
    flat = frame.set_axis(names, axis=1).reset_index(drop=True)
    for place, (name, labels) in enumerate(_label_columns(pd, frame, names).items()):
        flat.insert(place, name, labels)
    return flat


def _as_frame(series: Any) -> Any:
    return series.to_frame("value" if series.name is None else series.name)


def _flat_name(name: object) -> object:
    return "_".join(str(part) for part in name if part != "") if isinstance(name, tuple) else name


def _pandas_series(pd: Any, series: Any) -> object:
    index = series.index
    if not _is_labelled(pd, index, _is_counts(pd, series)):
        return _core.Tensor(_pandas_cells(pd, series), [len(series)])
    if (texts := _arrow_texts(pd, index)) is not None:
        return _core.Keyed(texts, _pandas_cells(pd, series)) if len(set(texts)) == len(texts) else _as_frame(series)
    if not index.is_unique:
        return _as_frame(series)
    if index.nlevels == 1:
        return _core.Keyed([_flat_name(key) for key in index.get_level_values(0).tolist()], _pandas_cells(pd, series))
    codes, labels = pd.factorize(index.get_level_values(0), use_na_sentinel=False)
    inner = series.droplevel(0)
    inner = inner.rename_axis("label") if inner.index.nlevels == 1 else inner
    groups = inner.groupby(codes, sort=True).indices
    return _core.Keyed(labels.tolist(), [inner.iloc[groups[code]] for code in range(len(labels))])


def _arrow_texts(pd: Any, index: Any) -> list[str | None] | None:
    """Returns the labels, if they are text that Arrow holds.

    pandas would box each, and build a hash table to compare them.
    """
    if not isinstance(index.dtype, pd.StringDtype) or not isinstance(index.array, pd.arrays.ArrowExtensionArray):
        return None
    return list(index.array.__arrow_array__().to_pylist())


def _pandas_cells(pd: Any, column: Any) -> Cells:
    np = sys.modules["numpy"]
    dtype = column.dtype
    if isinstance(dtype, np.dtype):
        return cells_of(np, column.to_numpy())
    array = getattr(column, "array", column)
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
    categories = array.categories
    codes = array.codes
    if isinstance(categories.dtype, sys.modules["numpy"].dtype):
        return cells_of(sys.modules["numpy"], categories.to_numpy().take(codes), codes < 0)
    return _pandas_cells(pd, categories.array.take(codes, allow_fill=True))


def _zone_name(zone: Any) -> str | None:
    return "UTC" if str(zone) == "UTC" else getattr(zone, "key", None) or getattr(zone, "zone", None)


def from_polars(pl: Any, value: Any) -> object:
    if isinstance(value, pl.DataFrame):
        return _core.ColumnTable(
            value.columns, [_polars_cells(pl, column) for column in value.get_columns()], value.height
        )
    if isinstance(value, pl.Series):
        return _core.Tensor(_polars_cells(pl, value), [len(value)])
    if isinstance(value, pl.LazyFrame):
        return from_lazy_frame(value)
    return str(value) if isinstance(value, pl.DataType) else NotImplemented


def _polars_cells(pl: Any, series: Any) -> Cells:
    column = _core.Column.from_arrow(series.to_frame()) if _is_standard_arrow(pl, series.dtype) else None
    return column if column is not None else list(series.to_list())


def _is_standard_arrow(pl: Any, dtype: Any) -> bool:
    """Returns whether polars exports the type as standard Arrow, and not in a format of its own or as raw pointers."""
    if type(dtype).__name__ in ("Object", "Int128", "UInt128", "Map", "Extension"):
        return False
    if isinstance(dtype, pl.Struct):
        return all(_is_standard_arrow(pl, field.dtype) for field in dtype.fields)
    return _is_standard_arrow(pl, dtype.inner) if isinstance(dtype, pl.List | pl.Array) else True


def from_arrow(pa: Any, value: Any) -> object:
    if isinstance(value, pa.Table | pa.RecordBatch):
        return _core.ColumnTable(
            value.schema.names, [_arrow_cells(pa, column) for column in value.columns], value.num_rows
        )
    if isinstance(value, pa.Array | pa.ChunkedArray):
        return _core.Tensor(_arrow_cells(pa, value), [len(value)])
    if isinstance(value, pa.Scalar):
        return value.as_py()
    return str(value) if isinstance(value, pa.DataType) else NotImplemented


def _arrow_cells(pa: Any, array: Any) -> Cells:
    if isinstance(array.type, pa.JsonType):
        return [None if text is None else _core.decode(text) for text in array.to_pylist()]
    column = _core.Column.from_arrow(pa.table([array], names=["values"]))
    return column if column is not None else list(array.to_pylist())
