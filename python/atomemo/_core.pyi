"""The native module. Its threads never take the GIL: they wake Python through a socket, the `bell`."""

from collections.abc import Callable, Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import Any, Literal, Self, final

__all__ = [
    "Call",
    "Column",
    "EncodeError",
    "Encoded",
    "ForkError",
    "Form",
    "HttpError",
    "HubServer",
    "InvalidParameters",
    "Keyed",
    "Link",
    "Registry",
    "Rows",
    "Tensor",
    "Transfer",
    "Upload",
    "after_fork",
    "decode",
    "encode",
    "form_names",
    "lower",
    "raise_properties",
    "version",
]

version: str

def after_fork() -> None:
    """Marks every link and server as the parent's. It runs in a forked child."""

class ForkError(RuntimeError):
    """A forked child used its parent's connection."""

class HttpError(Exception):
    """Its arguments are the reason and whether another attempt may succeed."""

class EncodeError(ValueError):
    """A value has no JSON form. The message names the path and the type."""

class InvalidParameters(ValueError):
    """Its arguments are a list of `(path, problem)` and the values that could be read, or `None`."""

# The serializer

def encode(value: object, convert: Callable[[Any], object] | None = None, root: str = "result") -> Encoded:
    """`convert` gives a substitute for a type that the core does not know, or `NotImplemented`."""

def decode(json: str) -> Any: ...

@final
class Encoded:
    """JSON that is written already. In place of each file it has the file's index between two NUL bytes."""

    def __new__(cls, json: bytes, files: Sequence[Any] = ...) -> Self: ...
    @property
    def json(self) -> bytes: ...
    @property
    def files(self) -> list[Any]: ...

@final
class Upload:
    """Stands for a file that must be uploaded before its reference can be written."""

    def __new__(cls, file: object) -> Self: ...

@final
class Column:
    """Typed values with no Python object for a cell. The constructors answer `None` for an unknown type."""

    @staticmethod
    def from_buffer(dtype: str, values: object, missing: object = None, zone: str | None = None) -> Column | None: ...
    @staticmethod
    def from_arrow(table: object) -> Column | None: ...
    @property
    def dtype(self) -> Literal["bool", "int64", "float64", "str"]: ...
    def values(self) -> bytearray: ...
    def missing(self) -> bytearray | None: ...
    def texts(self) -> list[str | None]: ...
    def __arrow_c_array__(self, requested_schema: object = None) -> tuple[object, object]: ...

@final
class Rows:
    """Is written as a list of row objects."""

    def __new__(cls, names: Sequence[object], columns: Sequence[Column | list[Any]], height: int) -> Self: ...

@final
class Keyed:
    """Is written as one object."""

    def __new__(cls, keys: Sequence[object], column: Column | list[Any]) -> Self: ...

@final
class Tensor:
    """Is written as nested lists of the column's values, in row-major order."""

    def __new__(cls, column: Column | list[Any], shape: Sequence[int]) -> Self: ...

@final
class Form:
    """Decodes parameters by a JSON Schema.

    With `scalars`, only those top-level names are checked. Without, the whole schema is, and defaults are filled in.
    A table is decoded as `(height, {name: column})`, or as `(index,)` of its first item that is no object.
    """

    def __new__(cls, schema: Mapping[str, Any], scalars: Sequence[str] | None = None) -> Self: ...
    def read(self, json: str, partial: bool = False) -> dict[str, Any]: ...

# The registry. A broken rule raises `ValueError`.

def lower(schema: Mapping[str, Any], with_expressions: bool) -> list[dict[str, Any]]: ...
def raise_properties(properties: Sequence[Mapping[str, Any]]) -> dict[str, Any]: ...
def form_names(keys: Sequence[str]) -> list[str]: ...

@final
class Registry:
    def __new__(cls, metadata: Mapping[str, Any]) -> Self: ...
    def complete(self, kind: str, definition: Mapping[str, Any]) -> dict[str, Any]: ...
    def register(self, kind: str, definition: Mapping[str, Any], handle: object) -> Any: ...
    def resolve(self, kind: str, name: str) -> Any: ...
    def handles(self, kind: str) -> list[Any]: ...
    def serialize(self) -> dict[str, Any]: ...

# The transport

@final
class Call:
    """One call from the Hub. Only its first answer counts; dropped without one, it answers `sdk:crash`."""

    @property
    def id(self) -> int: ...
    @property
    def lane(self) -> int: ...
    @property
    def event(self) -> str: ...
    @property
    def request_id(self) -> str: ...
    @property
    def is_expired(self) -> bool: ...
    def message(self) -> Any: ...
    def member(self, name: str) -> Any: ...
    def mentions(self, text: str) -> bool: ...
    def read(self, form: Form, member: str | None = None, partial: bool = False) -> dict[str, Any]: ...
    def resolve(self, value: object, convert: Callable[[Any], object]) -> Encoded | None:
        """Answers, or returns the JSON unsent if it holds files."""

    def reject(self, code: str, name: str, message: str, stack: str | None = None) -> bool:
        """Returns whether this became the answer."""

    def hold(self) -> None:
        """Keeps the call's slot past its answer, until `release`."""

    def release(self) -> None: ...

@final
class Link:
    """One channel on one socket, reconnected for as long as it lives."""

    def __new__(cls, options: Mapping[str, Any]) -> Self: ...
    @property
    def bell(self) -> int: ...
    def start(self) -> None: ...
    def set_tool(self, name: str, timeout: float | None, max_concurrency: int | None) -> int:
        """Returns the tool's lane."""

    def duplicate_socket(self) -> int | None:
        """A descriptor of the current connection, to be watched only. The caller closes it."""
    def read_if_idle(self) -> bool:
        """Reads on this thread; `take` must follow. With `False`, stop watching until the calls have ended."""
    def take(self) -> tuple[list[Call], list[tuple[Any, ...]]]:
        """The calls to start and the other events, each a name and its arguments."""

    def push(self, event: str, payload: bytes, *, this_join: bool = False, request: int | None = None) -> bool:
        """Returns whether a join is current. Without one, a push with either keyword is dropped."""

    def counts(self) -> tuple[int, int, int, int]:
        """Calls running, queued, succeeded and failed."""

    def check_process(self) -> None: ...
    def flush(self) -> None: ...
    def drain(self, timeout: float) -> None: ...
    def close(self, grace: float, patience: float) -> None:
        """Leaves within `grace` seconds, or `patience` if an answer has not been written yet."""

@final
class Transfer:
    """One HTTP exchange. `run` blocks without the GIL; `cancel` and `moved` are for other threads."""

    def __new__(cls) -> Self: ...
    def run(self, request: Mapping[str, Any]) -> tuple[int, bytes]: ...
    def cancel(self) -> None: ...
    @property
    def moved(self) -> int: ...

@final
class HubServer:
    """The local Hub's sockets and file store."""

    def __new__(cls, api_key: str, folder: str | PathLike[str], max_message_bytes: int) -> Self: ...
    @property
    def port(self) -> int: ...
    @property
    def bell(self) -> int: ...
    def take(self) -> list[tuple[str, str, str]]:
        """Topic, event and payload of each join, leave and push."""

    def push(self, topic: str, event: str, payload: bytes) -> bool: ...
    def path_of(self, res_key: str) -> Path: ...
    def sign(self, method: str, res_key: str, lifetime: float) -> str: ...
    def stop(self) -> None: ...
