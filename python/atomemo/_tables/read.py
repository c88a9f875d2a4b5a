"""Telling a file's format by its content, since its name may be wrong or missing."""

import bz2
import csv
import gzip
import io
import lzma
import re
import zipfile
import zlib
from collections.abc import Callable
from typing import IO, Any

from .._values.rows import build_table
from .delimited import read_delimited
from .encodings import decode_text
from .excel import is_workbook, read_workbook
from .json_rows import read_json
from .options import FromFile, UnreadableTable, too_large
from .parquet import read_parquet

_COMPRESSIONS: dict[bytes, Callable[[IO[bytes]], Any]] = {
    b"\x1f\x8b": gzip.open,
    b"\xfd7zXZ\0": lzma.open,
    **{b"BZh%d1AY" % level: bz2.open for level in range(1, 10)},
}
_OLD_EXCEL = b"\xd0\xcf\x11\xe0"
_NOT_TABLES = {b"%PDF": "a PDF", b"\x89PNG": "an image", b"\xff\xd8\xff": "an image", b"GIF8": "an image"}
_FORMATS = "Save it as CSV, TSV, JSON, JSON Lines, Parquet or Excel."


def read_table(content: bytes, options: FromFile, library: str | None) -> Any:
    """Raises `UnreadableTable`. With no library, the result is for the encoder only."""
    try:
        content = _unpacked(content, options)
    except (OSError, EOFError, RuntimeError, zipfile.BadZipFile, zlib.error, lzma.LZMAError) as error:
        raise UnreadableTable(f"is a damaged or encrypted archive ({error}). Save it again.") from None
    if content.startswith(b"PAR1"):
        return read_parquet(content, options, library)
    if content.startswith((b"PK\x03\x04", _OLD_EXCEL)):
        return build_table(library, *read_workbook(content, options))
    for mark, what in _NOT_TABLES.items():
        if content.startswith(mark):
            raise UnreadableTable(f"is {what}, not a table. {_FORMATS}")
    text = decode_text(content, options.encoding)
    if "\0" in text:
        raise UnreadableTable(f"is binary data of an unknown kind. {_FORMATS}")
    if re.match(r"\s*<(!doctype|html|\?xml|table)", text, re.IGNORECASE):
        raise UnreadableTable(f"is a web page or XML, not a table. {_FORMATS}")
    if fenced := re.fullmatch(r"\s*```\w*\r?\n(.*)```\s*", text, re.DOTALL):  # As copied from a chat.
        text = fenced[1]
    if re.match(r'(?:\s*//[^\r\n]*+)*+\s*(\{\s*["}]|\[\s*[\[\]{"\d-])', text):
        return build_table(library, *read_json(text, options))
    try:
        return build_table(library, *read_delimited(text, options))
    except csv.Error as error:
        raise UnreadableTable(f"is not valid CSV ({error}). Look for a quote that is not closed.") from None


def _unpacked(content: bytes, options: FromFile) -> bytes:
    """One layer only: an archive in an archive is nobody's table."""
    for mark, opener in _COMPRESSIONS.items():
        if content.startswith(mark):
            return _read_within_limit(opener(io.BytesIO(content)), options)
    if not content.startswith(b"PK\x03\x04") or is_workbook(archive := zipfile.ZipFile(io.BytesIO(content))):
        return content
    names = [name for name in archive.namelist() if not name.endswith("/") and not name.startswith("__MACOSX")]
    if len(names) != 1:
        raise UnreadableTable(f"is an archive of {len(names)} files, and no workbook. {_FORMATS}")
    return _read_within_limit(archive.open(names[0]), options)


def _read_within_limit(stream: IO[bytes], options: FromFile) -> bytes:
    with stream:
        content = stream.read(options.max_bytes + 1)
    if len(content) > options.max_bytes:
        raise too_large("is too large after decompression", options)
    return content
