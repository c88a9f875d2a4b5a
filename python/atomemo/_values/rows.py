"""Columns from the core, as a pandas, polars or Arrow table."""

import importlib
import io
import sys
from collections.abc import Callable, Mapping
from typing import Any

from .. import _core
from .arrays import Cells
from .declared_cells import DeclaredCells, revealed
from .pandas_columns import to_pandas_column, to_pandas_frame

Columns = Mapping[str, Cells]

_TABLE_CLASSES = {"pandas": "DataFrame", "polars": "DataFrame", "pyarrow": "Table"}


def is_class(hint: object, module: str, name: str) -> bool:
    """Returns whether `hint` is that class of a library, which is not imported to find out."""
    return hint is getattr(sys.modules.get(module), name, ...)


def table_library(hint: object) -> str | None:
    """Returns the library whose table class `hint` is."""
    return next((library for library, name in _TABLE_CLASSES.items() if is_class(hint, library, name)), None)


def as_rows(value: object, convert: Callable[[Any], object] | None = None) -> _core.ColumnTable:
    """Returns the columns of what the core decoded for a table, or with `convert` of any table.

    Raises `ValueError` for anything else.
    """
    if convert is not None and not isinstance(value, _core.ColumnTable | _core.NotRows):
        substitute = convert(value)
        if isinstance(substitute, _core.ColumnTable):
            return substitute
        value = _decoded_rows(_core.encode(value, convert, "the table").json)
    if isinstance(value, _core.ColumnTable):
        return value
    if isinstance(value, _core.NotRows):
        raise ValueError(f"expected a list of row objects, but item {value.index} is not an object")
    raise ValueError('expected a list of row objects, such as [{"name": "a", "count": 1}]')


def _decoded_rows(json: bytes) -> object:
    form = _core.CompiledSchema({"properties": {"rows": {"x-atomemo-type": "table"}}}, [])
    return form.read(f'{{"rows":{json.decode()}}}').get("rows")


class RowsForWorker:
    """Stands for a pandas table until it is unpickled. Building it here, only to pickle it, would cost far more."""

    def __init__(self, rows: _core.ColumnTable) -> None:
        self._rows = rows

    def __reduce__(self) -> tuple[Any, ...]:
        rows = self._rows
        columns = rows.columns
        typed = [cells for cells in columns if not isinstance(cells, list)]
        untyped = {place: cells for place, cells in enumerate(columns) if isinstance(cells, list)}
        return _unpacked_frame, (rows.names, _core.Column.pack(typed) if typed else None, untyped, rows.height)


def _unpacked_frame(names: list[str], packed: bytes | None, untyped: dict[int, list[Any]], height: int) -> Any:
    importlib.import_module("pandas")
    typed = iter([] if packed is None else _core.Column.unpack(packed))
    columns: list[Cells] = [untyped[place] if place in untyped else next(typed) for place in range(len(names))]
    return build_table("pandas", _core.ColumnTable(names, columns, height))


def to_table(library: str, value: object) -> Any:
    return value if isinstance(value, RowsForWorker) else build_table(library, as_rows(value))


def to_series(library: str, value: object) -> Any:
    """Builds a Series from a list, or for pandas from an object of values by label."""
    is_labelled = isinstance(value, dict) and library == "pandas"
    if not isinstance(value, list) and not is_labelled:
        raise ValueError("expected a list of values")
    cells = list(value.values()) if isinstance(value, dict) else value
    assert isinstance(cells, list)
    column = _core.ColumnTable([""], [cells], len(cells))
    rows = _decoded_rows(_core.encode(column).json) if cells else column
    series = to_table(library, rows)[""]
    if library == "polars":
        return series
    return (series.set_axis(list(value)) if isinstance(value, dict) else series).rename(None)


def build_table(library: str | None, rows: _core.ColumnTable) -> Any:
    """Builds the library's table. With no library, it returns the rows as they are."""
    if library is None:
        return rows
    return _BUILDERS[library](sys.modules[library], rows.height, dict(zip(rows.names, rows.columns, strict=True)))


