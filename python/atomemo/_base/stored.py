"""The small text files that people edit: `.env`, manifests, configurations."""

import codecs
import os
from typing import Any

from .errors import ConfigError

StrPath = str | os.PathLike[str]

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def unicode_encoding(content: bytes) -> str:
    """The Unicode encoding that a byte-order mark, or the place of the zero bytes, shows; else UTF-8."""
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    head = content[:4096]
    even = head[0::2].count(0)
    odd = head[1::2].count(0)
    if max(even, odd) > len(head) / 8 and min(even, odd) < max(even, odd) / 4:
        return "utf-16-be" if even > odd else "utf-16-le"
    return "utf-8"


def read_text(path: StrPath, *, fallback: str | None = None) -> tuple[str, str]:
    """The text, with its line ends as they are, and the encoding that writes it back unchanged.

    A file that is not Unicode is read as `fallback`, or refused: a guess would garble a setting in silence.
    """
    try:
        with open(path, "rb") as file:
            content = file.read()
    except OSError as error:
        raise ConfigError(f"Cannot read {os.fspath(path)}: {error.strerror}") from None
    try:
        return content.decode(encoding := unicode_encoding(content)), encoding
    except UnicodeDecodeError as error:
        if fallback is None:
            raise ConfigError(f"{os.fspath(path)} is not {encoding} at byte {error.start}. Save it as UTF-8.") from None
        return content.decode(fallback), fallback


def read_json_object(path: StrPath) -> dict[str, Any]:
    import json

    try:
        value = json.loads(read_text(path)[0].lstrip("\ufeff"))
    except json.JSONDecodeError as error:
        where = f"line {error.lineno}, column {error.colno}"
        raise ConfigError(f"{os.fspath(path)} is not valid JSON at {where}: {error.msg}") from None
    except (RecursionError, ValueError):
        raise ConfigError(f"{os.fspath(path)} is nested too deeply or holds too long a number") from None
    if not isinstance(value, dict):
        raise ConfigError(f"{os.fspath(path)} must hold a JSON object, {{...}}")
    return value


def write_atomically(path: StrPath, content: bytes, *, private: bool = False) -> None:
    """Readers see the old content or the new, never a part. A symbolic link and the file's mode are kept."""
    target = os.path.realpath(path)
    partial = f"{target}.{os.urandom(4).hex()}.partial"
    try:
        with open(partial, "xb", opener=lambda name, flags: os.open(name, flags, 0o600 if private else 0o666)) as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        if not private and os.path.exists(target):
            os.chmod(partial, os.stat(target).st_mode)
        os.replace(partial, target)
    except OSError as error:
        raise ConfigError(f"Cannot write {os.fspath(path)}: {error.strerror}") from None
    finally:
        if os.path.exists(partial):
            os.remove(partial)
