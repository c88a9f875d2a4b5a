"""Choosing which tables of a result become links."""

from collections.abc import Callable
from functools import partial
from typing import Any

from .. import _core
from .arrow_tables import is_table, typed_rows
from .linked_rows import LinkedRows
from .results import convert, convert_if_light
from .rows import as_rows
from .table_link import TableLink

Convert = Callable[[Any], object]

_ALWAYS_SHOWN_BYTES = 1024
"""An agent is shown a table of this size whole, since a link would be no shorter."""
_LEAST_BYTES_FOR_A_CELL = len('"":0,')
_MOST_CELLS_OF_A_SMALL_TABLE = 100_000


def converter_for(link_tables_over: int | None, only_if_light: bool = False) -> Convert:
    """Returns the converter for one result.

    `link_tables_over` is how many bytes of JSON its tables may have together before they become links. With 0 all do,
    and with `None` none.
    """
    plain = convert_if_light if only_if_light else convert
    return plain if link_tables_over is None else _Linker(link_tables_over, plain).convert


class _Linker:
    def __init__(self, shown_bytes: int, convert_other: Convert) -> None:
        self._links_all = shown_bytes == 0
        self._bytes_left = shown_bytes
        self._convert_other = convert_other

    def convert(self, value: Any) -> object:
        if not is_table(value):
            return self._convert_other(value)
        shown = self._if_short(value) if hasattr(type(value), "shape") else None
        return shown or _core.Lazy(partial(self._linked, value))  # The event loop leaves what is lazy to a thread.

    def _linked(self, value: Any, max_bytes: int) -> object:
        if isinstance(value, LinkedRows):
            value = value.link_if_unchanged() or _rows_in(list(value))
        if isinstance(value, list):
            return value
        if isinstance(value, TableLink):
            return _core.Upload(value)
        rows = typed_rows(value)
        if (shown := self._if_short(rows)) is not None:
            return shown
        try:
            return _core.Upload(TableLink(_core.ArrowTable(rows, convert), self._is_large(rows, max_bytes)))
        except _core.EncodeError:  # As rows, a table may hold files. Any other fault is then named with its path.
            return rows

    def _is_large(self, rows: _core.ColumnTable, max_bytes: int) -> bool:
        """Unless the caller has asked for links, a middleware gets finished rows of any table that fits an answer."""
        most_cells = _MOST_CELLS_OF_A_SMALL_TABLE if self._links_all else max_bytes // _LEAST_BYTES_FOR_A_CELL
        return rows.height * len(rows.names) > most_cells

    def _if_short(self, table: Any) -> _core.Encoded | None:
        height, width = (table.height, len(table.names)) if isinstance(table, _core.ColumnTable) else table.shape
        room = max(self._bytes_left, _ALWAYS_SHOWN_BYTES)
        if self._links_all or height * max(1, width * _LEAST_BYTES_FOR_A_CELL) > room:
            return None
        try:
            shown = _core.encode(table, convert, only_if_light=True)
        except (_core.EncodeError, _core.TooHeavy):
            return None
        if shown.files or len(shown.json) > room:
            return None
        self._bytes_left -= len(shown.json)
        return shown


def _rows_in(items: list[Any]) -> object:
    """Returns the items as a table, or the list itself if a middleware has made it something other than rows."""
    try:
        return as_rows(items, convert)
    except ValueError:
        return items
