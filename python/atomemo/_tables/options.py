"""`FromFile`, and a table that is still a file."""

from dataclasses import dataclass
from typing import Any, Literal

from .._base.errors import DefinitionError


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


def too_large(what: str, options: FromFile) -> UnreadableTable:
    return UnreadableTable(
        f"{what}, and the limit is {options.max_bytes} bytes. Split it, or raise FromFile(max_bytes=)."
    )
