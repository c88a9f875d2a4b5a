"""How whoever sends a file settles its reading, and how a refusal tells them to."""

import codecs
import dataclasses
import enum
import itertools
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from typing import Any, NamedTuple

from .._base.call_scope import notice
from .._base.errors import did_you_mean
from .._values.file import File
from .cell_faults import UnfitTable
from .options import FromFile, Remedy, UnreadableTable

# Python calls these text encodings too, and some take quadratic time.
_NO_CHARACTER_SETS = ("idna", "punycode", "unicode-escape", "raw-unicode-escape")


class Way(enum.Enum):
    """What the sender can use to settle a reading."""

    FILE_ALONE = enum.auto()
    """The Hub's form has only the upload, and with `ask=True` the fields that `ASKED` names."""
    FORM_FIELDS = enum.auto()
    """A multipart form may have `sales.sheet` beside the upload `sales`."""
    OBJECT = enum.auto()
    """JSON may have `{"url": ..., "sheet": ...}` in place of the file."""
    ROWS = enum.auto()
    """Rows that were sent in place of the file have no options. Their sender can only write them otherwise."""


class SentTable(File):
    """A table's file, with what its sender has said about reading it."""

    way: Way
    choices: Mapping[str, Any]

    @classmethod
    def of(cls, file: File, way: Way, choices: Mapping[str, Any]) -> "SentTable":
        sent = object.__new__(cls)
        vars(sent).update(vars(file), way=way, choices=choices)
        return sent


def _sheet(value: Any) -> object:
    if not (type(value) is str or (type(value) is int and abs(value) < 1 << 31)):
        raise ValueError("a sheet's name, or its number counted from 0")
    return value


def _header(value: Any) -> object:
    if isinstance(value, str):
        parts = [part.strip() for part in value.strip("[] ").lower().replace("false", "0").split(",")]
        value = [int(part) if part.isdecimal() and len(part) < 10 else None for part in parts]
    rows = value if isinstance(value, list) else [value]
    if rows == [0]:  # It equals False, for which a form's number field has no other way.
        return False
    if not rows or not all(type(row) is int and 0 < row < 1 << 31 for row in rows):
        raise ValueError("a row counted from 1, a list of such rows, or 0 for no header")
    return tuple(rows)


def _flag(value: Any) -> object:
    flag = {"true": True, "false": False}.get(value.lower()) if isinstance(value, str) else value
    if not isinstance(flag, bool):
        raise ValueError("true or false")
    return flag


def _encoding(value: Any) -> object:
    try:
        is_known = codecs.lookup(value).name not in _NO_CHARACTER_SETS and bool("a".encode(value))
    except (LookupError, TypeError, ValueError):
        is_known = False
    if not is_known:
        raise ValueError('the name of an encoding, such as "cp1252"')
    return value


def _separator(value: Any) -> object:
    value = "\t" if value == "\\t" else value
    if not isinstance(value, str) or len(value) != 1 or not (value.isprintable() or value.isascii()):
        raise ValueError("one character")
    return value


def _one_of(*allowed: str) -> Callable[[Any], object]:
    def parse(value: Any) -> object:
        if value not in allowed:
            raise ValueError(" or ".join(f'"{each}"' for each in allowed))
        return value

    return parse


class Option(NamedTuple):
    parse: Callable[[Any], object]
    """From JSON or a form's text. Its `ValueError` says what was expected."""
    example: str
    """As JSON."""
    in_the_file: str
    """What someone who has only the upload can do instead."""
    schema: dict[str, Any]


OPTIONS = {
    "sheet": Option(
        _sheet,
        '"<its name>"',
        "Save the sheet that holds the table as a file of its own, and upload that.",
        {"type": "string", "description": "A workbook's sheet, by name."},
    ),
    "header": Option(
        _header,
        "<its row, or 0 for none>",
        "Put the columns' names in the first row, with only the table below them, and upload it again.",
        {"type": "integer", "minimum": 0, "description": "The header's row, counted from 1, or 0 for none."},
    ),
    "dayfirst": Option(
        _flag,
        "<true or false>",
        "Write the dates as 2026-04-03, and upload it again.",
        {"type": "boolean", "description": "Whether 03/04/2026 is in April."},
    ),
    "decimal": Option(
        _one_of(".", ","),
        '"<. or ,>"',
        "Write the numbers without marks for thousands, and upload it again.",
        {"type": "string", "enum": [".", ","]},
    ),
    "encoding": Option(
        _encoding, '"<such as cp1252>"', "Save it as CSV UTF-8 or as a workbook, and upload that.", {"type": "string"}
    ),
    "separator": Option(
        _separator,
        '"<the character>"',
        "Save it with commas between the columns or as a workbook, and upload that.",
        {"type": "string"},
    ),
    "footer": Option(
        _one_of("auto", "keep"),
        '"keep"',
        "Remove the rows below the table, and upload it again.",
        {"type": "string", "enum": ["auto", "keep"], "description": '"keep" makes a total row a record.'},
    ),
}
"""The options of `FromFile` that a caller may set. `src/http_door/multipart.rs` has their names too."""
_LIMITS = ("max_bytes", "max_cells")
_IN_OTHER_LIBRARIES = {"sep": "separator", "delimiter": "separator", "charset": "encoding", "skiprows": "header"}
_MAX_MEMBERS_LOOKED_AT = 30
_MAX_NAME_CHARACTERS = 30
ASKED = {"sheet": "Sheet", "header": "Header row"}
"""The options that `ask=True` gives a field, each with its label."""


