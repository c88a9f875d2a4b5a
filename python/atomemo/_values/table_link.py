"""What stands for a table on its way to or from a link."""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from typing import Any, NamedTuple

from .. import _core
from .file import File, content_at_hand, own_table_on_disk
from .file_sources import OnDisk

FILENAME = "table.json"
"""The core knows a link by this name. Its address gives JSON rows, whatever the file holds."""
MAX_SHOWN_ROWS = 20
MAX_SHOWN_BYTES = 256 << 10


class Preview(NamedTuple):
    columns: list[str]
    row_count: int
    rows: _core.Encoded


class TableLink:
    """A table that has been written as Arrow. It stands among the files of an encoded result until it is stored."""

    def __init__(self, table: _core.ArrowTable, is_large: bool) -> None:
        """Writes the table, so that what becomes of it afterwards does not matter."""
        self.is_large = is_large
        """Whether a middleware's rows are made only when it looks at them."""
        self.row_count = table.height
        source = OnDisk.temporary()
        table.write(source.path)
        self.file: File = own_table_on_disk(source, FILENAME)
        first_rows = _core.Encoded(table.first_rows(MAX_SHOWN_ROWS, MAX_SHOWN_BYTES))
        self._preview = Preview(table.names, table.height, first_rows)

    def summary(self, url: str) -> dict[str, object]:
        """Returns what stands for the table in the answer."""
        return {**self._preview._asdict(), "url": url}

    def rows(self) -> _core.ColumnTable:
        return _core.ArrowTable.read(content_at_hand(self.file) or b"", is_trusted=True).rows()


def is_link(names: Iterable[object]) -> bool:
    """Returns whether an object with these keys is a link as an answer has it."""
    return set(names) == {*Preview._fields, "url"}


class TableInAFile(ABC):
    """What stands among a call's values for a table that did not come as rows."""

    @abstractmethod
    def read(self, library: str | None, typer: Any = None) -> Any:
        """Raises `ValueError`. With no library, the result is `Rows` or an Arrow table."""


class CheckedTable:
    """A result's table after its `Rows`. The encoder would write bare columns at once, and so never link them."""

    def __init__(self, rows: _core.ColumnTable, source: object, checked_names: set[str]) -> None:
        self.rows = rows
        self.source = source
        """The table as it was returned, which knows the types of the other columns."""
        self.checked_names = checked_names
