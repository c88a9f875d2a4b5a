"""Copying a result as its tool returns it, for when it cannot be encoded at once.

A copy has the classes of the original, since a middleware may look at it. What can be read only once becomes a list.
An object that the encoder would refuse is left as it is, for a middleware to convert.
"""

import array
import copy
import functools
import io
import math
import sys
from collections import deque
from collections.abc import Callable, Iterator, Mapping, Sequence, Set, ValuesView
from types import MemberDescriptorType
from typing import Any, NamedTuple

from .. import _core
from .._base.call_figures import is_own_figure
from .._base.errors import ToolError
from . import lazy
from .converters import data_converter_for
from .linked_rows import LinkedRows
from .linking import converter_for
from .results import convert, decoded, family_of


class Copy(NamedTuple):
    value: object
    containers: Sequence[object] = ()
    """The dicts and lists in `value` whose items are still those of the original."""


Copier = Callable[["Snapshot", Any], Copy]


class Snapshot:
    def __init__(self, max_bytes: int, *, reads_lazy_values: bool, link_tables_over: int | None = None) -> None:
        """Sets what one copy may read.

        `max_bytes` is the door's limit. The event loop leaves lazy values to a thread, since they may be slow.
        """
        self.max_bytes = max_bytes
        self.reads_lazy_values = reads_lazy_values
        self.link_tables_over = link_tables_over
        """As `converter_for` takes it. Only a link keeps the types of a stream that has been read."""
        self.has_unread_values = False

    def of(self, value: object) -> Any:
        try:
            return _core.snapshot(value, self._copier_for)
        except RecursionError:  # A cycle, which the encoder names.
            return value

    def _copier_for(self, cls: type) -> Callable[[Any], Copy] | None:
        copier = _copier_for(cls)
        return copier and functools.partial(copier, self)


@functools.lru_cache(maxsize=512)
def _copier_for(cls: type) -> Copier | None:
    return _container_copier_for(cls) or _picture_copier_for(cls) or _data_copier_for(cls)


# Containers and records


def _container_copier_for(cls: type) -> Copier | None:
    if hasattr(cls, "__dataclass_fields__"):
        return _copy_dataclass
    if hasattr(cls, "__pydantic_fields__"):
        return _copy_model
    if issubclass(cls, tuple):
        return _copy_named_tuple if hasattr(cls, "_make") else None
    if cls is LinkedRows:
        return _copy_linked_rows
    if issubclass(cls, dict | list):
        return _copy_container
    if issubclass(cls, set | bytearray | array.array):
        return lambda snapshot, value: Copy(copy.copy(value))
    if issubclass(cls, memoryview):
        return lambda snapshot, view: Copy(memoryview(view.tobytes()))
    if issubclass(cls, deque):
        return lambda snapshot, items: Copy(deque(snapshot.of(list(items)), items.maxlen))
    if issubclass(cls, Mapping):
        return lambda snapshot, mapping: _copy_container(snapshot, dict(mapping))
    if issubclass(cls, Set | ValuesView) and not issubclass(cls, frozenset):
        return lambda snapshot, view: _copy_container(snapshot, list(view))
    return None


def _copy_container(snapshot: Snapshot, container: Any) -> Copy:
    try:
        duplicate = copy.copy(container)
    except Exception:  # Such as a subclass whose constructor takes other arguments.
        duplicate = container
    if duplicate is container:
        duplicate = dict(container) if isinstance(container, dict) else list(container)
    return Copy(duplicate, [duplicate])


def _copy_linked_rows(snapshot: Snapshot, rows: LinkedRows) -> Copy:
    duplicate = copy.copy(rows)
    return Copy(duplicate, [duplicate] if duplicate.is_filled else [])


def _copy_named_tuple(snapshot: Snapshot, record: Any) -> Copy:
    return Copy(record._make(snapshot.of(list(record))))


def _copy_model(snapshot: Snapshot, model: Any) -> Copy:
    duplicate = copy.copy(model)
    return Copy(duplicate, [vars(duplicate), getattr(duplicate, "__pydantic_extra__", None)])


def _copy_dataclass(snapshot: Snapshot, record: Any) -> Copy:
    """Copies a dataclass, also a frozen one, without running any of the author's code."""
    cls: type = type(record)
    try:
        duplicate: object = object.__new__(cls)
    except TypeError:  # It extends a built-in class.
        return Copy(record)
    for name in _slots_of(cls):
        if hasattr(record, name):
            object.__setattr__(duplicate, name, snapshot.of(getattr(record, name)))
    if not cls.__dictoffset__:
        return Copy(duplicate)
    fields = object.__getattribute__(duplicate, "__dict__")
    fields.update(object.__getattribute__(record, "__dict__"))
    return Copy(duplicate, [fields])


@functools.lru_cache(maxsize=512)
def _slots_of(cls: type) -> list[str]:
    members = (member for base in cls.__mro__ for member in vars(base).values())
    return [member.__name__ for member in members if isinstance(member, MemberDescriptorType)]


# Pictures