def choices_in(value: object) -> dict[str, Any]:
    """Returns the options among the members of a file's object. Raises `ValueError` for a bad one."""
    if not isinstance(value, dict):
        return {}
    if limit := next((name for name in _LIMITS if value.get(name) is not None), None):
        raise ValueError(f"{limit} is a limit, which only the plugin's author can set. Leave it out")
    _notice_misspelt_options(value)
    choices = {}
    for name, option in OPTIONS.items():
        if value.get(name) not in (None, ""):  # A form sends a field that was left empty.
            try:
                choices[name] = option.parse(value[name])
            except ValueError as error:
                raise ValueError(f"{name} must be {error}") from None
    return choices


def _notice_misspelt_options(members: Iterable[str]) -> None:
    """Names each member that is nearly an option. The others may describe the file, in any sender's own words."""
    for name in itertools.islice(members, _MAX_MEMBERS_LOOKED_AT):
        if name in OPTIONS or len(name) > _MAX_NAME_CHARACTERS:
            continue
        if nearest := did_you_mean(_IN_OTHER_LIBRARIES.get(name, name.lower()), OPTIONS):
            notice(f'A file has no option "{name}", so that was ignored.{nearest}')


def way_of(value: object, is_from_hub: bool) -> Way:
    """Tells the way by what stood for the file in a call. A form's upload is a `file_ref` that holds its content."""
    if is_from_hub:
        return Way.FILE_ALONE
    if isinstance(value, list):
        return Way.ROWS
    return Way.FORM_FIELDS if isinstance(value, dict) and value.get("source") == "mem" else Way.OBJECT


def read_as_settled(read: Callable[[FromFile], Any], file: File, options: FromFile) -> Any:
    """Calls `read` with the author's options, and the sender's over them."""
    try:
        return _read_with_choices(read, file, options)
    except UnfitTable as unfit:
        unfit.advice_at = partial(advice, unfit.remedies, file, options)
        raise


def _read_with_choices(read: Callable[[FromFile], Any], file: File, options: FromFile) -> Any:
    choices = file.choices if isinstance(file, SentTable) else {}
    settled = dataclasses.replace(options, **choices)
    try:
        return read(settled)
    except UnreadableTable as refusal:
        # A form has only text, so its "2" is a sheet's name if there is such a sheet, and otherwise its number.
        sheet = choices.get("sheet")
        is_number = isinstance(sheet, str) and sheet.isdecimal() and len(sheet) < 10
        if not is_number or "sheet" not in dict(refusal.remedies):
            raise
    return read(dataclasses.replace(settled, sheet=int(str(sheet))))


def advice(remedies: Iterable[Remedy], file: File, options: FromFile, path: str) -> str:
    """The remedies as sentences for whoever sent the file, who can use only what their door has."""
    way = file.way if isinstance(file, SentTable) else Way.FILE_ALONE
    sentences = []
    for_the_author = []
    for name, purpose in remedies:
        option = OPTIONS.get(name)
        if option is not None and way is Way.ROWS:
            continue
        if option is not None and way is Way.OBJECT:
            sentences.append(f'To {purpose}, give the file as {{"url": ..., "{name}": {option.example}}}.')
        elif option is not None and way is Way.FORM_FIELDS:
            field = f"{path.partition('[')[0]}.{name}=" + option.example.strip('"')
            sentences.append(f"To {purpose}, send the form field {field} beside the upload.")
        elif options.ask and name in ASKED:
            sentences.append(f'To {purpose}, fill in "{ASKED[name]}" beside the upload.')
        else:
            sentences += [] if option is None else [option.in_the_file]
            for_the_author.append(f"{name}=")
    if for_the_author:
        sentences.append(f"Otherwise, ask the plugin's author to set {' or '.join(for_the_author)}.")
    return " ".join(sentences)
