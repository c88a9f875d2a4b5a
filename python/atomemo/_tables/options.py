"""`FromFile`."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple, TypedDict

from .._base.errors import DefinitionError


class Remedy(NamedTuple):
    """An option of `FromFile` that would settle a refusal. Its purpose completes "To ..., use this option"."""

    option: str
    purpose: str


class UnreadableTable(ValueError):
    """A file's refusal. Its text is worded for the author, who can set any option.

    `problem` goes on from the file's name, with the cause and what can be done to the file. It names no option, so
    that each door can word the `remedies` in its own way.
    """

    def __init__(self, problem: str, *remedies: Remedy) -> None:
        super().__init__(problem, *remedies)
        self.problem = problem
        self.remedies = remedies

    def __str__(self) -> str:
        return " ".join([self.problem, *(f"To {each.purpose}, use {each.option}=." for each in self.remedies)])


class ReaderOptions(TypedDict, total=False):
    sheet: str | int | None
    header: int | Sequence[int] | Literal[False] | None
    dayfirst: bool | None
    encoding: str | None
    decimal: Literal[".", ","] | None
    separator: str | None
    footer: Literal["auto", "keep"]
    max_bytes: int
    max_cells: int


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
        footer: "auto" leaves out a total and notes below the table, with a notice. "keep" makes them records.
        max_bytes: The most that is read, before and after decompression.
        max_cells: The most cells that the table may have.
        ask: Whether the form has optional fields for the sheet and the header's row beside the upload.
    """

    sheet: str | int | None = None
    header: int | Sequence[int] | Literal[False] | None = None
    dayfirst: bool | None = None
    encoding: str | None = None
    decimal: Literal[".", ","] | None = None
    separator: str | None = None
    footer: Literal["auto", "keep"] = "auto"
    max_bytes: int = 128 << 20
    max_cells: int = 20_000_000
    ask: bool = False

    def __post_init__(self) -> None:
        try:
            "".encode(self.encoding or "utf-8")
        except LookupError:
            raise DefinitionError(f'FromFile: "{self.encoding}" is not an encoding; try "cp1252"') from None
        if self.decimal not in (None, ".", ","):
            raise DefinitionError('FromFile: decimal must be "." or ","')
        if self.separator is not None and len(self.separator) != 1:
            raise DefinitionError("FromFile: separator must be one character")
        if self.footer not in ("auto", "keep"):
            raise DefinitionError('FromFile: footer must be "auto" or "keep"')
        if not isinstance(self.max_cells, int | float) or not self.max_cells >= 1:
            raise DefinitionError("FromFile: max_cells must be a number above 0")
        if isinstance(self.header, list):  # A type hint must be hashable.
            object.__setattr__(self, "header", tuple(self.header))
        rows = self.header if isinstance(self.header, tuple) and self.header else [self.header]
        names_rows = self.header is not None and self.header is not False
        if names_rows and not all(type(row) is int and row > 0 for row in rows):
            raise DefinitionError("FromFile: header must be a row counted from 1, a list of such rows, or False")

    def __get_pydantic_core_schema__(self, source: object, handler: object) -> Any:
        raise DefinitionError("FromFile marks a tool's own parameter, not a field of a model")


def too_large(what: str, options: FromFile) -> UnreadableTable:
    problem = f"{what}, and the limit is {options.max_bytes} bytes. Split it."
    return UnreadableTable(problem, Remedy("max_bytes", "raise the limit"))


def too_many_cells(options: FromFile) -> UnreadableTable:
    problem = f"has over {options.max_cells:,} cells, which is the limit. Split it."
    return UnreadableTable(problem, Remedy("max_cells", "raise the limit"))