def _picture_copier_for(cls: type) -> Copier | None:
    if family_of(cls) != "file":
        return None
    if any(hasattr(cls, method) for method in ("savefig", "get_figure", "from_estimator")):
        return _copy_figure
    is_drawing = any(hasattr(cls, method) for method in ("getpixel", "to_image", "get_root"))
    is_changeable = is_drawing or issubclass(cls, io.BytesIO | io.StringIO)
    return _copy_deeply if is_changeable else None


def _copy_figure(snapshot: Snapshot, value: Any) -> Copy:
    figure = getattr(value, "figure_", None) or getattr(value, "figure", value)
    return Copy(value) if is_own_figure(getattr(figure, "figure", figure)) else _copy_deeply(snapshot, value)


def _copy_deeply(snapshot: Snapshot, value: object) -> Copy:
    try:
        return Copy(copy.deepcopy(value))
    except Exception:  # It can still be drawn.
        return Copy(value)


# Tables, arrays and lazy values


def _data_copier_for(cls: type) -> Copier | None:
    libraries = {base.__module__.partition(".")[0] for base in cls.__mro__}
    conversion = data_converter_for(cls).convert
    if conversion is lazy.from_iterator:
        return _read_items if "sqlite3" in libraries else _unless_on_loop(_read_items)  # SQLite knows its thread.
    if conversion is lazy.from_arrow_stream or hasattr(cls, "read_next_batch"):
        return _unless_on_loop(_read_rows)
    if "pyarrow" in libraries and hasattr(cls, "take"):
        return _unless_huge(_copy_arrow)
    if "polars" in libraries and hasattr(cls, "shape"):
        return _unless_huge(_copy_polars)
    if "torch" in libraries and hasattr(cls, "detach"):
        return _unless_huge(lambda tensor: tensor.detach().clone())
    is_array = hasattr(cls, "__array__") or hasattr(cls, "toarray")
    if is_array and hasattr(cls, "__len__") and hasattr(cls, "copy"):
        return _unless_huge(copy.deepcopy if "pandas" in libraries else lambda value: value.copy())
    return None


def _unless_huge(duplicate: Callable[[Any], object]) -> Copier:
    """Returns a copier that leaves out huge data.

    One with more cells than the answer may have bytes cannot be sent, and may be a view of very little memory.
    """

    def copy_data(snapshot: Snapshot, value: Any) -> Copy:
        cells = math.prod(value.shape) if hasattr(value, "shape") else len(value)
        return Copy(value if cells > snapshot.max_bytes else duplicate(value))

    return copy_data


def _copy_arrow(value: Any) -> object:
    """Copies Arrow data where that is needed.

    Arrow's data never changes, unless it lies in the memory of a numpy array.
    """
    numpy = sys.modules.get("numpy")
    try:
        return value if numpy is None else value.take(numpy.arange(len(value)))
    except Exception:  # Not every type can be taken, and numpy has none of those.
        return value


def _copy_polars(value: Any) -> object:
    """Copies a frame or a Series of polars.

    As with Arrow, only columns of numbers and times can lie in the memory of a numpy array.
    """
    if hasattr(value, "columns"):
        return value.with_columns(map(_copy_polars, value.get_columns())) if value.width else value.clone()
    is_shareable = value.dtype.is_numeric() or value.dtype.is_temporal() or value.dtype.is_nested()
    if not is_shareable:
        return value.clone()
    return value.clone().append(value.clear(1)).rechunk().head(len(value))  # Joining two chunks writes a new one.


def _unless_on_loop(read: Copier) -> Copier:
    def read_or_leave(snapshot: Snapshot, value: Any) -> Copy:
        if snapshot.reads_lazy_values:
            return read(snapshot, value)
        snapshot.has_unread_values = True
        return Copy(value)

    return read_or_leave


def _read_items(snapshot: Snapshot, iterator: Iterator[Any]) -> Copy:
    """Reads an iterator into a list of copies.

    The encoder counts the bytes, and so ends an iterator that has no end.
    """
    items = []

    def keep_each() -> Iterator[Any]:
        for item in iterator:
            items.append(snapshot.of(item))
            yield items[-1]

    try:
        _core.encode(lazy.from_iterator(keep_each()), _roughly, max_bytes=snapshot.max_bytes)
    except _core.EncodeError as error:
        if isinstance(error.__cause__, ToolError):
            raise error.__cause__ from None
        raise
    return Copy(items)


def _roughly(value: Any) -> object:
    """Converts a value only so that its size can be counted.

    A file is not drawn yet, and a middleware may know what the encoder does not.
    """
    family = family_of(type(value))
    is_measurable = family not in (None, "file") and not hasattr(value, "__next__")
    return convert(value) if is_measurable or hasattr(value, "__pydantic_fields__") else None


def _read_rows(snapshot: Snapshot, stream: object) -> Copy:
    converter = converter_for(snapshot.link_tables_over)
    return Copy(decoded(_core.encode(stream, converter, max_bytes=snapshot.max_bytes)))
