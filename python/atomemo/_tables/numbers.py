"""Columns of text that are numbers or flags. A column is converted whole, or not at all."""

import array
import math
import re
from collections.abc import Collection, Iterable, Sequence
from typing import Any

from .. import _core

GAPS = frozenset({"NA", "N/A", "n/a", "#N/A", "NaN", "nan", "NULL", "null", "None"})
"""They mean "missing" among numbers, flags and dates. Among text they are text: NA is also Namibia."""

_SPACES = " \xa0\u202f\u2009'’"
_MAX_EXACT_DIGITS = 15


def _pattern(decimal: str, grouping: str) -> re.Pattern[str]:
    """No leading zero, no plus sign, and no exponent without a sign or a fraction: those are codes."""
    mark, comma = re.escape(decimal), re.escape(grouping)
    thousands = rf"[1-9]\d{{0,2}}(?:[{comma}{_SPACES}]\d{{3}})+"
    lakhs = rf"[1-9]\d?(?:{comma}\d\d)+{comma}\d{{3}}"
    whole = rf"(?:0|[1-9]\d*|{thousands}|{lakhs})"
    fraction = rf"{whole}?{mark}\d+(?:[eE][-+]?\d{{1,3}})?"
    return re.compile(rf"[-−]?(?:{fraction}|{whole}(?:[eE][-+]\d{{1,3}})?)", re.ASCII)


_PATTERNS = {".": _pattern(".", ","), ",": _pattern(",", ".")}
_TO_PLAIN = {
    ".": str.maketrans({"−": "-", **dict.fromkeys("," + _SPACES)}),
    ",": str.maketrans({"−": "-", ",": ".", **dict.fromkeys("." + _SPACES)}),
}
_FULL_WIDTH = str.maketrans("０１２３４５６７８９．，－", "0123456789.,-")
_BOOKKEEPING = re.compile(r"\((.+)\)|(.+)-")
_INFINITIES = {"inf": math.inf, "-inf": -math.inf, "Inf": math.inf, "-Inf": -math.inf}


def _respelled(distinct: set[str]) -> dict[str, str]:
    """Each value with ASCII digits and its sign in front. (1), (2) and (3) with no plain number are labels."""
    texts = {value: value.translate(_FULL_WIDTH) for value in distinct - GAPS - _INFINITIES.keys()}
    negatives = {value: match for value, text in texts.items() if (match := _BOOKKEEPING.fullmatch(text))}
    if len(negatives) == len(texts):
        return texts
    return texts | {value: f"-{match[1] or match[2]}" for value, match in negatives.items()}


def _marks_that_fit(values: Collection[str]) -> list[str]:
    return [mark for mark, pattern in _PATTERNS.items() if values and all(map(pattern.fullmatch, values))]


def decimal_mark_of(columns: Iterable[set[str]]) -> str | None:
    """The mark that some column proves, if none proves the other."""
    proven = {marks[0] for values in columns if len(marks := _marks_that_fit(_respelled(values).values())) == 1}
    return proven.pop() if len(proven) == 1 else None


def as_numbers(cells: Sequence[str], distinct: set[str], mark: str | None, *, is_forced: bool) -> _core.Column | None:
    """`mark` settles a column that reads both ways. With "plain", 1.234 is a fraction and 1,234 stays text."""
    texts = _respelled(distinct)
    values = texts.values()
    marks = [each for each in _marks_that_fit(values) if each == mark or not is_forced]
    if len(marks) == 2 and any("," in value or "." in value for value in values):
        is_plain = mark == "plain" and not any("," in value for value in values)
        marks = ["."] if is_plain else [each for each in marks if each == mark]
    if not marks:
        return None
    plain = {value: text.translate(_TO_PLAIN[marks[0]]) for value, text in texts.items()}
    wholes = [text for text in plain.values() if text.lstrip("-").isdigit()]
    if len(wholes) == len(plain) and distinct.isdisjoint(_INFINITIES):
        numbers: dict[str, Any] = {value: int(text) for value, text in plain.items() if len(text) <= 20}
        fits = len(numbers) == len(plain) and all(-(2**63) <= number < 2**63 for number in numbers.values())
    else:
        numbers = {value: float(text) for value, text in plain.items()}
        fits = all(len(text) <= _MAX_EXACT_DIGITS for text in wholes) and all(map(math.isfinite, numbers.values()))
        numbers |= _INFINITIES
    return packed([numbers.get(cell.strip()) for cell in cells]) if fits else None


def as_flags(cells: Sequence[str], distinct: set[str]) -> _core.Column | None:
    values = distinct - GAPS
    if not values or not all(value.lower() in ("true", "false") for value in values):
        return None
    flags = {value: value.lower() == "true" for value in values}
    return packed([flags.get(cell.strip()) for cell in cells])


def packed(values: Sequence[Any]) -> _core.Column | None:
    """Booleans, integers or floats with gaps as a typed column; `None` for anything else."""
    kinds = frozenset(map(type, values)) - {type(None)}
    layouts = {frozenset({bool}): ("b1", "B", 0), frozenset({int}): ("i8", "q", 0)}
    dtype, code, filler = layouts.get(kinds, ("f8", "d", math.nan))
    if not kinds or (dtype == "f8" and not kinds <= {int, float}):
        return None
    missing = bytes(value is None for value in values)
    buffer = array.array(code, (filler if value is None else value for value in values))
    return _core.Column.from_buffer(dtype, buffer.tobytes(), missing if any(missing) else None)
