"""A table that is still a file."""

from dataclasses import dataclass
from typing import Any

from .._base.errors import invalid_parameters
from .._base.threads import in_thread
from .._values.file import File
from .options import FromFile, UnreadableTable, too_large
from .read import read_table


@dataclass(frozen=True)
class PendingTable:
    """Validation is synchronous, so it leaves this in the place of a table that must be downloaded."""

    file: File
    options: FromFile
    library: str

    async def load(self, path: str) -> Any:
        try:
            if (self.file.size or 0) > self.options.max_bytes:
                raise too_large(f"has {self.file.size} bytes", self.options)
            content = await self.file.read(max_bytes=self.options.max_bytes)
            return await in_thread(read_table, content, self.options, self.library, self.file.filename)
        except UnreadableTable as error:
            raise invalid_parameters([(path, f"{self.file.filename} {error}")]) from None


async def load_pending(value: Any, path: str) -> Any:
    if isinstance(value, PendingTable):
        return await value.load(path)
    if type(value) is dict:
        return {key: await load_pending(item, f"{path}.{key}") for key, item in value.items()}
    if type(value) in (list, tuple):
        return type(value)([await load_pending(item, f"{path}[{index}]") for index, item in enumerate(value)])
    return value
