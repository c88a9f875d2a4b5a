"""A docstring, taken apart."""

import inspect
from collections.abc import Mapping, Sequence
from typing import NamedTuple


class Docstring(NamedTuple):
    description: str | None = None
    parameters: Mapping[str, str] = {}
    returns: str | None = None
    raises: Sequence[str] = ()
    examples: Sequence[str] = ()


def parse_docstring(docstring: str | None) -> Docstring:
    """Reads the Google, NumPy and Sphinx styles."""
    text = inspect.cleandoc(docstring or "")
    if "\n" not in text and not text.startswith(":"):  # Most have no sections, and the parser is slow to import.
        return Docstring(text or None)
    import docstring_parser

    try:
        parsed = docstring_parser.parse("\n" + text)
    except docstring_parser.ParseError:
        return Docstring(text)
    gap = "\n\n" if parsed.blank_after_short_description else "\n"
    parameters = {}
    for entry in parsed.params:
        for name in entry.arg_name.split(",") if entry.description else ():
            parameters[name.strip()] = _one_line(entry.description)
    return Docstring(
        description=gap.join(filter(None, [parsed.short_description, parsed.long_description])) or None,
        parameters=parameters,
        returns=" ".join(_one_line(entry.description) for entry in parsed.many_returns) or None,
        raises=[": ".join(filter(None, [entry.type_name, _one_line(entry.description)])) for entry in parsed.raises],
        examples=["\n".join(filter(None, [entry.snippet, entry.description])) for entry in parsed.examples],
    )


def _one_line(text: str | None) -> str:
    return " ".join((text or "").split())
