"""Substitutes for the data that the core's encoder does not know: tables, arrays, models and lazy values.

No library is imported here. A value is known by its class's module or by the protocols that it speaks.
"""

import functools
import io
import math
import re
import sys
from collections.abc import Callable, Mapping, Sequence, Set, ValuesView
from typing import Any, NamedTuple

from . import arrays, frames, lazy, models

MAX_LIGHT_CELLS = 1 << 17
"""A table or an array of this size is encoded in a few milliseconds."""


class Converter(NamedTuple):
    convert: Callable[[Any], object]
    is_light: Callable[[Any], bool] | None = None
    """Whether the event loop may convert the value between two other calls. `None` stands for always."""
    family: str | None = None
    """What it becomes: "file", "table", "series", "list", "object" or "text"."""


Protocols = Sequence[tuple[tuple[str, ...], Converter]]
"""Each converter, with the attributes that a class needs for it. The first that fits is taken."""

UNKNOWN = Converter(lambda value: NotImplemented)
_LIBRARIES: dict[str, Callable[[Any, Any], object]] = {
    "numpy": arrays.from_numpy,
    "pandas": frames.from_pandas,
    "polars": frames.from_polars,
    "pyarrow": frames.from_arrow,
    "torch": arrays.from_torch,
}
_FAMILIES = {
    "pandas.DataFrame": "table",
    "pandas.Series": "series",
    "polars.DataFrame": "table",
    "polars.LazyFrame": "table",
    "polars.Series": "list",
    "pyarrow.Table": "table",
    "pyarrow.RecordBatch": "table",
    "pyarrow.RecordBatchReader": "table",
    "numpy.ndarray": "list",
}
_PROTOCOLS: Protocols = [
    (("__geo_interface__",), Converter(lambda shape: shape.__geo_interface__, family="object")),
    (("__array__", "dims"), Converter(lazy.from_array_like)),  # As a table, xarray would lose its shape.
    (("__arrow_c_stream__",), Converter(lazy.from_arrow_stream, family="table")),
    (("toarray", "nnz"), Converter(lazy.from_array_like, family="list")),
    (("__array__",), Converter(lazy.from_array_like)),
    (("__next__",), Converter(lazy.from_iterator, family="list")),
]


def convert_data(value: Any) -> object:
    return _remembered_converter_for(value.__class__).convert(value)


def data_converter_for(cls: type) -> Converter:
    modules = {base.__module__ for base in cls.__mro__}
    if models.is_model(cls):
        # The event loop starts again on a thread if a result turns out large, so it must not read an iterator.
        return Converter(models.dumper_for(cls), (lambda model: False) if models.may_use_up_iterators(cls) else None)
    if cls in (complex, re.Pattern):
        return Converter(_as_pydantic_writes, family="text")
    if issubclass(cls, Set | ValuesView):
        return Converter(list)
    if "pydantic.types" in modules and hasattr(cls, "get_secret_value"):
        return Converter(_stars, family="text")
    if not modules.isdisjoint({"pydantic.networks", "ipaddress", "zoneinfo"}):  # Models commonly hold these.
        return Converter(str, family="text")
    # An open file is no list of lines.
    fallback = UNKNOWN if is_record(cls) or issubclass(cls, io.IOBase) else by_protocol(cls, _PROTOCOLS)
    bases = [f"{base.__module__.partition('.')[0]}.{base.__name__}" for base in cls.__mro__]
    library = next((name for name in _LIBRARIES if any(base.startswith(f"{name}.") for base in bases)), None)
    if library is None:
        return fallback

    def convert_with_library(value: object) -> object:
        substitute = _LIBRARIES[library](sys.modules[library], value)
        return fallback.convert(value) if substitute is NotImplemented else substitute

    family = next((_FAMILIES[base] for base in bases if base in _FAMILIES), None)
    return Converter(convert_with_library, _is_small, family)


_remembered_converter_for = functools.lru_cache(maxsize=512)(data_converter_for)


def _as_pydantic_writes(value: object) -> object:
    from pydantic_core import to_jsonable_python

    return to_jsonable_python(value)


def _stars(secret: object) -> str:
    """Returns what a secret prints as, without the quotes that `SecretBytes` puts around its stars."""
    return str(secret).removeprefix("b'").removesuffix("'")


def is_record(cls: type) -> bool:
    """Returns whether the class is a mapping or a dataclass, for which the encoder has its own way."""
    return issubclass(cls, Mapping) or hasattr(cls, "__dataclass_fields__")


def by_protocol(cls: type, protocols: Protocols) -> Converter:
    return next((converter for needs, converter in protocols if all(hasattr(cls, each) for each in needs)), UNKNOWN)


def _is_small(value: Any) -> bool:
    """Returns whether the value has few cells. A lazy one has no shape, and counts as large."""
    shape = getattr(value, "shape", None) if hasattr(type(value), "shape") else None
    return isinstance(shape, tuple) and math.prod(shape) <= MAX_LIGHT_CELLS
