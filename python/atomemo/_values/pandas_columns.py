"""pandas' columns as the core's, and back, with their dtypes. None of it needs pyarrow."""

import contextlib
import functools
import importlib
import re
import sys
from collections.abc import Mapping
from datetime import date, datetime, timedelta
from typing import Any

from .. import _core
from .arrays import Cells

# Which of pandas' dtypes a column had, where several have the same Arrow type. A period's is its own name.
_OBJECT = "object"
_NULLABLE = "nullable"
_ARROW = "arrow"
_PERIOD = re.compile(r"period\[[\w-]{1,12}\]")
_MICROS_IN_A_DAY = 86_400_000_000


def from_pandas_column(pd: Any, column: Any) -> Cells:
    """Returns the cells of a Series or an Index. Numbers are not copied, so the result is for writing out at once."""
    dtype = column.dtype
    array = column.array
    if isinstance(dtype, pd.CategoricalDtype):
        return _from_categories(pd, array)
    if isinstance(array, pd.arrays.ArrowExtensionArray):
        cells = _core.Column.from_arrow(sys.modules["pyarrow"].table([array.__arrow_array__()], names=["values"]))
    elif isinstance(array, pd.arrays.IntegerArray | pd.arrays.FloatingArray | pd.arrays.BooleanArray):
        cells = _from_numpy(array.to_numpy(dtype.numpy_dtype, na_value=dtype.numpy_dtype.type(0)), array.isna())
    elif isinstance(dtype, pd.DatetimeTZDtype):
        cells = _from_numpy(array.tz_convert(None).to_numpy(), array.isna(), _zone_name(dtype.tz))
    elif isinstance(dtype, pd.PeriodDtype):
        cells = _core.Column.from_objects(_objects_of(column.astype(str).where(column.notna())))
    elif isinstance(dtype, pd.SparseDtype):
        return from_pandas_column(pd, pd.Series(array.to_dense()))
    elif dtype.kind in "biufMm":
        cells = _from_numpy(column.to_numpy(), None if dtype.kind in "biu" else column.isna())
    else:
        cells = None
    if cells is None:
        objects = _objects_of(column)
        cells = _text_column(objects) if isinstance(dtype, pd.StringDtype) else _core.Column.from_objects(objects)
        if cells is None:
            return objects
    name = _dtype_name(pd, dtype)
    return cells if name is None else cells.with_pandas_dtype(name)


def _dtype_name(pd: Any, dtype: Any) -> str | None:
    if isinstance(dtype, pd.ArrowDtype):
        return _ARROW
    if isinstance(dtype, pd.PeriodDtype):
        return str(dtype)
    if getattr(dtype, "na_value", None) is pd.NA:
        return _NULLABLE
    return _OBJECT if dtype == "object" else None


def _from_numpy(values: Any, missing: Any, zone: str | None = None) -> _core.Column | None:
    np = sys.modules["numpy"]
    values = np.ascontiguousarray(values, values.dtype.newbyteorder("="))
    mask = np.ascontiguousarray(missing).view("u1") if missing is not None and missing.any() else None
    return _core.Column.from_buffer(values.dtype.str[1:], values.view("u1"), mask, zone, borrow=True)


def _objects_of(column: Any) -> list[Any]:
    """Returns the cells as Python objects, with `None` for each kind of gap."""
    np = sys.modules["numpy"]
    objects = np.array(column.array, dtype=object)
    objects[np.asarray(column.isna())] = None
    return list(objects.tolist())


def _text_column(texts: list[str | None]) -> _core.Column | None:
    """Makes a column that is text even if every cell is a gap."""
    column = _core.Column.from_objects([*texts, ""])
    return None if column is None else column.head(len(texts))


def _from_categories(pd: Any, array: Any) -> Cells:
    categories = from_pandas_column(pd, array.categories)
    if isinstance(categories, list) and isinstance(array.categories, pd.IntervalIndex):  # As `pd.cut` makes them.
        categories = from_pandas_column(pd, array.categories.astype(str))
    if isinstance(categories, list):
        return _objects_of(pd.Series(array))
    codes = _from_numpy(array.codes.clip(0), array.codes < 0)
    assert codes is not None
    return _core.Column.from_codes(codes, categories, bool(array.ordered))


def _zone_name(zone: Any) -> str:
    """Returns Arrow's name for a zone.

    A zone that has neither a name nor a fixed offset becomes UTC, which keeps the moments.
    """
    if name := getattr(zone, "key", None) or getattr(zone, "zone", None):
        return str(name)
    minutes, rest = divmod(zone.utcoffset(None) or timedelta(), timedelta(minutes=1))
    if rest or not minutes:
        return "UTC"
    return f"{'-' if minutes < 0 else '+'}{abs(minutes) // 60:02}:{abs(minutes) % 60:02}"