def _pandas_table(pd: Any, height: int, columns: Columns) -> Any:
    index = pd.RangeIndex(height)
    converted = {name: to_pandas_column(pd, cells, index) for name, cells in columns.items()}
    return to_pandas_frame(pd, converted, index)


def _polars_table(pl: Any, height: int, columns: Columns) -> Any:
    def column(name: str, cells: Cells) -> Any:
        if not isinstance(cells, list):
            if (series := _polars_series(pl, cells)) is not None:
                return series.alias(name)
            cells = cells.objects()
        if isinstance(cells, DeclaredCells) and (declared := cells.type_if_blank()):
            return pl.Series(name, list(cells), dtype=declared.in_polars(pl))
        native = _if_lossless(cells, lambda: pl.Series(name, cells, strict=True), lambda series: series.to_list())
        if native is None and any(isinstance(cell, list | dict) for cell in cells):
            native = _if_lossless(cells, lambda: _nested_series(pl, name, cells), lambda series: series.to_list())
        return native if native is not None else pl.Series(name, cells, dtype=pl.Object)

    return pl.DataFrame({name: column(name, cells) for name, cells in columns.items()})


def _polars_series(pl: Any, cells: _core.Column) -> Any:
    """Returns the column as a Series, or `None` if polars has no such type."""
    if not cells.suits_polars:
        return None
    try:
        return pl.Series(cells)
    except pl.exceptions.PolarsError:
        return None if cells.zone is None else pl.Series(cells.in_utc())  # It knows no offset such as +05:30.


def _nested_series(pl: Any, name: str, cells: list[Any]) -> Any:
    """Builds a Series of lists or objects. polars finds a common type for nested values only when it reads JSON."""
    json = _core.encode(_core.ColumnTable([name], [cells], len(cells))).json
    return pl.read_json(io.BytesIO(json), infer_schema_length=None).to_series()


def _arrow_table(pa: Any, height: int, columns: Columns) -> Any:
    def column(cells: Cells) -> Any:
        if not isinstance(cells, list):
            is_our_text = cells.is_from_core and cells.dtype == "str"
            return pa.array(cells).cast(pa.string()) if is_our_text else pa.array(cells)
        if isinstance(cells, DeclaredCells) and (declared := cells.type_if_blank()):
            return pa.array(cells, declared.in_arrow(pa))
        if isinstance(cells, DeclaredCells) and cells.has_secrets:
            cells = revealed(cells)
        native = _if_lossless(cells, lambda: pa.array(cells), lambda array: array.to_pylist())
        if native is not None:
            return native
        return pa.array([None if cell is None else _core.encode(cell).json.decode() for cell in cells], pa.json_())

    return pa.table({name: column(cells) for name, cells in columns.items()})


def _if_lossless(cells: list[Any], build: Callable[[], Any], read_back: Callable[[Any], list[Any]]) -> Any:
    """Returns the library's own typed column, if it gives the same values back."""
    try:
        column = build()
        values = read_back(column)
        is_same = _core.encode(values).json == _core.encode(cells).json or _means_the_same(values, cells)
        return column if is_same else None
    except Exception:
        return None


def _means_the_same(left: object, right: object) -> bool:
    """Returns whether two values are equal, though 1 may have become 1.0, and a missing key null."""
    if isinstance(left, list) and isinstance(right, list):
        return len(left) == len(right) and all(map(_means_the_same, left, right))
    if isinstance(left, dict) and isinstance(right, dict):
        return all(_means_the_same(left.get(key), right.get(key)) for key in left.keys() | right.keys())
    return left == right and isinstance(left, bool) == isinstance(right, bool)


_BUILDERS: dict[str, Callable[[Any, int, Columns], Any]] = {
    "pandas": _pandas_table,
    "polars": _polars_table,
    "pyarrow": _arrow_table,
}
