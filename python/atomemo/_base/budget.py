"""Counting what a call is about to take against its plugin's `max_bytes_in_flight`."""

import io
import itertools
import sys
import threading
from typing import Self

from .call_scope import current_scope
from .errors import ToolError

LEAST_COUNTED_CONTENT = 64 << 10
"""A smaller download, such as the reply to an upload, is never refused."""
_UNUSED_REFERENCES = next(map(sys.getrefcount, [object()]))
"""What `getrefcount` says of an object that only a list has."""


def count_bytes(size: int) -> None:
    """Counts `size` more bytes for the running call, until it ends. Call it before taking them.

    It never waits. It raises `transient:overloaded` if there is no room and another call has the overdraft. Outside a
    call, and in a worker, it does nothing.
    """
    scope = current_scope()
    if scope is None or not (calls := scope.calls):
        return
    if (contents := scope.find(_Contents)) is not None:
        calls[0].give_back_bytes(contents.forget_unused())
    if (refusal := calls[0].count_bytes(min(size, sys.maxsize))) is not None:
        raise ToolError(refusal, "transient:overloaded")


class Content:
    """Gathers a file's content in pieces, with no second copy. It is counted for as long as the call uses it."""

    def __init__(self) -> None:
        self._buffer = io.BytesIO()
        self._counted = 0

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._buffer.close()
        if self._counted and (scope := current_scope()) is not None and (calls := scope.calls):
            calls[0].give_back_bytes(self._counted)

    def add(self, piece: bytes) -> None:
        count_bytes(len(piece))
        self._counted += len(piece)
        self._buffer.write(piece)

    def finish(self, last_piece: bytes = b"") -> bytes:
        if not self._counted and len(last_piece) < LEAST_COUNTED_CONTENT:
            return last_piece
        self.add(last_piece)
        whole = self._buffer.getvalue()
        self._counted = 0
        if (scope := current_scope()) is not None and scope.calls:
            scope.local(_Contents).add(whole)
        return whole


class _Contents:
    """A call-local: the counted contents. A tool that reads one file after another counts only those that it keeps."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._contents: list[bytes] = []

    def add(self, content: bytes) -> None:
        with self._lock:
            self._contents.append(content)

    def forget_unused(self) -> int:
        """Frees those that nothing else refers to, and returns their size. `bytes` has no weak references."""
        with self._lock:
            before = sum(map(len, self._contents))
            is_used = [count > _UNUSED_REFERENCES for count in map(sys.getrefcount, self._contents)]
            self._contents = list(itertools.compress(self._contents, is_used))
            return before - sum(map(len, self._contents))

    def close(self) -> None:
        with self._lock:
            self._contents.clear()
