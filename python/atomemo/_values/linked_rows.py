"""A link as a middleware sees it: as the list of rows that it would have been without one.

It must be a real list, or a caller could get past a middleware that hides a column by asking for a link.
"""

import copy
import threading
from collections.abc import Callable
from typing import Any, Self

from .. import _core
from .table_link import TableLink

_METHODS_THAT_NEED_ROWS = """
    __add__ __contains__ __delitem__ __eq__ __ge__ __getitem__ __gt__ __iadd__ __imul__ __iter__ __le__ __lt__ __mul__
    __ne__ __repr__ __reversed__ __rmul__ __setitem__ append clear copy count extend index insert pop remove reverse
    sort
""".split()  # noqa: SIM905

_filling = threading.Lock()


class RowsNotMadeYet:
    """The only item until the rows are made. Compiled code that reads a list's memory fails on it, and names it."""


class LinkedRows(list[Any]):
    """The rows of a linked table. They are made when they are first used, which most middleware never does."""

    _atomemo_is_converted = True  # The encoder asks the converter, and does not take it for a plain list.

    def __init__(self, link: TableLink) -> None:
        super().__init__([RowsNotMadeYet()])
        self._link = link
        self._fingerprint: bytes | None = None
        if not link.is_large:
            self.fill()

    @property
    def is_filled(self) -> bool:
        return self._fingerprint is not None

    def fill(self) -> None:
        if self.is_filled:
            return
        json = _core.encode(self._link.rows()).json
        rows = _core.decode(json.decode())
        fingerprint = _fingerprint(json)
        with _filling:
            if not self.is_filled:  # Another thread may have been first, and changed its rows since.
                list.__init__(self, rows)
                self._fingerprint = fingerprint

    def table(self) -> object:
        link = self.link_if_unchanged()
        return list(self) if link is None else link.rows()

    def link_if_unchanged(self) -> TableLink | None:
        """Returns the link, unless the rows have been changed. Only the link knows the columns' types."""
        try:
            is_unchanged = not self.is_filled or _fingerprint(_core.encode(list(self)).json) == self._fingerprint
        except _core.EncodeError:
            return None
        return self._link if is_unchanged else None

    def __len__(self) -> int:
        return super().__len__() if self.is_filled else self._link.row_count

    def __radd__(self, other: object) -> Any:
        self.fill()
        return NotImplemented  # The other list then joins the two.

    def __copy__(self) -> Self:
        duplicate = list.__new__(type(self))
        with _filling:
            vars(duplicate).update(vars(self))
            list.__init__(duplicate, super().__iter__())
        return duplicate

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        duplicate = copy.copy(self)
        if duplicate.is_filled:
            duplicate[:] = [copy.deepcopy(row, memo) for row in duplicate]
        return duplicate

    def __reduce__(self) -> tuple[Any, ...]:
        """Pickles the rows alone, since the link's file is temporary."""
        return list, (list(self),)


def _after_filling(method: Callable[..., Any]) -> Callable[..., Any]:
    def with_rows(*arguments: Any, **options: Any) -> Any:
        for each in arguments:
            if isinstance(each, LinkedRows):
                each.fill()
        return method(*arguments, **options)

    return with_rows


for _name in _METHODS_THAT_NEED_ROWS:
    setattr(LinkedRows, _name, _after_filling(getattr(list, _name)))


def _fingerprint(json: bytes) -> bytes:
    import hashlib

    return hashlib.sha256(json).digest()
