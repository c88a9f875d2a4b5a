"""`FromFile`."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal, TypedDict

from .. import _core
from .._base.errors import DefinitionError

UnreadableTable = _core.Unreadable
"""Its message goes on from the file's name, and names the cause and the remedy."""


class ReaderOptions(TypedDict, total=False):
    sheet: str | int | None
    header: int | Sequence[int] | Literal[False] | None
    dayfirst: bool | None
    encoding: str | None
    decimal: Literal[".", ","] | None
    separator: str | None
    max_bytes: int


@dataclass(frozen=True, kw_only=True)
class FromFile:
    """`Annotated[pd.DataFrame, FromFile()]` is a file in the form and a table in the function.

    Args:
        sheet: A workbook's sheet, by name or counted from 0. It is needed if several sheets hold data.
        header: The header's row, counted from 1; a list of rows, whose names are joined with `_`; or `False` for a
            file with none, whose columns are then `column_1`, `column_2` and so on.
        dayfirst: Whether 03/04/2026 is in April. Without it, dates that could be either stay text.
        encoding: A text file's encoding, where it is not Unicode and detection gets it wrong.
        decimal: The decimal mark. Without it, numbers such as 1,234 that could be either stay text.
        separator: The character between columns.
        max_bytes: The most that is read, before and after decompression.
    """

    sheet: str | int | None = None
    header: int | Sequence[int] | Literal[False] | None = None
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
        if isinstance(self.header, list):  # A type hint must be hashable.
            object.__setattr__(self, "header", tuple(self.header))
        rows = self.header if isinstance(self.header, tuple) and self.header else [self.header]
        names_rows = self.header is not None and self.header is not False
        if names_rows and not all(type(row) is int and row > 0 for row in rows):
            raise DefinitionError("FromFile: header must be a row counted from 1, a list of such rows, or False")

    def __get_pydantic_core_schema__(self, source: object, handler: object) -> Any:
        raise DefinitionError("FromFile marks a tool's own parameter, not a field of a model")


def too_large(what: str, options: FromFile) -> UnreadableTable:
    return UnreadableTable(f"{what}, and the limit is {options.max_bytes} bytes. Split it, or raise max_bytes=.")
