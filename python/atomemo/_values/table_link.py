"""What stands for a table on its way to or from a link."""

from abc import ABC, abstractmethod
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

    def __init__(self, table: _core.ArrowTable) -> None:
        """Writes the table, so that what becomes of it afterwards does not matter."""
        source = OnDisk.temporary()
        table.write(source.path)
        self.file: File = own_table_on_disk(source, FILENAME)
        first_rows = _core.Encoded(table.first_rows(MAX_SHOWN_ROWS, MAX_SHOWN_BYTES))
        self._preview = Preview(table.names, table.height, first_rows)

    def summary(self, url: str) -> dict[str, object]:
        """What stands for it in the answer."""
        return {**self._preview._asdict(), "url": url}

    def rows(self) -> _core.Rows:
        return _core.ArrowTable.read(content_at_hand(self.file) or b"", is_trusted=True).rows()


class TableInAFile(ABC):
    """What stands among a call's values for a table that did not come as rows."""

    @abstractmethod
    def read(self, library: str | None, typer: Any = None) -> Any:
        """Raises `ValueError`. With no library, the result is `Rows` or an Arrow table."""


class CheckedTable:
    """A result's table after its `Rows`. The encoder would write bare columns at once, and so never link them."""

    def __init__(self, rows: _core.Rows, source: object, checked_names: set[str]) -> None:
        self.rows = rows
        self.source = source
        """The table as it was returned, which knows the types of the other columns."""
        self.checked_names = checked_names


class LinkedRows(list[Any]):
    """A link as a middleware sees it: as the list of rows that it would have been without one."""

    _atomemo_is_converted = True  # The encoder asks the converter, and does not take it for a plain list.

    def __init__(self, link: TableLink) -> None:
        json = _core.encode(link.rows()).json
        super().__init__(_core.decode(json.decode()))
        self._link = link
        self._fingerprint = _fingerprint(json)

    def table(self) -> object:
        link = self.link_if_unchanged()
        return list(self) if link is None else link.rows()

    def link_if_unchanged(self) -> TableLink | None:
        """Only the link knows the columns' types."""
        try:
            is_unchanged = _fingerprint(_core.encode(list(self)).json) == self._fingerprint
        except _core.EncodeError:
            return None
        return self._link if is_unchanged else None


def _fingerprint(json: bytes) -> bytes:
    import hashlib

    return hashlib.sha256(json).digest()
