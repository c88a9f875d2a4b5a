"""Parameters that are still files. Validation is synchronous, so it leaves these where a download is needed."""

import io
import sys
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from .._base.errors import BadParts, describe, invalid_parameters
from .._base.threads import in_thread
from .._values.file import File
from .._values.table_link import TableInAFile
from .fetched import Fetched, fetch
from .options import FromFile, UnreadableTable
from .settling import advice
from .typed import Typer

MAX_IMAGE_BYTES = 128 << 20


class Pending(ABC):
    file: File

    @abstractmethod
    async def load(self, path: str) -> Any:
        """Return the argument. `path` names the parameter in an error."""

    async def load_for_worker(self, path: str) -> Any:
        """Return what arrives in a worker as the argument."""
        return await self.load(path)


@dataclass(frozen=True)
class PendingTable(Pending):
    file: File
    options: FromFile
    library: str | None
    typer: Typer | None = None
    finish: Callable[[Any], Any] = lambda table: table

    async def load(self, path: str) -> Any:
        try:
            return await in_thread(self._read, await fetch(self.file, self.options))
        except UnreadableTable as error:
            raise invalid_parameters([(path, _refusal(error, self.file, self.options, path))]) from None
        except BadParts as error:
            raise invalid_parameters(error.problems_at(path)) from None

    def _read(self, fetched: Fetched) -> Any:
        return self.finish(fetched.read(self.library, self.typer))


class GivenTable(TableInAFile):
    """A file or a link that was given where rows are taken.

    It is fetched before validation and read during it, so it may stand in a model too.
    """

    def __init__(self, file: File, path: str) -> None:
        self._file = file
        self._path = path
        self._options = FromFile()
        self._fetched: Fetched | None = None

    async def fetch(self) -> None:
        try:
            self._fetched = await fetch(self._file, self._options)
        except UnreadableTable as error:
            raise invalid_parameters([(self._path, _refusal(error, self._file, self._options, self._path))]) from None

    def read(self, library: str | None, typer: Typer | None = None) -> Any:
        assert self._fetched is not None
        try:
            return self._fetched.read(library, typer)
        except UnreadableTable as error:
            raise ValueError(_refusal(error, self._file, self._options, self._path)) from None


class TablesToFetch(Exception):
    """Binding is synchronous, so it stops with this where it has `GivenTable`s. `resume` then does the rest."""

    def __init__(self, tables: list[GivenTable], resume: Callable[[], dict[str, Any]]) -> None:
        self._tables = tables
        self._resume = resume

    async def arguments(self) -> dict[str, Any]:
        for table in self._tables:
            await table.fetch()
        return await in_thread(self._resume)


def _refusal(error: UnreadableTable, file: File, options: FromFile, path: str) -> str:
    return f"{file.filename} {error.problem} {advice(error.remedies, file, options, path)}".strip()


@dataclass(frozen=True)
class PendingImage(Pending):
    file: File

    async def load(self, path: str) -> Any:
        content = await self.file.read(max_bytes=MAX_IMAGE_BYTES)
        try:
            return await in_thread(_upright_image, content)
        except Exception as error:
            cause = "it is of no known kind" if type(error).__name__ == "UnidentifiedImageError" else describe(error)
            raise invalid_parameters([(path, f"{self.file.filename} is not a readable image: {cause}")]) from None


def _upright_image(content: bytes) -> Any:
    from PIL import ImageOps

    image = sys.modules["PIL.Image"].open(io.BytesIO(content))
    image.load()
    ImageOps.exif_transpose(image, in_place=True)
    return image


async def load_pending(value: Any, path: str, files_for_worker: list[File] | None = None) -> Any:
    """Loads each `Pending` in a value.

    For a tool that runs in a worker, `files_for_worker` has the call's files. Each that is loaded here leaves it.
    """
    if isinstance(value, Pending):
        if files_for_worker is None:
            return await value.load(path)
        files_for_worker[:] = [file for file in files_for_worker if file is not value.file]
        return await value.load_for_worker(path)
    if type(value) is dict:
        return {key: await load_pending(item, f"{path}.{key}", files_for_worker) for key, item in value.items()}
    if type(value) in (list, tuple):
        return type(value)(
            [await load_pending(item, f"{path}[{index}]", files_for_worker) for index, item in enumerate(value)]
        )
    return value