def to_pandas_frame(pd: Any, columns: Mapping[Any, Any], index: Any) -> Any:
    """Builds a frame from what `to_pandas_column` returns.

    The constructor's checks cost a small table more than all the rest.
    """
    np = sys.modules["numpy"]
    from_blocks = _block_constructor()
    is_ready = all(type(name) is str and not isinstance(column, pd.Series) for name, column in columns.items())
    if from_blocks is None or not columns or not is_ready:
        return pd.DataFrame(columns, index, copy=False)
    blocks = [
        (column.reshape(1, -1) if isinstance(column, np.ndarray) else column, np.array([place]))
        for place, column in enumerate(columns.values())
    ]
    text = pd.api.types.pandas_dtype(str)
    return from_blocks(blocks, index, pd.Index(list(columns), text if isinstance(text, pd.StringDtype) else object))


@functools.cache
def _block_constructor() -> Any:
    try:
        return importlib.import_module("pandas.api.internals").create_dataframe_from_blocks
    except ImportError:  # Before pandas 3.
        return None


def to_pandas_column(pd: Any, cells: Cells, index: Any) -> Any:
    """Returns what `pd.DataFrame` takes for a column."""
    np = sys.modules["numpy"]
    if isinstance(cells, list):
        return _to_inferred(pd, cells, index)
    dtype = cells.dtype
    wanted = cells.pandas_dtype
    if wanted == _ARROW and "pyarrow" in sys.modules:
        return pd.arrays.ArrowExtensionArray(sys.modules["pyarrow"].array(cells))
    if dtype == "category":
        return _to_categories(pd, cells, index)
    if wanted == _OBJECT or dtype in ("null", "decimal", "time", "json", "object"):
        return _to_objects(pd, cells.objects(), index)
    if dtype == "str":
        return _to_text(pd, cells, index)
    if dtype.startswith(("date", "timedelta")):
        return _to_times(pd, cells)
    values = np.frombuffer(cells.values(), dtype)
    missing = cells.missing()
    if values.dtype.kind == "f" and (wanted != _NULLABLE or dtype == "float16"):
        if missing is not None:
            values[np.frombuffer(missing, bool)] = np.nan
        return values
    if missing is None and wanted != _NULLABLE:
        return values
    masked = {"f": pd.arrays.FloatingArray, "b": pd.arrays.BooleanArray}.get(values.dtype.kind, pd.arrays.IntegerArray)
    return masked(values, np.zeros(len(values), bool) if missing is None else np.frombuffer(missing, bool))


def _to_inferred(pd: Any, cells: list[Any], index: Any) -> Any:
    kinds = set(map(type, cells)) - {type(None)}
    if kinds == {date}:
        return sys.modules["numpy"].array(cells, dtype="M8[us]")
    if kinds in ({str}, {datetime}, {timedelta}):
        return pd.Series(cells, index)
    return _to_objects(pd, cells, index)


def _to_objects(pd: Any, cells: list[Any], index: Any) -> Any:
    return pd.Series(sys.modules["numpy"].fromiter(cells, dtype=object, count=len(cells)), index, dtype=object)


def _to_text(pd: Any, cells: _core.Column, index: Any) -> Any:
    wanted = cells.pandas_dtype
    if wanted is not None and _PERIOD.fullmatch(wanted):
        with contextlib.suppress(ValueError, TypeError):
            return pd.array(cells.objects(), dtype=wanted)
    text = pd.api.types.pandas_dtype("string" if wanted == _NULLABLE else str)
    if getattr(text, "storage", None) == "pyarrow":
        pa = sys.modules["pyarrow"]
        array = pa.array(cells)
        return text.__from_arrow__(array if array.type == pa.large_string() else array.cast(pa.large_string()))
    return pd.Series(cells.objects(), index, dtype=text if hasattr(text, "storage") else object)


def _to_times(pd: Any, cells: _core.Column) -> Any:
    np = sys.modules["numpy"]
    if cells.dtype == "date":
        times = np.multiply(np.frombuffer(cells.values(), "int32"), _MICROS_IN_A_DAY, dtype="int64").view("M8[us]")
    elif cells.dtype == "date64":
        times = np.frombuffer(cells.values(), "M8[ms]").astype("M8[us]")
    else:
        times = np.frombuffer(cells.values(), cells.dtype)
    if (missing := cells.missing()) is not None:
        times.view("int64")[np.frombuffer(missing, bool)] = np.iinfo("int64").min  # NaT
    if cells.zone is None:
        return times
    return pd.DatetimeIndex(times).tz_localize("UTC").tz_convert(cells.zone).array


def _to_categories(pd: Any, cells: _core.Column, index: Any) -> Any:
    np = sys.modules["numpy"]
    coded, labels = cells.codes_and_categories()
    codes = np.frombuffer(coded.values(), coded.dtype)
    codes = codes.astype("int64") if codes.dtype.kind == "u" else codes
    if (missing := coded.missing()) is not None:
        codes[np.frombuffer(missing, bool)] = -1
    categories = to_pandas_column(pd, labels, pd.RangeIndex(len(labels)))
    try:
        return pd.Categorical.from_codes(codes, pd.Index(categories), ordered=cells.is_ordered)
    except (ValueError, TypeError):  # Arrow allows categories that repeat, or are gaps or lists.
        return _to_inferred(pd, cells.objects(), index)
