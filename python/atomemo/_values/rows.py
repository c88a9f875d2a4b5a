"""Columns from the core, as a pandas, polars or Arrow table."""

import sys
from collections.abc import Callable, Mapping
from datetime import date, datetime, timedelta
from typing import Any

from .. import _core
from .arrays import Cells

Columns = Mapping[str, Cells]

_TABLE_CLASSES = {"pandas": "DataFrame", "polars": "DataFrame", "pyarrow": "Table"}


def table_library(hint: object) -> str | None:
    """The library whose table class `hint` is."""
    for library, name in _TABLE_CLASSES.items():
        if library in sys.modules and hint is getattr(sys.modules[library], name, ...):
            return library
    return None


def to_table(library: str, value: object) -> Any:
    """From what the core decoded for a table. Raises `ValueError` for anything else."""
    if isinstance(value, _core.Rows):
        return build_table(library, value)
    if isinstance(value, _core.NotRows):
        raise ValueError(f"expected a list of row objects, but item {value.index} is not an object")
    raise ValueError('expected a list of row objects, such as [{"name": "a", "count": 1}]')


def build_table(library: str | None, rows: _core.Rows) -> Any:
    """With no library, the rows as they are."""
    if library is None:
        return rows
    return _BUILDERS[library](sys.modules[library], rows.height, dict(zip(rows.names, rows.columns, strict=True)))


def _pandas_table(pd: Any, height: int, columns: Columns) -> Any:
    index = pd.RangeIndex(height)
    return pd.DataFrame({name: _pandas_column(pd, cells, index) for name, cells in columns.items()}, index, copy=False)


def _pandas_column(pd: Any, cells: Cells, index: Any) -> Any:
    np = sys.modules["numpy"]
    if isinstance(cells, list):
        kinds = set(map(type, cells)) - {type(None)}
        if kinds == {date}:
            return np.array(cells, dtype="M8[us]")
        if kinds in ({str}, {datetime}, {timedelta}):
            return pd.Series(cells, index)
        return pd.Series(np.fromiter(cells, dtype=object, count=len(cells)), index, dtype=object)
    if cells.dtype == "null":
        return pd.Series(np.full(len(cells), None), index, dtype=object)
    if cells.dtype == "date" or cells.dtype.startswith(("datetime64", "timedelta64")):
        return _pandas_times(pd, cells)
    if cells.dtype == "str":
        text = pd.api.types.pandas_dtype("str")
        if getattr(text, "storage", None) == "pyarrow":
            return pd.array(sys.modules["pyarrow"].array(cells), dtype=text)
        return pd.Series(cells.texts(), index)
    values, missing = np.frombuffer(cells.values(), cells.dtype), cells.missing()
    if missing is None or cells.dtype == "float64":
        return values
    masked = pd.arrays.IntegerArray if cells.dtype == "int64" else pd.arrays.BooleanArray
    return masked(values, np.frombuffer(missing, bool))


def _pandas_times(pd: Any, cells: _core.Column) -> Any:
    np = sys.modules["numpy"]
    if cells.dtype == "date":
        times = np.frombuffer(cells.values(), "int32").astype("M8[D]").astype("M8[us]")
    else:
        times = np.frombuffer(cells.values(), cells.dtype)
    if (missing := cells.missing()) is not None:
        times.view("int64")[np.frombuffer(missing, bool)] = np.iinfo("int64").min  # NaT
    return pd.DatetimeIndex(times).tz_localize("UTC").array if cells.is_utc else times


def _polars_table(pl: Any, height: int, columns: Columns) -> Any:
    def column(name: str, cells: Cells) -> Any:
        if not isinstance(cells, list):
            return pl.Series(cells).alias(name)
        native = _if_lossless(cells, lambda: pl.Series(name, cells, strict=True), lambda series: series.to_list())
        return native if native is not None else pl.Series(name, cells, dtype=pl.Object)

    return pl.DataFrame({name: column(name, cells) for name, cells in columns.items()})


def _arrow_table(pa: Any, height: int, columns: Columns) -> Any:
    def column(cells: Cells) -> Any:
        if not isinstance(cells, list):
            return pa.array(cells).cast(pa.string()) if cells.dtype == "str" else pa.array(cells)
        native = _if_lossless(cells, lambda: pa.array(cells), lambda array: array.to_pylist())
        if native is not None:
            return native
        return pa.array([None if cell is None else _core.encode(cell).json.decode() for cell in cells], pa.json_())

    return pa.table({name: column(cells) for name, cells in columns.items()})


def _if_lossless(cells: list[Any], build: Callable[[], Any], read_back: Callable[[Any], list[Any]]) -> Any:
    """The library's own typed column, if it gives the same values back."""
    try:
        column = build()
        return column if _core.encode(read_back(column)).json == _core.encode(cells).json else None
    except Exception:
        return None


_BUILDERS: dict[str, Callable[[Any, int, Columns], Any]] = {
    "pandas": _pandas_table,
    "polars": _polars_table,
    "pyarrow": _arrow_table,
}
