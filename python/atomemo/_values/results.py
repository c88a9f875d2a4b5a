"""Substitutes for the values that the core's encoder does not know.

Libraries are recognised through `sys.modules`: if one was never imported, no value can be of its types.
"""

import asyncio
import sys
from collections.abc import Awaitable, Callable, Set, ValuesView
from typing import Any

from .. import _core
from . import arrays, figures, frames
from .file import File
from .llm import LLMConfig

MAX_PARALLEL_UPLOADS = 8

_CONVERTERS: dict[str, Callable[[Any, Any], object]] = {
    "numpy": arrays.from_numpy,
    "pandas": frames.from_pandas,
    "polars": frames.from_polars,
    "pyarrow": frames.from_arrow,
    "torch": arrays.from_torch,
    "matplotlib.figure": figures.from_matplotlib,
    "PIL.Image": figures.from_pillow,
}


def convert(value: object) -> object:
    if isinstance(value, File):
        return _core.Upload(value)
    if isinstance(value, LLMConfig):
        return value.to_wire()
    if isinstance(value, Set | ValuesView):
        return list(value)
    for name, converter in _CONVERTERS.items():
        library = sys.modules.get(name)
        if library is not None and (substitute := converter(library, value)) is not NotImplemented:
            return substitute
    return str(value) if _is_pydantic_text(value) else NotImplemented


def convert_revealing(value: object) -> object:
    """For the answers whose purpose is to hand a secret to the Hub."""
    reveal = getattr(value, "get_secret_value", None)
    return reveal() if reveal is not None else convert(value)


def _is_pydantic_text(value: object) -> bool:
    """Secrets, which print as stars, and URLs and IP addresses, which models commonly hold."""
    homes = {kind.__module__ for kind in type(value).__mro__}
    is_secret = "pydantic.types" in homes and hasattr(value, "get_secret_value")
    return is_secret or not homes.isdisjoint({"pydantic.networks", "ipaddress"})


def plain(value: object, root: str = "result", converter: Callable[[Any], object] = convert) -> Any:
    """`value` as JSON would carry it."""
    encoded = _core.encode(value, converter, root)
    if encoded.files:
        raise _core.EncodeError(f"{root} holds a file, which only a tool's result may")
    return _core.decode(encoded.json.decode())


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
    parts = encoded.json.split(b"\0")
    parts[1::2] = [tasks[files[int(index)]].result() for index in parts[1::2]]
    return _core.Encoded(b"".join(parts))
