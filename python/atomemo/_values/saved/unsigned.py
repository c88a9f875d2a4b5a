"""The content of a file that `File.from_object` has made."""

from typing import TYPE_CHECKING

from ..file_sources import InMemory, Source
from .vault import running_vault

if TYPE_CHECKING:
    from .envelope import Contents

MEDIA_TYPE = "application/x-atomemo-saved"


class Unsigned(Source):
    """A saved object that is signed whenever it is read.

    Nothing that a caller sends becomes one, so no caller gets a signature.
    """

    def __init__(self, contents: "Contents", lifetime: float) -> None:
        self.contents = contents
        self.lifetime = lifetime

    async def read(self, filename: str, max_bytes: int | None) -> bytes:
        return await running_vault().sign(self.contents)

    async def save(self, filename: str, path: str) -> None:
        await InMemory(await self.read(filename, None)).save(filename, path)
