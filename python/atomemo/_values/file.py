"""`File`: a file in memory, on disk, in a door's store or at a URL."""

import binascii
import contextlib
import copy
import io
import math
import os
from collections.abc import Hashable, Mapping
from typing import TYPE_CHECKING, Any, BinaryIO, Self

from .._base.budget import count_made_file
from .._base.errors import AtomemoError, ToolError
from .._base.stored import StrPath
from .._base.threads import block_on
from .file_names import extension_of, media_type_of, safe_name
from .file_sources import AtUrl, InMemory, InStore, OnDisk, Source
from .saved.unsigned import MEDIA_TYPE, Unsigned
from .saved_paths import path_for_call
from .store import Description, FileStore
from .table_files import FORMATS, write_table

if TYPE_CHECKING:
    from pathlib import Path

_SPACES = " \t\n\r\v\f\x1c\x1d\x1e\x1f\x85\xa0\u1680\u2028\u2029\u202f\u205f\u3000" + "".join(
    map(chr, range(0x2000, 0x200B))
)
_PLAIN_BASE64 = str.maketrans("-_", "+/", _SPACES)
"""Drops white space in one pass. Splitting there would make an object of every word."""


class File:
    """A file that a tool takes or returns. A returned one is uploaded by itself.

    Make one with `File.from_bytes`, `File.from_path`, `File.from_table` or `File.from_object`.

    Args:
        filename: Its name. Any folder in it is dropped.
        mime_type: Its media type; by default that of the extension.
        size: Its length in bytes, if that is known.
        extension: With or without the dot; by default that of the name.
    """

    __module__ = "atomemo"

    def __init__(self, filename: str, mime_type: str | None, size: int | None, extension: str | None = None) -> None:
        self.filename = safe_name(filename)
        """Never has a folder in it, whatever the caller sent."""
        self.extension = extension_of(self.filename, extension, mime_type)
        self.mime_type = mime_type or media_type_of(self.extension)
        self.size = size
        self._source: Source = InMemory(b"")
        self._store: FileStore | None = None
        self._key: str | None = None
        self._is_own_table = False

    @classmethod
    def from_bytes(
        cls, content: bytes | bytearray | memoryview, filename: str = "file", mime_type: str | None = None
    ) -> Self:
        """Make a file that is held in memory.

        Args:
            content: Its bytes. For text, pass `text.encode()`.
            filename: The name that the user sees.
            mime_type: By default that of the name's extension.
        """
        if not isinstance(content, bytes | bytearray | memoryview):
            raise TypeError(f"File.from_bytes takes bytes, not {type(content).__name__}; for text use .encode()")
        content = bytes(content)
        file = cls(filename, mime_type, len(content))
        file._source = InMemory(content)
        count_made_file(file._source, len(content))
        return file

    @classmethod
    def from_path(cls, path: StrPath, filename: str | None = None, mime_type: str | None = None) -> Self:
        """Make a file of what is on disk now. It is copied to a temporary file, so `path` may then change or go.

        Args:
            path: Where the file is.
            filename: The name that the user sees; by default that of `path`.
            mime_type: By default that of the name's extension.
        """
        import shutil

        path = os.path.abspath(path)
        if os.path.isdir(path):
            raise IsADirectoryError(f"{path} is a folder; File.from_path takes one file")
        snapshot = OnDisk.temporary()
        shutil.copyfile(path, snapshot.path)
        file = cls(filename or os.path.basename(path), mime_type, os.path.getsize(snapshot.path))
        file._source = snapshot
        return file

    @classmethod
    def from_table(cls, table: Any, filename: str, *, guard_formulas: bool = True, bom: bool = False) -> Self:
        """Write a table as a file, for a result that is too large for JSON or that a person will open.

        Args:
            table: A table of pandas, polars or Arrow, anything with an Arrow stream, or a list of row objects.
            filename: Its ending chooses the format: `.csv`, `.xlsx`, `.parquet` or `.jsonl`.
            guard_formulas: In a CSV, puts `'` before text that a spreadsheet would run, such as `=1+1`.
            bom: Starts a CSV with the byte order mark, without which Excel does not read it as UTF-8.
        """
        extension = os.path.splitext(filename)[1].lower()
        if extension not in FORMATS:
            raise ValueError(f'File.from_table writes {", ".join(FORMATS)}. End "{filename}" with one of them.')
        source = OnDisk.temporary()
        write_table(table, source.path, extension, guard_formulas, bom)
        file = cls(filename, None, os.path.getsize(source.path))
        file._source = source
        file._is_own_table = True
        return file

    @classmethod
    def from_object(cls, value: object, filename: str = "object.saved", lifetime: float = 30 * 24 * 3600) -> Self:
        """Save a Python object as it is now, such as a fitted model, for a `Saved` parameter of a later call.

        It is pickled here, and signed for the plugin and the caller's organisation when it is returned.

        Args:
            value: Anything that `pickle` takes. Whoever has the file can read it, so it should hold no secret.
            filename: The name that the user sees.
            lifetime: The seconds for which our own store keeps it. The Hub's store has its own rules.
        """
        from .saved import envelope, pickles

        if not isinstance(lifetime, int | float) or not 0 < lifetime < math.inf:
            raise ValueError("File.from_object: lifetime must be a number of seconds above 0")
        contents = pickles.dump(value)
        file = cls(filename, MEDIA_TYPE, envelope.size_of(contents))
        file._source = Unsigned(contents, lifetime)
        count_made_file(file._source, envelope.size_of(contents))
        return file

    async def read(self, *, max_bytes: int | None = None) -> bytes:
        """Returns the whole content.

        Args:
            max_bytes: A larger file is refused without being downloaded.
        """
        if max_bytes is not None and (self.size or 0) > max_bytes:
            message = f"{self.filename} has {self.size} bytes and the limit is {max_bytes}."
            raise ToolError(message, "sdk:invalid_parameter")
        return await self._source.read(self.filename, max_bytes)

    async def save(self, path: StrPath) -> "Path":
        """Streams the content to disk, and returns where it is. A failure leaves nothing behind.

        Args:
            path: A file, or a folder to save it in. There it gets another name if another running call has its own.
        """
        from pathlib import Path

        is_folder = os.path.isdir(path) or os.fspath(path).endswith(("/", os.sep))
        target = path_for_call(Path(path, safe_name(self.filename))) if is_folder else Path(path)
        target.parent.mkdir(parents=True, exist_ok=True)
        partial = str(target.with_name(f".{os.urandom(8).hex()}.partial"))
        try:
            await self._source.save(self.filename, partial)
            os.replace(partial, target)
        finally:
            with contextlib.suppress(FileNotFoundError):
                os.remove(partial)
        return target

    async def url(self) -> str:
        """Return a fresh, signed address for another service to download from. It expires; treat it as a secret."""
        if isinstance(self._source, AtUrl):
            return self._source.url
        if self._store is None:
            raise AtomemoError(f"{self.filename} is not in the store; use `await ctx.files.upload(file)` first.")
        if self._key is None:
            self._key = (await Files(self._store).upload(self))._key
        return await self._store.url_of(describe_file(self), str(self._key))

    def read_sync(self, *, max_bytes: int | None = None) -> bytes:
        """Return the content as `read` does, in a `def` tool.

        Args:
            max_bytes: A larger file is refused without being downloaded.
        """
        return block_on(self.read(max_bytes=max_bytes))

    def save_sync(self, path: StrPath) -> "Path":
        """Save the file as `save` does, in a `def` tool.

        Args:
            path: A file, or a folder to save it in.
        """
        return block_on(self.save(path))

    def url_sync(self) -> str:
        """Return an address as `url` does, in a `def` tool."""
        return block_on(self.url())

    def __repr__(self) -> str:
        return f"File({self.filename!r}, mime_type={self.mime_type!r}, size={self.size})"

    def __getstate__(self) -> dict[str, Any]:
        """Returns the state without the store.

        The key goes along, so that a file which comes back is not uploaded again.
        """
        is_stored = isinstance(self._source, InStore)
        source = InStore(FileStore(), str(self._key)) if is_stored else self._source
        return {**vars(self), "_source": source, "_store": None if self._key is None else FileStore()}

    def __copy__(self) -> Self:
        duplicate = object.__new__(type(self))
        vars(duplicate).update(vars(self))
        return duplicate

    def __deepcopy__(self, memo: object) -> Self:
        return copy.copy(self)

    @classmethod
    def __get_pydantic_core_schema__(cls, source: object, handler: object) -> Any:
        from pydantic_core import core_schema

        def check(value: object) -> object:
            if not isinstance(value, File):
                raise ValueError("expected a file")
            return value

        return core_schema.no_info_plain_validator_function(check)

    @classmethod
    def __get_pydantic_json_schema__(cls, schema: object, handler: object) -> dict[str, Any]:
        return {"type": "object", "x-atomemo-type": "file_ref"}


