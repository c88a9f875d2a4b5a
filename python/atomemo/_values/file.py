"""`File`: a file in memory, on disk or in the Hub's store."""

import binascii
import contextlib
import os
import re
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, Self

from .._base.errors import AtomemoError, ToolError
from .._base.stored import StrPath
from .._base.threads import block_on, in_thread
from .._transport.hub_calls import Hub
from . import store

if TYPE_CHECKING:
    from pathlib import Path

_UNSAFE_IN_NAME = r'[\x00-\x1f\x7f<>:"|?*\ud800-\udfff]'
_WINDOWS_DEVICE = r"(?i)(con|prn|aux|nul|com\d|lpt\d)(\..*)?"
MAX_NAME_BYTES = 200


def safe_name(name: str) -> str:
    """A name that stays inside whatever folder it is joined to, on any system."""
    name = re.sub(_UNSAFE_IN_NAME, "_", name.replace("\\", "/").rstrip("/").rpartition("/")[2]).strip().rstrip(". ")
    if len(name.encode()) > MAX_NAME_BYTES:
        stem, extension = os.path.splitext(name)
        name = stem.encode()[: MAX_NAME_BYTES - 40].decode(errors="ignore") + extension[:10]
    return f"_{name}" if re.fullmatch(_WINDOWS_DEVICE, name) else name or "file"


class File:
    """A file that a tool takes or returns. A returned one is uploaded by itself.

    In a `def` tool, use `read_sync`, `save_sync` and `url_sync`.
    """

    __module__ = "atomemo"

    def __init__(self, filename: str, mime_type: str | None, size: int | None, extension: str | None = None) -> None:
        """Use `File.from_bytes` or `File.from_path`."""
        import mimetypes

        self.filename = safe_name(filename)
        """Never has a folder in it, whatever the Hub sent."""
        self.extension = os.path.splitext(self.filename)[1]
        if extension and re.fullmatch(r"\.?[\w.+-]{1,20}", extension) and ".." not in extension:
            self.extension = "." + extension.lstrip(".")
        elif not self.extension and mime_type:
            self.extension = mimetypes.guess_extension(mime_type) or ""
        self.mime_type = mime_type or mimetypes.guess_type(f"a{self.extension}")[0] or "application/octet-stream"
        self.size = size
        self._content: bytes | None = None
        self._path: str | None = None
        self._res_key: str | None = None
        self._remote_url: str | None = None
        self._hub = Hub(None)

    @classmethod
    def from_bytes(
        cls, content: bytes | bytearray | memoryview, filename: str = "file", mime_type: str | None = None
    ) -> Self:
        if not isinstance(content, bytes | bytearray | memoryview):
            raise TypeError(f"File.from_bytes takes bytes, not {type(content).__name__}; for text use .encode()")
        content = bytes(content)
        file = cls(filename, mime_type, len(content))
        file._content = content
        return file

    @classmethod
    def from_path(cls, path: StrPath, filename: str | None = None, mime_type: str | None = None) -> Self:
        """The file is streamed when it is uploaded, so it must still be there after the tool has returned."""
        path = os.path.abspath(path)
        if os.path.isdir(path):
            raise IsADirectoryError(f"{path} is a folder; File.from_path takes one file")
        file = cls(filename or os.path.basename(path), mime_type, os.path.getsize(path))
        file._path = path
        return file

    async def read(self, *, max_bytes: int | None = None) -> bytes:
        """The whole content. A file that is larger than `max_bytes` is refused without being downloaded."""
        if max_bytes is not None and (self.size or 0) > max_bytes:
            message = f"{self.filename} has {self.size} bytes and the limit is {max_bytes}."
            raise ToolError(message, "sdk:invalid_parameter")
        if self._content is not None:
            return self._content
        if self._path is not None:
            return await in_thread(self._read_from_disk)
        return await store.download(self._hub, self.filename, self._res_key, self._remote_url, None, max_bytes)

    async def save(self, path: StrPath) -> "Path":
        """Streams the content to `path`, or into it if it is a folder. A failure leaves nothing behind."""
        from pathlib import Path

        is_folder = os.path.isdir(path) or os.fspath(path).endswith(("/", os.sep))
        target = Path(path, safe_name(self.filename)) if is_folder else Path(path)
        target.parent.mkdir(parents=True, exist_ok=True)
        partial = str(target.with_name(f".{os.urandom(8).hex()}.partial"))
        try:
            if self._content is None and self._path is None:
                await store.download(self._hub, self.filename, self._res_key, self._remote_url, partial, None)
            else:
                await in_thread(self._write_to_disk, partial)
            os.replace(partial, target)
        finally:
            with contextlib.suppress(FileNotFoundError):
                os.remove(partial)
        return target

    async def url(self) -> str:
        """A fresh, signed address for another service to download from. It expires; treat it as a secret."""
        if self._res_key is None and self._remote_url is not None:
            return self._remote_url
        if self._res_key is None:
            if self._hub._connection is None:
                raise AtomemoError(f"{self.filename} is not in the store; use `await ctx.files.upload(file)` first.")
            self._res_key = (await Files(self._hub).upload(self))._res_key
        return await store.signed_url(self._hub, str(self._res_key))

    def read_sync(self, *, max_bytes: int | None = None) -> bytes:
        return block_on(self.read(max_bytes=max_bytes))

    def save_sync(self, path: StrPath) -> "Path":
        return block_on(self.save(path))

    def url_sync(self) -> str:
        return block_on(self.url())

    def _read_from_disk(self) -> bytes:
        with open(str(self._path), "rb") as file:
            return file.read()

    def _write_to_disk(self, path: str) -> None:
        if self._path is not None:
            import shutil

            shutil.copyfile(self._path, path)
        else:
            with open(path, "wb") as file:
                file.write(self._content or b"")

    def __repr__(self) -> str:
        return f"File({self.filename!r}, mime_type={self.mime_type!r}, size={self.size})"

    def __getstate__(self) -> dict[str, Any]:
        """A worker may be on another machine, so a file on disk crosses as its content."""
        state = {**vars(self), "_hub": Hub(None)}
        return state if self._path is None else {**state, "_path": None, "_content": self._read_from_disk()}

    def __deepcopy__(self, memo: object) -> Self:
        copy = object.__new__(type(self))
        vars(copy).update(vars(self))
        return copy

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
    """`ctx.files`."""

    def __init__(self, hub: Hub) -> None:
        self._hub = hub

    async def upload(self, file: File, prefix: str | None = None) -> File:
        """Returns the file as it is in the store. One that is there already is not sent again, unless for a prefix."""
        if file._res_key is not None and prefix is None:
            return file
        body = file._path or await file.read()
        size = os.path.getsize(body) if isinstance(body, str) else len(body)
        stored = File(file.filename, file.mime_type, size, file.extension)
        stored._res_key = await store.upload(self._hub, file.filename, body, file.extension, file.mime_type, prefix)
        stored._hub = self._hub
        return stored

    def upload_sync(self, file: File, prefix: str | None = None) -> File:
        return block_on(self.upload(file, prefix))


