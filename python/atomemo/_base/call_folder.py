"""The temporary folder of one call."""

import contextlib
import os
import weakref
from typing import TYPE_CHECKING

from .threads import running_loop, submit

if TYPE_CHECKING:
    from pathlib import Path


class CallFolder:
    """A call-local. If it is never closed, as in a test without a call, the folder goes with the object."""

    def __init__(self) -> None:
        self._random_key = os.urandom(12).hex()
        self._removal: weakref.finalize[[str, int], CallFolder] | None = None

    def open(self, key: str | None) -> "Path":
        """Makes the folder, unless it is there. `key` is for one that another process must be able to remove."""
        from pathlib import Path

        path = folder_path(key or self._random_key)
        if self._removal is None:
            os.makedirs(path, mode=0o700, exist_ok=True)
            self._removal = weakref.finalize(self, _remove_in_process, path, os.getpid())
        return Path(path)

    def close(self) -> None:
        if self._removal is None:
            return
        if running_loop() is not None:  # It may hold many files, and the loop has other calls.
            with contextlib.suppress(RuntimeError):
                submit(self._remove)
                return
        self._remove()

    def _remove(self) -> None:
        if self._removal is not None:
            self._removal()


def folder_path(key: str) -> str:
    """Return the path of a call's folder. `key` is random, so nobody can have put anything there."""
    import tempfile

    return os.path.join(tempfile.gettempdir(), f"atomemo-call-{key}")


def _remove_in_process(path: str, owner_process_id: int) -> None:
    if os.getpid() == owner_process_id:  # A tool's forked child leaves it alone.
        remove_folder(path)


def remove_folder(path: str) -> None:
    import shutil

    shutil.rmtree(path, ignore_errors=True)
    if os.path.isdir(path) and not os.path.islink(path):  # An unpacked archive may have read-only folders.
        _make_writable(path)
        for folder, folders, files in os.walk(path):
            for name in [*folders, *files] if os.name == "nt" else folders:
                _make_writable(os.path.join(folder, name))
        shutil.rmtree(path, ignore_errors=True)


def _make_writable(path: str) -> None:
    if not os.path.islink(path):
        with contextlib.suppress(OSError):
            os.chmod(path, 0o700)