class Files:
    """Gives a running call its door's file store, as `ctx.files`."""

    def __init__(self, store: FileStore) -> None:
        self._store = store

    async def upload(self, file: File, prefix: str | None = None) -> File:
        """Uploads now, and returns the file as it is in the store.

        Args:
            file: One that is in the store already is not sent again, unless there is a prefix.
            prefix: The folder of its key in the store.
        """
        if file._key is not None and prefix is None:
            return file
        if isinstance(file._source, OnDisk):
            body: bytes | str = file._source.path
            size = os.path.getsize(body)
        else:
            body = await file.read()
            size = len(body)
        saved_for = file._source.lifetime if isinstance(file._source, Unsigned) else None
        stored = File(file.filename, file.mime_type, size, file.extension)
        if file._is_own_table and prefix is None:
            key = await self._store.upload_table(describe_file(stored), body)
        else:
            key = await self._store.upload(describe_file(stored), body, prefix, saved_for)
        _place_in_store(stored, self._store, key)
        return stored

    def upload_sync(self, file: File, prefix: str | None = None) -> File:
        """Upload a file as `upload` does, in a `def` tool.

        Args:
            file: One that is in the store already is not sent again, unless there is a prefix.
            prefix: The folder of its key in the store.
        """
        return block_on(self.upload(file, prefix))


