"""Reading and changing `.env`."""

import io
import os
import re
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING

from .._base.errors import ConfigError
from .._base.stored import read_text, write_atomically

if TYPE_CHECKING:
    from dotenv.parser import Binding

PATH = ".env"
# Our values are ASCII, and the bytes of the other lines go back as they came.
_ANY_CODE_PAGE = "latin-1"
_beside_target: str | None = None


def _bindings(text: str) -> "Iterator[Binding]":
    from dotenv.parser import parse_stream

    return parse_stream(io.StringIO(text.lstrip("\ufeff"), newline=""))


def also_look_in(folder: str) -> None:
    """Read the file of the plugin's own folder too, since a desktop client starts a command from anywhere."""
    global _beside_target
    _beside_target = os.path.join(folder, PATH)


def read(needed: tuple[str, ...] = ()) -> dict[str, str]:
    """Return every variable. The working directory's file wins over the one beside the target.

    Other programs share the file, so only a fault in a line that is `needed` is an error.
    """
    nearest = read_one(PATH, needed)
    return nearest if _beside_target is None else read_one(_beside_target, needed) | nearest


def read_one(path: str, needed: tuple[str, ...] = ()) -> dict[str, str]:
    if not os.path.isfile(path):
        return {}
    values: dict[str, str] = {}
    for binding in _bindings(read_text(path, fallback=_ANY_CODE_PAGE)[0]):
        line = binding.original.string.strip().removeprefix("export").lstrip()
        if binding.key is not None and binding.value is not None:
            is_literal = line.partition("=")[2].lstrip().startswith("'")
            values[binding.key] = binding.value if is_literal else _expanded(binding.value, values)
        elif binding.error or (binding.key and binding.value is None):
            for name in needed:
                if name.endswith("_") and (family := re.match(rf"{name}\w+", line)):
                    name = family[0]
                if line.startswith(name) and not line.removeprefix(name)[:1].isidentifier():
                    raise ConfigError(f"Cannot read {name} in {path}: write it as {name}=value, with quotes closed")
    return values


def _expanded(value: str, earlier: Mapping[str, str]) -> str:
    from dotenv.variables import parse_variables

    known = {**earlier, **os.environ}
    return "".join(part.resolve(known) for part in parse_variables(value))


def load() -> None:
    """Gives the author's own code the variables. One that is set already stays as it is."""
    for name, value in read().items():
        if "\0" not in name + value and "=" not in name:
            os.environ.setdefault(_storable(name), _storable(value))


def _storable(text: str) -> str:
    """Makes text fit for `os.environ`. What the locale cannot spell goes in as UTF-8, as it would from a shell."""
    try:
        os.fsencode(text)
    except UnicodeEncodeError:
        return os.fsdecode(text.encode(errors="surrogateescape"))
    return text


def update(changes: Mapping[str, str]) -> None:
    """Sets these variables. Every other line, the encoding and the line ends stay as they are."""
    exists = os.path.isfile(PATH)
    text, encoding = read_text(PATH, fallback=_ANY_CODE_PAGE) if exists else ("", "utf-8")
    newline = "\r\n" if "\r\n" in text else "\n"
    lines = []
    missing = dict(changes)
    for binding in _bindings(text):
        line = binding.original.string
        if binding.key is not None and binding.key in changes:
            missing.pop(binding.key, None)
            ending = line[len(line.rstrip("\r\n")) :]
            line = line[: line.index(binding.key)] + _assignment(binding.key, changes[binding.key]) + ending
        lines.append(line)
    if missing and lines and not lines[-1].endswith(("\n", "\r")):
        lines.append(newline)
    lines += [_assignment(name, value) + newline for name, value in missing.items()]
    write_atomically(PATH, "".join(lines).encode(encoding), private=not exists)


def _assignment(name: str, value: str) -> str:
    if all(character.isalnum() or character in "-_.:/+=@" for character in value):
        return f"{name}={value}"
    escaped = value.replace("\\", "\\\\").replace("'", "\\'")
    return f"{name}='{escaped}'"
