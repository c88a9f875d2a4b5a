"""Counting what a call is about to take against its plugin's `max_bytes_in_flight`, and against the machine."""

import io
import itertools
import sys
import threading
import weakref
from typing import Self

from .. import _core
from . import free_memory
from .call_scope import CallScope, current_scope
from .errors import ToolError

LEAST_COUNTED_CONTENT = 64 << 10
"""A smaller download, such as the reply to an upload, is never refused."""
_UNUSED_REFERENCES = next(map(sys.getrefcount, [object()]))
"""What `getrefcount` says of an object that only a list has."""
MARGIN_DIVISOR = 3
"""A call leaves free a third of what it has taken, so that the largest is the first to be stopped."""
MAX_MARGIN = 512 << 20
"""The default budget. Calls that were admitted before may still take that much, in steps that cannot be stopped."""
DECODED_BYTES_FOR_A_BYTE = 24

dispatchers: set[_core.Dispatcher] = set()
"""The dispatchers of the running plugins, whose calls share this process's memory."""


class OutOfMemory(ToolError):
    def __init__(self) -> None:
        super().__init__(
            "The call was stopped because the server's memory is nearly used up. Send less in one call, or try "
            "again later. The operator can give the server more memory.",
            "transient:overloaded",
        )


def check_memory(coming: int = 0) -> None:
    """Raises `OutOfMemory` if the running call must take no more. The core calls it during a long decoding.

    The memory that is really free must hold `coming`, which the call is about to take in one step, and a margin.
    """
    scope = current_scope()
    if scope is None or not (calls := scope.calls):
        return
    taken = scope.local(_Tally).bytes + calls[0].size * DECODED_BYTES_FOR_A_BYTE
    own_margin = taken // MARGIN_DIVISOR
    margin_for_others = _counted_for_others(own=taken + coming)
    margin = min(own_margin + margin_for_others, MAX_MARGIN)
    if free_memory.is_under(coming + margin):
        raise OutOfMemory


def _counted_for_others(own: int) -> int:
    """Returns about how much the budgets hold for other running calls, which may not have taken it yet."""
    loads = [dispatcher.counts() for dispatcher in list(dispatchers) if not dispatcher.is_in_forked_child()]
    if sum(load["running"] for load in loads) <= 1:
        return 0
    return max(0, sum(load["bytes_in_flight"] for load in loads) - own)


def count_bytes(size: int) -> None:
    """Counts `size` more bytes for the running call, until it ends. Call it before taking them.

    It never waits. It raises `transient:overloaded` if there is no room and another call has the overdraft, or if
    the machine's memory is running out. Outside a call, and in a worker, it does nothing.
    """
    scope = current_scope()
    if scope is None or not (calls := scope.calls):
        return
    if (contents := scope.find(_Contents)) is not None:
        _give_back(scope, contents.forget_unused())
    if (refusal := calls[0].count_bytes(min(size, sys.maxsize))) is not None:
        raise ToolError(refusal, "transient:overloaded")
    check_memory(size)
    scope.local(_Tally).bytes += size


def _give_back(scope: CallScope, size: int) -> None:
    if calls := scope.calls:
        calls[0].give_back_bytes(size)
        scope.local(_Tally).bytes -= size


class _Tally:
    """A call-local: about what `count_bytes` has counted."""

    bytes = 0

    def close(self) -> None:
        self.bytes = 0


def count_made_file(source: object, size: int) -> None:
    """Counts a file that the running call has made in memory, for as long as `source` lives. It is never refused."""
    if size >= LEAST_COUNTED_CONTENT and (scope := current_scope()) is not None and (calls := scope.calls):
        calls[0].keep_files(scope.local(_MadeFiles).add(source, size))


class _MadeFiles:
    """A call-local: the sizes of the files that the call has made."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._sizes: weakref.WeakKeyDictionary[object, int] = weakref.WeakKeyDictionary()

    def add(self, source: object, size: int) -> int:
        """Returns the size of all that are still in use."""
        with self._lock:
            self._sizes[source] = size
            return sum(self._sizes.values())

    def close(self) -> None:
        with self._lock:
            self._sizes.clear()


class Content:
    """Gathers a file's content in pieces, with no second copy. It is counted for as long as the call uses it."""

    def __init__(self) -> None:
        self._buffer = io.BytesIO()
        self._counted = 0

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._buffer.close()
        if self._counted and (scope := current_scope()) is not None:
            _give_back(scope, self._counted)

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
