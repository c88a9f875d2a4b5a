"""From a tool's result to JSON and the files in it, and back."""

import asyncio
import enum
import functools
from collections.abc import Awaitable, Callable
from typing import Any

from .. import _core
from .._platform.llm import LLMConfig
from . import models, pictures
from .converters import UNKNOWN, Converter, Protocols, by_protocol, data_converter_for, is_record
from .file import File
from .linked_rows import LinkedRows
from .table_link import CheckedTable, TableInAFile, TableLink

MAX_PARALLEL_UPLOADS = 8
_FILE_MARK = "\0file"


def _drawn_by(draw: Callable[[Any], object]) -> Converter:
    return Converter(draw, is_light=lambda value: False, family="file")


_PICTURES: Protocols = [
    (("savefig",), _drawn_by(pictures.from_figure)),
    (("get_figure", "draw"), _drawn_by(pictures.from_figure)),
    (("getexif", "getpixel"), _drawn_by(pictures.from_pillow)),
    (("to_image", "to_html"), _drawn_by(pictures.from_plotly)),
    (("save", "to_html", "to_dict"), _drawn_by(pictures.from_altair)),
    (("to_html", "template_html_table"), _drawn_by(pictures.from_styler)),
    (("getvalue", "seek"), Converter(pictures.from_buffer, family="file")),
]
# Data is of more use to the next step than its display, so these come last.
_DISPLAYS: Protocols = [
    *(((method,), _drawn_by(pictures.from_display)) for method in pictures.DISPLAY_METHODS),
    (("from_estimator", "plot"), _drawn_by(pictures.from_model_display)),
]
_PLAIN_DATA = (str, bytes, int, float, list, tuple, enum.Enum)


_OWN_TABLES: dict[type, Converter] = {
    CheckedTable: Converter(lambda table: table.rows, family="table"),
    TableLink: Converter(TableLink.rows, lambda link: False, "table"),
    LinkedRows: Converter(LinkedRows.table, lambda rows: False, "table"),
}


@functools.lru_cache(maxsize=512)
def _converter_for(cls: type) -> Converter:
    if cls in _OWN_TABLES:
        return _OWN_TABLES[cls]
    if issubclass(cls, TableInAFile):
        return Converter(lambda table: table.read(None))
    if issubclass(cls, File):
        return Converter(_core.Upload, family="file")
    if issubclass(cls, LLMConfig):
        return Converter(LLMConfig.to_wire)
    displayed = UNKNOWN if is_record(cls) or issubclass(cls, _PLAIN_DATA) else by_protocol(cls, _DISPLAYS)
    candidates = (by_protocol(cls, _PICTURES), data_converter_for(cls), displayed)
    return next((converter for converter in candidates if converter is not UNKNOWN), UNKNOWN)


def family_of(cls: type) -> str | None:
    return _converter_for(cls).family


def convert(value: Any) -> object:
    return _converter_for(value.__class__).convert(value)


def convert_if_light(value: Any) -> object:
    converter = _converter_for(value.__class__)
    if converter.is_light is not None and not converter.is_light(value):
        raise _core.TooHeavy
    return converter.convert(value)


def convert_revealing(value: Any) -> object:
    """Converts a value with its secrets revealed, for the answers whose purpose is to hand one to the Hub."""
    if models.is_model(type(value)):
        return models.python_values_of(value)
    reveal = getattr(value, "get_secret_value", None)
    return convert(value) if reveal is None else reveal()


def convert_as_input(value: Any) -> object:
    """Converts a value to what a caller would send for it, as a default must be written."""
    return models.input_values_of(value) if models.is_model(type(value)) else convert(value)


def plain(value: object, root: str = "result", converter: Callable[[Any], object] = convert) -> Any:
    """Returns `value` as JSON would carry it."""
    encoded = _core.encode(value, converter, root)
    if encoded.files:
        raise _core.EncodeError(f"{root} holds a file, which only a tool's result may")
    return decoded(encoded)


def decoded(encoded: _core.Encoded, *, keeps_links: bool = False) -> Any:
    """Returns plain JSON values, and a `File` in the place of each file. A link becomes its rows, unless it is kept."""
    files = [LinkedRows(each) if isinstance(each, TableLink) and not keeps_links else each for each in encoded.files]
    if not files:
        return _core.decode(encoded.json.decode())

    def with_files(value: Any) -> Any:
        if isinstance(value, list):
            return [with_files(item) for item in value]
        if not isinstance(value, dict):
            return value
        return files[value[_FILE_MARK]] if _FILE_MARK in value else {k: with_files(v) for k, v in value.items()}

    marks = [_core.encode({_FILE_MARK: index}).json for index in range(len(files))]
    return with_files(_core.decode(filled(encoded, marks).decode()))


async def with_files_stored(encoded: _core.Encoded, store: Callable[[Any], Awaitable[object]]) -> _core.Encoded:
    """Fills the place of each file with the reference that `store` returns for it."""
    slots = asyncio.Semaphore(MAX_PARALLEL_UPLOADS)

    async def reference(file: File | TableLink) -> bytes:
        async with slots:
            if isinstance(file, TableLink):
                stored: Any = await store(file.file)
                return _core.encode(file.summary(stored["url"])).json
            return _core.encode(await store(file)).json

    files = encoded.files
    tasks = {file: asyncio.ensure_future(reference(file)) for file in dict.fromkeys(files)}
    try:
        await asyncio.gather(*tasks.values())
    finally:
        for task in tasks.values():
            task.cancel()
    return _core.Encoded(filled(encoded, [tasks[file].result() for file in files]))


def filled(encoded: _core.Encoded, json_of_files: list[bytes]) -> bytes:
    """Returns the JSON, with each file's own in that file's place."""
    parts = encoded.json.split(b"\0")
    parts[1::2] = [json_of_files[int(index)] for index in parts[1::2]]
    return b"".join(parts)
