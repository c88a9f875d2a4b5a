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
from .options import FromFile, UnreadableTable, too_large
from .read import read_table
from .settling import advice, read_as_settled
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
            if (self.file.size or 0) > self.options.max_bytes:
                raise too_large(f"has {self.file.size} bytes", self.options)
            return await in_thread(self._read, await self.file.read(max_bytes=self.options.max_bytes))
        except UnreadableTable as error:
            remedies = advice(error.remedies, self.file, self.options, path)
            raise invalid_parameters([(path, f"{self.file.filename} {error.problem} {remedies}".strip())]) from None
        except BadParts as error:
            raise invalid_parameters(error.problems_at(path)) from None

    def _read(self, content: bytes) -> Any:
        def read(options: FromFile) -> Any:
            return read_table(content, options, self.library, self.file.filename, self.typer)

        return self.finish(read_as_settled(read, self.file, self.options))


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
    """For a tool that runs in a worker, `files_for_worker` has the call's files. Each that is loaded here leaves it."""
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
