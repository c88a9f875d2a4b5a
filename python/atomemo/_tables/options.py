"""`FromFile`, and a table that is still a file."""

from dataclasses import dataclass
from typing import Any, Literal

from .._base.errors import DefinitionError, invalid_parameters
from .._base.threads import in_thread
from .._values.file import File


@dataclass(frozen=True, kw_only=True)
class FromFile:
    """`Annotated[pd.DataFrame, FromFile()]` is a file in the form and a table in the function.

    Args:
        sheet: A workbook's sheet, by name or counted from 0. Needed if several sheets hold data.
        dayfirst: Whether 03/04/2026 is in April. Without it, dates that could be either stay text.
        encoding: A text file's encoding, where it is not Unicode and detection gets it wrong.
        decimal: The decimal mark. Without it, numbers such as 1,234 that could be either stay text.
        separator: The character between columns.
        max_bytes: The most that is read, before and after decompression.
    """

    sheet: str | int | None = None
    dayfirst: bool | None = None
    encoding: str | None = None
    decimal: Literal[".", ","] | None = None
    separator: str | None = None
    max_bytes: int = 128 << 20

    def __post_init__(self) -> None:
        try:
            "".encode(self.encoding or "utf-8")
        except LookupError:
            raise DefinitionError(f'FromFile: "{self.encoding}" is not an encoding; try "cp1252"') from None
        if self.decimal not in (None, ".", ","):
            raise DefinitionError('FromFile: decimal must be "." or ","')
        if self.separator is not None and len(self.separator) != 1:
            raise DefinitionError("FromFile: separator must be one character")

    def __get_pydantic_core_schema__(self, source: object, handler: object) -> Any:
        raise DefinitionError("FromFile marks a tool's own parameter, not a field of a model")


class UnreadableTable(Exception):
    """The message goes on from the file's name, and names the cause and the remedy."""


@dataclass(frozen=True)
class PendingTable:
    """Validation is synchronous, so it leaves this in the place of a table that must be downloaded."""

    file: File
    options: FromFile
    library: str

    async def load(self, path: str) -> Any:
        from .read import read_table

        try:
            if (self.file.size or 0) > self.options.max_bytes:
                raise too_large(f"has {self.file.size} bytes", self.options)
            content = await self.file.read(max_bytes=self.options.max_bytes)
            return await in_thread(read_table, content, self.options, self.library)
        except UnreadableTable as error:
            raise invalid_parameters([(path, f"{self.file.filename} {error}")]) from None


def too_large(what: str, options: FromFile) -> UnreadableTable:
    return UnreadableTable(
        f"{what}, and the limit is {options.max_bytes} bytes. Split it, or raise FromFile(max_bytes=)."
    )


async def load_pending(value: Any, path: str) -> Any:
    if isinstance(value, PendingTable):
        return await value.load(path)
    if type(value) is dict:
        return {key: await load_pending(item, f"{path}.{key}") for key, item in value.items()}
    if type(value) in (list, tuple):
        return type(value)([await load_pending(item, f"{path}[{index}]") for index, item in enumerate(value)])
    return value
