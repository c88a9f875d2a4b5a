"""Which paths running calls have saved a file to, so that none overwrites another's.

The calls of this process are told apart by a table. Other processes of the same user see a lock on one byte of a shared
empty file, which the system gives up when its process dies. The saved file itself is never locked, since HDF5 and
SQLite lock their files too.
"""

import contextlib
import functools
import hashlib
import os
import sys
import threading
from typing import TYPE_CHECKING

from .._base.call_local import call_local

if TYPE_CHECKING:
    from pathlib import Path

MAX_STEM_CHARACTERS = 50

_lock = threading.Lock()
_owners: dict[int, "_SavedPaths"] = {}


class _SavedPaths:
    """Holds the paths that one call has saved to, until the call ends."""

    def __init__(self) -> None:
        self._numbers: set[int] = set()

    def claim(self, path: "Path") -> bool:
        number = _number_of(path)
        with _lock:
            if _owners.get(number, self) is not self or not _set_lock(number, is_locked=True):
                return False
            _owners[number] = self
            self._numbers.add(number)
            return True

    def close(self) -> None:
        with _lock:
            while self._numbers:
                number = self._numbers.pop()
                del _owners[number]
                _set_lock(number, is_locked=False)


def path_for_call(wanted: "Path") -> "Path":
    """Returns `wanted`, or a name beside it if another running call has that. It is this call's until the call ends."""
    saved = call_local(_SavedPaths)
    if saved is None or saved.claim(wanted):
        return wanted
    stem, dot, endings = wanted.name.partition(".")
    other = wanted.with_name(f"{stem[:MAX_STEM_CHARACTERS]}-{os.urandom(6).hex()}{dot}{endings[-MAX_STEM_CHARACTERS:]}")
    saved.claim(other)
    return other


def _number_of(path: "Path") -> int:
    """Returns a number that stands for the path. It ignores case, as some file systems do."""
    spelling = os.path.join(os.path.realpath(path.parent), path.name).casefold()
    return int.from_bytes(hashlib.sha256(os.fsencode(spelling)).digest()[:7])


def _set_lock(number: int, *, is_locked: bool) -> bool:
    """Returns false only if another process has the lock."""
    if sys.platform == "win32" or (descriptor := _lock_file()) is None:
        return True
    import fcntl

    try:
        fcntl.lockf(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB if is_locked else fcntl.LOCK_UN, 1, number)
    except OSError as error:
        return not isinstance(error, BlockingIOError | PermissionError)
    return True


@functools.cache
def _lock_file() -> int | None:
    """Opens the file in which paths are locked.

    It stays open, since closing it would give up all of this process's locks.
    """
    import tempfile

    with contextlib.suppress(OSError):
        path = os.path.join(tempfile.gettempdir(), f"atomemo-saved-paths-{os.getuid()}.lock")
        return os.open(path, os.O_RDWR | os.O_CREAT | os.O_NOFOLLOW, 0o600)
    return None
