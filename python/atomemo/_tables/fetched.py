"""A table's file once it is at hand, and the reading of it."""

import dataclasses
from importlib.util import find_spec
from typing import Any, NamedTuple

from .. import _core
from .._base.budget import count_bytes
from .._base.threads import in_thread
from .._values.file import File, stored_source_of
from .._values.rows import build_table
from .options import FromFile, UnreadableTable, too_large, too_many_cells
from .read import read_table, spelling_in
from .settling import read_as_settled
from .typed import Typer

_ARROW_MARKS = (b"ARROW1", b"\xff\xff\xff\xff")
NO_LIMIT = 1 << 60
UNPACKED_BYTES_FOR_A_BYTE = 4
UNPACKED_BYTES_ALWAYS_ALLOWED = 1 << 30
"""In an upload, cells may share their text. These two bound what it may stand for."""


class Fetched(NamedTuple):
    file: File
    content: bytes | _core.ArrowTable
    options: FromFile

    def read(self, library: str | None, typer: Typer | None) -> Any:
        """Reads it as `read_table` does. Raises `UnreadableTable` or `BadParts`."""
        content = self.content
        if isinstance(content, bytes):

            def read(options: FromFile) -> Any:
                return read_table(content, options, library, self.file.filename, typer)

            return read_as_settled(read, self.file, self.options)
        rows = content.rows()

        def build(options: FromFile) -> Any:
            return build_table(library, rows if typer is None else typer.apply(rows, spelling_in(options), is_lax=True))

        try:
            return read_as_settled(build, self.file, self.options)
        except (ArithmeticError, LookupError) as error:
            raise UnreadableTable(f"has a value that {library} cannot hold: {error}") from None


async def fetch(file: File, options: FromFile) -> Fetched:
    """Gets a file's content. Raises `UnreadableTable`.

    Only what the store's signature vouches for is free of the limits in `options`.
    """
    stored = stored_source_of(file)
    kind = None if stored is None else stored.store.kind_of(stored.key)
    if stored is not None and kind in ("table", "upload"):
        content = await stored.store.arrow_in(file.filename, stored.key)
        table = None if content is None else await in_thread(_in_place, content, kind == "table")
        if table is not None:
            return Fetched(file, table, options)
    if kind == "table":
        options = dataclasses.replace(options, max_bytes=NO_LIMIT, max_cells=NO_LIMIT)
    if (file.size or 0) > options.max_bytes:
        raise too_large(f"has {file.size} bytes", options)
    whole = await file.read(max_bytes=options.max_bytes)
    return Fetched(file, await _if_from_client(whole, options) or whole, options)


async def _if_from_client(content: bytes, options: FromFile) -> _core.ArrowTable | None:
    """Reads Arrow that we wrote: the client's small table, or a link that was downloaded and sent again.

    The core reads these, since it needs no pyarrow and knows what their columns say of pandas' dtypes.
    """
    if not content.startswith(_ARROW_MARKS):
        return None
    table = await in_thread(_in_place, content, False)
    if table is None or not (table.is_ours or find_spec("pyarrow") is None):
        return None
    if table.height * len(table.names) > options.max_cells:
        raise too_many_cells(options)
    return table


def _in_place(content: _core.Memory | bytes, is_trusted: bool) -> _core.ArrowTable | None:
    """Reads Arrow in the core. Returns `None` for Arrow that only a library can read."""
    count_bytes(len(content))
    try:
        table = _core.ArrowTable.read(content, is_trusted=is_trusted)
    except _core.DamagedArrow as error:
        if isinstance(error, _core.UnusualArrow) and not is_trusted:
            return None
        raise UnreadableTable(f"is a damaged Arrow file ({error}). Make it again.") from None
    if not is_trusted:
        unpacked = table.unpacked_bytes()
        if unpacked > len(content) * UNPACKED_BYTES_FOR_A_BYTE + UNPACKED_BYTES_ALWAYS_ALLOWED:
            raise UnreadableTable(f"has {len(content)} bytes, but its cells have {unpacked} together. Split it.")
    return table