def reference_to(file: File, res_key: str | None = None) -> dict[str, Any]:
    """The `file_ref` of a file in the store."""
    described = {"filename": file.filename, "extension": file.extension, "mime_type": file.mime_type, "size": file.size}
    place = {"res_key": res_key or file._res_key, "remote_url": None, "content": None}
    return {"__type__": "file_ref", "source": "oss", **described, **place}


def file_from(reference: Mapping[str, Any], hub: Hub) -> File:
    """Raises `ValueError` for a `file_ref` that leads to no content."""

    def text(key: str) -> str | None:
        return reference[key] if isinstance(reference.get(key), str) else None

    size = reference.get("size") if type(reference.get("size")) is int else None
    extension = text("extension") or ""
    file = File(text("filename") or f"file.{extension.lstrip('.')}", text("mime_type"), size, extension)
    file._hub, file._res_key, file._remote_url = hub, text("res_key") or None, text("remote_url") or None
    content = text("content")
    is_stored = file._res_key is not None or file._remote_url is not None
    if content is not None and (text("source") == "mem" or not is_stored):
        file._content = _from_base64(content)
        file.size = len(file._content)
    elif not is_stored:
        raise ValueError("is a file with no content, res_key or remote_url")
    return file


def _from_base64(text: str) -> bytes:
    digits = "".join(text.split()).rstrip("=").replace("-", "+").replace("_", "/")
    try:
        return binascii.a2b_base64(digits + "=" * (-len(digits) % 4), strict_mode=True) if digits else b""
    except ValueError:
        raise ValueError("is a file whose content is not base64") from None


async def make_portable(file: File) -> None:
    """Fetches a stored file's content, so that it can go to a worker."""
    if file._content is None:
        file._content, file._path = await file.read(), None


def revive_files(value: Any, hub: Hub, path: str, found: list[File], problems: list[tuple[str, str]]) -> Any:
    """Puts a `File` in the place of each `file_ref`."""
    if type(value) is dict and value.get("__type__") == "file_ref":
        try:
            found.append(file_from(value, hub))
            return found[-1]
        except ValueError as error:
            problems.append((path.lstrip("."), str(error)))
    elif type(value) is dict:
        for key, item in value.items():
            value[key] = revive_files(item, hub, f"{path}.{key}", found, problems)
    elif type(value) is list:
        for index, item in enumerate(value):
            if type(item) in (dict, list):
                value[index] = revive_files(item, hub, f"{path}[{index}]", found, problems)
    return value
