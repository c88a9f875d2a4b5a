"""The places where a file's content can be."""

import contextlib
import os
import weakref
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any

from .._base.errors import ToolError
from .._base.threads import in_thread
from .store import FileStore, download_from


class Source(ABC):
    @abstractmethod
    async def read(self, filename: str, max_bytes: int | None) -> bytes: ...

    @abstractmethod
    async def save(self, filename: str, path: str) -> None: ...


class InMemory(Source):
    def __init__(self, content: bytes) -> None:
        self.content = content

    async def read(self, filename: str, max_bytes: int | None) -> bytes:
        return self.content

    async def save(self, filename: str, path: str) -> None:
        from pathlib import Path

        await in_thread(Path(path).write_bytes, self.content)


class OnDisk(Source):
    def __init__(self, path: str) -> None:
        self.path = path

    @classmethod
    def temporary(cls) -> "OnDisk":
        """Creates an empty file of our own, which is removed when the last `File` that has it is gone."""
        import tempfile

        descriptor, path = tempfile.mkstemp(prefix="atomemo-")
        os.close(descriptor)
        source = cls(path)
        weakref.finalize(source, _remove, path, os.getpid())
        return source

    async def read(self, filename: str, max_bytes: int | None) -> bytes:
        return await in_thread(lambda: self.content)

    async def save(self, filename: str, path: str) -> None:
        import shutil

        await in_thread(shutil.copyfile, self.path, path)

    @property
    def content(self) -> bytes:
        with open(self.path, "rb") as file:
            return file.read()

    def __reduce__(self) -> tuple[Any, ...]:
        """Pickles the file as its content, since a worker may be on another machine."""
        return InMemory, (self.content,)


def _remove(path: str, owner_process_id: int) -> None:
    if os.getpid() == owner_process_id:
        with contextlib.suppress(OSError):
            os.remove(path)


class InStore(Source):
    def __init__(self, store: FileStore, key: str) -> None:
        self.store = store
        self.key = key

    async def read(self, filename: str, max_bytes: int | None) -> bytes:
        return await self.store.download(filename, self.key, None, max_bytes)

    async def save(self, filename: str, path: str) -> None:
        await self.store.download(filename, self.key, path, None)


class AtUrl(Source):
    """An address that the caller chose. It is fetched only if the tool's form has a file in that place."""

    def __init__(self, url: str, is_declared: bool, trusted_hosts: Sequence[str]) -> None:
        self.url = url
        self.is_declared = is_declared
        self.trusted_hosts = trusted_hosts

    async def read(self, filename: str, max_bytes: int | None) -> bytes:
        return await download_from(self._address, filename, None, max_bytes, self.trusted_hosts)

    async def save(self, filename: str, path: str) -> None:
        await download_from(self._address, filename, path, None, self.trusted_hosts)

    async def _address(self) -> str:
        if not self.is_declared:
            message = "A file's URL is not fetched where the form declares no file. Annotate that parameter as File."
            raise ToolError(message, "sdk:invalid_parameter")
        return self.url
