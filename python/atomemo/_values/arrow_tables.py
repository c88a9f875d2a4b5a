"""Any table in Arrow's form, with the types that its columns have."""

import sys
from typing import Any

from .. import _core
from .frames import with_labels_as_columns
from .pandas_columns import from_pandas_column
from .results import convert, family_of
from .table_link import CheckedTable

MAX_LAZY_BYTES = 1 << 30
"""The most that is read of a table that is computed as it is read, and may have no end."""
_LEAST_BYTES_FOR_A_CELL = 4


def is_table(value: object) -> bool:
    return isinstance(value, _core.ColumnTable) or family_of(type(value)) == "table"


def arrow_table_of(table: Any) -> _core.ArrowTable:
    """Returns the table as Arrow.

    It may borrow the table's memory. Raises `EncodeError` if the table has no Arrow form.
    """
    return _core.ArrowTable(typed_rows(table), convert)


def typed_rows(table: Any) -> _core.ColumnTable:
    """Returns the columns that the table has as JSON, each with its own type.

    Raises `OverflowError` for a huge lazy one.
    """
    if isinstance(table, _core.ColumnTable):
        return table
    pd: Any = sys.modules.get("pandas")
    if pd is not None and isinstance(table, CheckedTable) and isinstance(table.source, pd.DataFrame):
        return _with_own_types(table)
    if pd is not None and isinstance(table, pd.DataFrame):
        frame = with_labels_as_columns(pd, table)
        columns = [from_pandas_column(pd, column) for _, column in frame.items()]
        return _core.ColumnTable(frame.columns.tolist(), columns, len(frame))
    pl: Any = sys.modules.get("polars")
    if pl is not None and isinstance(table, pl.LazyFrame):
        max_rows = MAX_LAZY_BYTES // (_LEAST_BYTES_FOR_A_CELL * max(1, len(table.collect_schema())))
        table = table.head(max_rows + 1).collect()
        if table.height > max_rows:
            raise OverflowError
    rows = convert(table)
    return rows if isinstance(rows, _core.ColumnTable) else _whole_stream(table)


def _with_own_types(table: CheckedTable) -> _core.ColumnTable:
    """Returns the checked columns, and the others with their original types.

    The check has left pandas' other columns as JSON would have them, with no categories.
    """
    source = typed_rows(table.source)
    own = dict(zip(map(str, source.names), source.columns, strict=True))
    checked = zip(table.rows.names, table.rows.columns, strict=True)
    columns = [cells if name in table.checked_names else own.get(name, cells) for name, cells in checked]
    return _core.ColumnTable(table.rows.names, columns, table.rows.height)


def _whole_stream(table: Any) -> _core.ColumnTable:
    rows = _core.Stream(table).read(MAX_LAZY_BYTES, MAX_LAZY_BYTES)
    if rows.height >= MAX_LAZY_BYTES:
        raise OverflowError
    return rows