def describe_file(file: File) -> Description:
    return Description(file.filename, file.extension, file.mime_type, file.size)


def content_at_hand(file: File) -> bytes | None:
    """Returns the file's content, or `None` if it would have to be downloaded."""
    return file._source.content if isinstance(file._source, InMemory | OnDisk) else None


def lasting_place_of(file: File) -> Hashable | None:
    """Return what names a file's content without reading it, if anything does. A stored file is never rewritten."""
    if isinstance(file._source, InStore):
        return file._source.key
    if isinstance(file._source, OnDisk):
        with contextlib.suppress(OSError):
            status = os.stat(file._source.path)
            return file._source.path, status.st_ino, status.st_size, status.st_ctime_ns
    return None


def file_on_disk(source: OnDisk, filename: str, mime_type: str | None = None) -> File:
    """Returns a `File` for a file on disk.

    Unlike `File.from_path` it makes no copy, so it is for a file that nobody will change.
    """
    file = File(filename, mime_type, os.path.getsize(source.path))
    file._source = source
    return file


def own_table_on_disk(source: OnDisk, filename: str) -> File:
    """Returns a `File` for a temporary file that holds a table which we wrote."""
    file = file_on_disk(source, filename)
    file._is_own_table = True
    return file


def stored_source_of(file: File) -> InStore | None:
    return file._source if isinstance(file._source, InStore) else None


def address_of(file: File) -> str | None:
    """Returns the URL that the file is read from, if it is."""
    return file._source.url if isinstance(file._source, AtUrl) else None


def opened(file: File) -> BinaryIO:
    """Returns the content as a stream. A stored file is downloaded first."""
    if isinstance(file._source, OnDisk):
        return open(file._source.path, "rb")
    content = content_at_hand(file)
    return io.BytesIO(file.read_sync() if content is None else content)


async def reference_to(file: File, store: FileStore) -> object:
    """Returns what stands for a returned file in the answer, after an upload if it needs one."""
    if isinstance(file._source, AtUrl) and not file._source.is_declared:
        return store.reference_to(describe_file(file), None, file._source.url)
    if file._key is not None:
        await store.hold(describe_file(file), file._key)
    stored = await Files(store).upload(file)
    return store.reference_to(describe_file(stored), stored._key)


def file_from(reference: Mapping[str, Any], store: FileStore, *, is_declared: bool) -> File:
    """Raises `ValueError` for a `file_ref` that leads to no content."""
    texts = {key: value for key, value in reference.items() if isinstance(value, str)}
    key = texts.get("res_key")
    url = texts.get("remote_url")
    extension = texts.get("extension") or os.path.splitext(texts.get("filename") or key or "")[1]
    size = reference.get("size") if type(reference.get("size")) is int else None
    file = File(texts.get("filename") or f"file.{extension.lstrip('.')}", texts.get("mime_type"), size, extension)
    file._store = store
    if key:
        _place_in_store(file, store, key)
    elif url:
        file._source = AtUrl(url, is_declared, store.trusted_hosts)
    if "content" in texts and (texts.get("source") == "mem" or not (key or url)):
        file._source = InMemory(_from_base64(texts["content"]))
        file.size = len(file._source.content)
    elif texts.get("source") == "mem" and not (key or url or size):  # The Hub turns empty content into null.
        file._source = InMemory(b"")
        file.size = 0
    elif not (key or url):
        raise ValueError("is a file with no content, res_key or remote_url")
    return file


def _place_in_store(file: File, store: FileStore, key: str) -> None:
    file._source = InStore(store, key)
    file._store = store
    file._key = key


def _from_base64(text: str) -> bytes:
    digits = text.translate(_PLAIN_BASE64).rstrip("=")
    try:
        return binascii.a2b_base64(digits + "=" * (-len(digits) % 4), strict_mode=True) if digits else b""
    except ValueError:
        raise ValueError("is a file whose content is not base64") from None


async def make_portable(file: File) -> None:
    """Fetches a stored file's content, so that it can go to a worker."""
    is_off_limits = isinstance(file._source, AtUrl) and not file._source.is_declared
    if not is_off_limits:
        file._source = InMemory(await file.read())
