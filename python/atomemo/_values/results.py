"""Substitutes for the values that the core's encoder does not know.

No library is imported here. A value's class shows which one it comes from, and that one is loaded already.
"""

import asyncio
import functools
import math
import sys
from collections.abc import Awaitable, Callable, Set, ValuesView
from typing import Any, NamedTuple

from .. import _core
from . import arrays, figures, frames, models
from .file import File
from .llm import LLMConfig

MAX_PARALLEL_UPLOADS = 8
MAX_LIGHT_CELLS = 1 << 17
"""A table or an array of this size is encoded in a few milliseconds."""
_FILE_MARK = "\0file"


class _Converter(NamedTuple):
    convert: Callable[[Any], object]
    is_light: Callable[[Any], bool] | None = None
    """Whether the event loop may convert the value between two other calls. `None` stands for always."""
    family: str | None = None
    """What it becomes: "file", "table", "series", "list" or "text"."""


def _is_small(value: Any) -> bool:
    """A lazy value has no shape."""
    shape = getattr(value, "shape", None) if hasattr(type(value), "shape") else None
    return isinstance(shape, tuple) and math.prod(shape) <= MAX_LIGHT_CELLS


def _never(value: object) -> bool:
    return False


_LIBRARIES: dict[str, Callable[[Any, Any], object]] = {
    "numpy": arrays.from_numpy,
    "pandas": frames.from_pandas,
    "polars": frames.from_polars,
    "pyarrow": frames.from_arrow,
    "torch": arrays.from_torch,
}


@functools.lru_cache(maxsize=512)
def _converter_for(cls: type[Any]) -> _Converter:
    modules = {base.__module__ for base in cls.__mro__}
    packages = {module.partition(".")[0] for module in modules}
    if issubclass(cls, File):
        return _Converter(_core.Upload, family="file")
    if issubclass(cls, LLMConfig):
        return _Converter(LLMConfig.to_wire)
    if models.is_model(cls):
        return _Converter(models.dumper_for(cls))
    if issubclass(cls, Set | ValuesView):
        return _Converter(list)
    if library := next((name for name in _LIBRARIES if name in packages), None):
        families = {"DataFrame": "table", "Table": "table", "Series": "series", "ndarray": "list"}
        convert_with = functools.partial(_LIBRARIES[library], sys.modules[library])
        return _Converter(convert_with, _is_small, families.get(cls.__name__))
    if "matplotlib" in packages:
        return _Converter(figures.from_matplotlib, _never, "file")
    if "PIL.Image" in modules:
        return _Converter(figures.from_pillow, _never, "file")
    # Secrets print as stars. URLs and IP addresses are what models commonly hold.
    is_secret = "pydantic.types" in modules and hasattr(cls, "get_secret_value")
    if is_secret or not modules.isdisjoint({"pydantic.networks", "ipaddress"}):
        return _Converter(str, family="text")
    return _Converter(lambda value: NotImplemented)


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
    """For the answers whose purpose is to hand a secret to the Hub."""
    if models.is_model(type(value)):
        return models.python_values_of(value)
    reveal = getattr(value, "get_secret_value", None)
    return convert(value) if reveal is None else reveal()


def convert_as_input(value: Any) -> object:
    """For a default, which must be written as a caller would send it."""
    return models.input_values_of(value) if models.is_model(type(value)) else convert(value)


def plain(value: object, root: str = "result", converter: Callable[[Any], object] = convert) -> Any:
    """`value` as JSON would carry it."""
    encoded = _core.encode(value, converter, root)
    if encoded.files:
        raise _core.EncodeError(f"{root} holds a file, which only a tool's result may")
    return decoded(encoded)


def decoded(encoded: _core.Encoded) -> Any:
    """Plain JSON values, and a `File` in the place of each file."""
    files = encoded.files
    if not files:
        return _core.decode(encoded.json.decode())

    def with_files(value: Any) -> Any:
        if isinstance(value, list):
            return [with_files(item) for item in value]
        if not isinstance(value, dict):
            return value
        return files[value[_FILE_MARK]] if _FILE_MARK in value else {k: with_files(v) for k, v in value.items()}

    marks = [_core.encode({_FILE_MARK: index}).json for index in range(len(files))]
    return with_files(_core.decode(_filled(encoded, marks).decode()))


async def with_files_stored(encoded: _core.Encoded, store: Callable[[File], Awaitable[object]]) -> _core.Encoded:
    """Fills the place of each file with the reference that `store` returns for it."""
    slots = asyncio.Semaphore(MAX_PARALLEL_UPLOADS)

    async def reference(file: File) -> bytes:
        async with slots:
            return _core.encode(await store(file)).json

    files = encoded.files
    tasks = {file: asyncio.ensure_future(reference(file)) for file in dict.fromkeys(files)}
    try:
        await asyncio.gather(*tasks.values())
    finally:
        for task in tasks.values():
            task.cancel()
    return _core.Encoded(_filled(encoded, [tasks[file].result() for file in files]))


def _filled(encoded: _core.Encoded, json_of_files: list[bytes]) -> bytes:
    parts = encoded.json.split(b"\0")
    parts[1::2] = [json_of_files[int(index)] for index in parts[1::2]]
    return b"".join(parts)
