"""A docstring's description and its entry for each parameter."""

import inspect


def parse_docstring(docstring: str | None) -> tuple[str | None, dict[str, str]]:
    """Reads the Google, NumPy and Sphinx styles."""
    text = inspect.cleandoc(docstring or "")
    if "\n" not in text and not text.startswith(":"):  # Most have no sections, and the parser is slow to import.
        return text or None, {}
    import docstring_parser

    try:
        parsed = docstring_parser.parse("\n" + text)
    except docstring_parser.ParseError:
        return text, {}
    gap = "\n\n" if parsed.blank_after_short_description else "\n"
    description = gap.join(filter(None, [parsed.short_description, parsed.long_description]))
    entries = {
        name.strip(): " ".join(entry.description.split())
        for entry in parsed.params
        if entry.description
        for name in entry.arg_name.split(",")
    }
    return description or None, entries
