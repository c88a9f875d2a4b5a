"""`atomemo.read_table`."""

import io
import os
import re
from typing import Any, Literal, Unpack

from .. import _core
from .._base.errors import DefinitionError, TableError
from .._base.extras import require
from .._base.threads import running_loop
from .._values.file import File, content_at_hand
from . import read
from .options import FromFile, ReaderOptions, UnreadableTable, too_large

_MODULES = {"pandas": "pandas", "polars": "polars", "arrow": "pyarrow"}
_HUGE_PAGE_BYTES = 2 << 20
_URL = re.compile(r"[a-z][a-z0-9+.-]+://", re.IGNORECASE)


def read_table(
    source: str | os.PathLike[str] | bytes | File,
    library: Literal["pandas", "polars", "arrow"] = "pandas",
    **options: Unpack[ReaderOptions],
) -> Any:
    """Reads a table as `FromFile` does: the format, encoding, separator, header and types are all detected.

    It raises `TableError`, with the cause and the remedy, for a file that has no certain reading.

    Args:
        source: A path, a file's bytes, or a `File`. In an `async def` tool, pass `await file.read()`.
        library: Whose table it returns: "pandas", "polars" or "arrow".
        options: Those of `FromFile`: `sheet`, `header`, `dayfirst`, `encoding`, `decimal`, `separator`, `footer`,
            `max_bytes` and `max_cells`.
    """
    if library not in _MODULES:
        raise TableError(f'library must be "pandas", "polars" or "arrow", not {library!r}.')
    require(_MODULES[library], library, "read_table")
    try:
        settings = FromFile(**options)
    except DefinitionError as error:
        raise TableError(str(error).removeprefix("FromFile: ")) from None
    if isinstance(source, str) and _URL.match(source):
        # The URL is not quoted, since its query may be a signature.
        raise TableError("read_table takes no URL. Download the file, and pass its bytes or its path.")
    name = _name_of(source)
    try:
        return read.read_table(_content_of(source, settings), settings, _MODULES[library], name)
    except UnreadableTable as error:
        raise TableError(f"{name or 'The table'} {error}") from None


def _name_of(source: object) -> str:
    if isinstance(source, File):
        return source.filename
    return os.path.basename(source) if isinstance(source, str | os.PathLike) else ""


def _content_of(source: object, options: FromFile) -> bytes | _core.Memory:
    if isinstance(source, File):
        return _content_of_file(source, options)
    if isinstance(source, bytes | bytearray | memoryview):
        _check_size(len(source), options)
        return bytes(source)
    if not isinstance(source, str | os.PathLike):
        raise TypeError(f"read_table takes a path, bytes or a File, not {type(source).__name__}")
    try:
        with open(os.path.expanduser(source), "rb") as file:
            size = os.fstat(file.fileno()).st_size
            _check_size(size, options)
            if size >= _HUGE_PAGE_BYTES:
                return _in_huge_pages(file, size)
            content = file.read(size or options.max_bytes + 1)  # A pipe has no size.
    except OSError as error:
        raise UnreadableTable(f"cannot be read: {error.strerror}.") from error
    _check_size(len(content), options)
    return content


def _in_huge_pages(file: io.BufferedIOBase, size: int) -> bytes | _core.Memory:
    """Reads a large file into the core's memory, which takes far fewer page faults than `bytes` would."""
    memory = _core.Memory(size)
    length = file.readinto(memoryview(memory))
    return memory if length == size else bytes(memoryview(memory)[:length])


def _content_of_file(file: File, options: FromFile) -> bytes:
    _check_size(file.size or 0, options)
    if (content := content_at_hand(file)) is not None:
        return content
    if running_loop() is not None:
        raise RuntimeError(
            f"{file.filename} has to be downloaded, which would block the event loop. "
            "Write read_table(await file.read()), or make the tool a plain `def`."
        )
    return file.read_sync(max_bytes=options.max_bytes)


def _check_size(size: int, options: FromFile) -> None:
    if size > options.max_bytes:
        raise too_large(f"has {size} bytes", options)
