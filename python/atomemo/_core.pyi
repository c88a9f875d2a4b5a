"""The native module. Its threads never take the GIL: they wake Python through a socket."""

from collections.abc import Callable, Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import Any, Literal, NotRequired, Self, TypedDict, final, type_check_only

__all__ = [
    "ArrowTable",
    "Binder",
    "Call",
    "Column",
    "ColumnTable",
    "ColumnTyper",
    "CompiledSchema",
    "DamagedArrow",
    "Dispatcher",
    "EncodeError",
    "Encoded",
    "ForkError",
    "Gateway",
    "HttpError",
    "HttpResponse",
    "HubServer",
    "InvalidParameters",
    "Keyed",
    "Lazy",
    "Link",
    "Memory",
    "NetworkError",
    "NotRows",
    "ProbeServer",
    "Registry",
    "State",
    "Stream",
    "TableWriter",
    "Tensor",
    "TooHeavy",
    "Transfer",
    "Unreadable",
    "UnusualArrow",
    "Upload",
    "after_fork",
    "cells_between",
    "check_values",
    "decode",
    "encode",
    "end_with_process",
    "form_names",
    "form_values",
    "http_routes",
    "loosely",
    "lower",
    "mend_properties",
    "raise_properties",
    "read_table",
    "snapshot",
    "version",
]

version: str

def after_fork() -> None:
    """Marks every link and server as the parent's. It runs in a forked child."""

def end_with_process(parent_id: int) -> None:
    """Kills this process when its parent is gone, also while a thread keeps the GIL."""

class ForkError(RuntimeError):
    """A forked child used its parent's connection."""

class HttpError(Exception):
    """An exchange failed."""

class NetworkError(HttpError):
    """An exchange failed, and another attempt may succeed."""

class EncodeError(ValueError):
    """A value has no JSON form. The message names the path and the type."""

class TooHeavy(Exception):
    """Encoding this would hold up the event loop. A converter may raise it too."""

class InvalidParameters(ValueError):
    problems: list[tuple[str, str]]
    """Each a path and what is wrong there."""
    values: dict[str, Any] | None
    """What could be read."""

# The serializer

def encode(
    value: object,
    convert: Callable[[Any], object] | None = None,
    root: str = "result",
    *,
    max_bytes: int | None = None,
    only_if_light: bool = False,
) -> Encoded:
    """Write a value as JSON. `convert` gives a substitute for a type that the core does not know, or `NotImplemented`.

    `max_bytes` is the limit of the door that the result is for.
    """

def snapshot(value: object, copier_for: Callable[[type], Callable[[Any], object] | None]) -> Any:
    """Copies dicts, lists and tuples at any depth. A copier returns a shallow copy and the containers in it."""

def decode(json: str) -> Any: ...

@final
class Encoded:
    """JSON that is written already. In place of each file it has the file's index between two NUL bytes."""

    def __new__(cls, json: bytes, files: Sequence[Any] = ...) -> Self: ...
    @property
    def json(self) -> bytes: ...
    @property
    def files(self) -> list[Any]: ...
    def __getnewargs__(self) -> tuple[bytes, list[Any]]: ...

@final
class Upload:
    """Stands for a file that must be uploaded before its reference can be written."""

    def __new__(cls, file: object) -> Self: ...

@final
class Lazy:
    """Stands for what `compute` returns when it is told the limit in bytes. An iterator is written as a list.

    `compute` raises `OverflowError` for a value that cannot fit.
    """

    def __new__(cls, compute: Callable[[int], object]) -> Self: ...

@final
class Stream:
    """Reads anything that has `__arrow_c_stream__`."""

    def __new__(cls, table: object) -> Self: ...
    def read(self, least_rows: int, max_bytes: int) -> ColumnTable:
        """Whole batches, with fewer rows only at the end. Past `max_bytes` it raises `OverflowError`."""

@final
class Memory:
    """Bytes of the core, offered through the buffer protocol. The constructor makes writable zeros."""

    def __new__(cls, size: int) -> Self: ...
    def __len__(self) -> int: ...
    @type_check_only  # Python 3.11 has the protocol, but no such method.
    def __buffer__(self, flags: int, /) -> memoryview: ...

@final
class Column:
    """Typed values with no Python object for a cell. The constructors answer `None` for an unknown type."""

    @staticmethod
    def from_buffer(
        dtype: str, values: object, missing: object = None, zone: str | None = None, borrow: bool = False
    ) -> Column | None: ...
    @staticmethod
    def from_arrow(table: object) -> Column | None: ...
    @staticmethod
    def from_codes(codes: Column, categories: Column, is_ordered: bool) -> Column: ...
    @staticmethod
    def pack(columns: Sequence[Column]) -> bytes:
        """Return columns from one of the core's readers as bytes, for their way to another process."""

    @staticmethod
    def unpack(packed: bytes) -> list[Column]: ...
    @staticmethod
    def from_objects(cells: Sequence[object]) -> Column | None:
        """Make a column, or return `None` unless one type holds every cell without loss."""

    def with_pandas_dtype(self, dtype: str) -> Column: ...
    @property
    def pandas_dtype(self) -> str | None:
        """What `with_pandas_dtype` said, perhaps in another process. An upload can say anything."""

    @property
    def dtype(self) -> str:
        """NumPy's name, or else "str", "date", "date64", "time", "decimal", "category", "json", "object" or "null"."""

    @property
    def zone(self) -> str | None: ...
    @property
    def is_ordered(self) -> bool: ...
    @property
    def is_from_core(self) -> bool:
        """Whether one of our readers chose its type."""

    @property
    def suits_polars(self) -> bool: ...
    def __len__(self) -> int: ...
    def values(self) -> bytearray | Memory:
        """Return the bytes of the values.

        The caller may change them. They are a copy, unless the column was read from Arrow into memory of its own.
        """

    def missing(self) -> bytearray | None: ...
    def objects(self) -> list[Any]: ...
    def codes_and_categories(self) -> tuple[Column, Column]: ...
    def head(self, rows: int) -> Column: ...
    def in_utc(self) -> Column: ...
    def __arrow_c_array__(self, requested_schema: object = None) -> tuple[object, object]: ...

class DamagedArrow(ValueError): ...
class UnusualArrow(DamagedArrow): ...

@final
class ArrowTable:
    """A whole table in Arrow's form. The constructor raises `EncodeError` for one that has none."""

    def __new__(cls, rows: ColumnTable, convert: Callable[[Any], object]) -> Self: ...
    @staticmethod
    def read(content: Memory | bytes | str, *, is_trusted: bool) -> ArrowTable:
        """Validates Arrow in place. A path is mapped, so its file must never change.

        It raises `DamagedArrow`, or `UnusualArrow` for what only a library can read, such as compressed Arrow.
        """

    @property
    def names(self) -> list[str]: ...
    @property
    def height(self) -> int: ...
    @property
    def is_ours(self) -> bool:
        """Whether it says that this package wrote it. Anyone can say so."""

    def unpacked_bytes(self) -> int:
        """Return its size if no two cells shared their text."""

    def rows(self) -> ColumnTable: ...
    def first_rows(self, max_rows: int, max_bytes: int) -> bytes:
        """Return the first rows as JSON."""

    def write(self, path: str) -> None: ...
    def stream_parts(self) -> list[Memory]: ...

@final
class ColumnTable:
    """A table that is held as columns, and written as a list of row objects."""

    def __new__(cls, names: Sequence[object], columns: Sequence[Column | list[Any]], height: int) -> Self: ...
    @property
    def names(self) -> list[Any]: ...
    @property
    def columns(self) -> list[Column | list[Any]]: ...
    @property
    def height(self) -> int: ...

@final
class NotRows:
    """What is decoded for a table that has an item other than an object."""

    @property
    def index(self) -> int: ...

@final
class Keyed:
    """Keys and values that are written as one object."""

    def __new__(cls, keys: Sequence[object], column: Column | list[Any]) -> Self: ...

@final
class Tensor:
    """An array that is written as nested lists of the column's values, in row-major order."""

    def __new__(cls, column: Column | list[Any], shape: Sequence[int]) -> Self: ...

@final
class CompiledSchema:
    """Decodes parameters by a JSON Schema.

    With `scalars`, only those top-level names are checked. Without, the whole schema is, and defaults are filled in.
    A table is decoded as `ColumnTable` or `NotRows`.
    """

    def __new__(
        cls,
        schema: Mapping[str, Any],
        scalars: Sequence[str] | None = None,
        marked: Sequence[Mapping[str, Any]] | None = None,
    ) -> Self: ...
    def read(self, json: str, partial: bool = False) -> dict[str, Any]: ...

# Tables

class Unreadable(ValueError):
    """The table reader has refused a file.

    Its arguments are the problem, and a list of remedies as pairs of an option and its purpose.
    """

@type_check_only
class Reading(TypedDict, total=False):
    """What the table reader has made of a file.

    It has one of `rows`, `columnar` and `undecoded`. The last two are the content after any decompression.
    """

    found: str
    notices: list[str]
    decimal: str | None
    separator: str | None
    has_header: bool | None
    rows: ColumnTable
    columnar: bytes
    undecoded: bytes

def read_table(
    content: bytes | Memory, options: Mapping[str, Any], count_bytes: Callable[[int], None], *, is_for_one_table: bool
) -> Reading:
    """Read a table from a file's content.

    The options are those of `src/tables/options.rs`. It does not hold the GIL.
    """

@type_check_only
class TypedColumn(TypedDict, total=False):
    """What a `ColumnTyper` has made of a column.

    It has `column`, or else the first faults by row, and the count of all.
    """

    column: Column | list[int | None]
    faults: list[tuple[int, str]]
    fault_count: int
    settled_by: str | None
    """The option of `FromFile` that would settle some of the faults."""

@final
class ColumnTyper:
    """Gives a column the type and the constraints of a field, which `src/tables/typed/field.rs` describes."""

    def __new__(cls, field: Mapping[str, Any], height: int) -> Self: ...
    def add(self, cells: Column | Encoded | int) -> None:
        """Add a piece of the column. `cells` may be a JSON array, or the height of a table that lacks them."""

    def finish(self) -> TypedColumn: ...

def cells_between(column: Column, start: int, stop: int) -> list[Any]:
    """Return the cells as JSON has them, but for bytes and infinities."""

def loosely(name: str) -> str:
    """Return a name without its case, spaces, `_` and `-`."""

@final
class TableWriter:
    """Writes a table as a file. The plan is in `src/tables/write.rs`."""

    def __new__(cls, plan: Mapping[str, Any]) -> Self: ...
    def write(self, json: bytes, meanings: list[str]) -> None: ...
    def finish(self) -> None: ...

# The registry. A broken rule raises `ValueError`.

@type_check_only
class Lowered(TypedDict):
    properties: list[Any]
    marked: list[Any]
    """The properties, with the marks that show which hold JSON text and which were renamed."""
    warnings: list[str]

def lower(schema: Mapping[str, Any], with_expressions: bool) -> Lowered: ...
def mend_properties(properties: Sequence[Mapping[str, Any]]) -> Lowered: ...
def check_values(properties: Sequence[Mapping[str, Any]], values: object) -> dict[str, Any]:
    """The Hub's check. It returns what the Hub passes on, or raises `InvalidParameters`."""

def form_values(marked: Sequence[Mapping[str, Any]], values: Mapping[str, Any]) -> dict[str, Any]:
    """What a form would send for plain values."""

def raise_properties(properties: Sequence[Mapping[str, Any]]) -> dict[str, Any]: ...
def form_names(keys: Sequence[str]) -> list[str]: ...

@final
class Registry:
    def __new__(cls, metadata: Mapping[str, Any]) -> Self: ...
    def complete(self, kind: str, definition: Mapping[str, Any]) -> dict[str, Any]: ...
    def register(self, kind: str, definition: Mapping[str, Any], handle: object) -> Any: ...
    def metadata_warnings(self) -> list[str]:
        """Lists what the vendor's validators would refuse in the plugin's metadata."""

    def feature_warnings(self, kind: str, definition: Mapping[str, Any]) -> list[str]:
        """Lists what the vendor's validators would refuse in a completed definition."""

    def resolve(self, kind: str, name: str) -> Any: ...
    def handles(self, kind: str) -> list[Any]: ...
    def serialize(self) -> dict[str, Any]: ...

# Calls

@type_check_only
class DispatcherLimits(TypedDict):
    max_concurrency: int
    max_queued: int
    max_queued_bytes: int
    max_bytes_in_flight: int

@type_check_only
class LaneOptions(TypedDict):
    lane: int
    """A small number of the caller's choice, which comes back with each call."""
    event: str
    is_for_thread: bool
    tool_name: NotRequired[str]
    timeout: NotRequired[float | None]
    max_concurrency: NotRequired[int | None]

@type_check_only
class Counts(TypedDict):
    running: int
    queued: int
    bytes_in_flight: int
    succeeded: int
    failed: int

@type_check_only
class Notice(TypedDict):
    """ "cancel" has `call_id`, "oversized" a `message`, and "failed" three keys for an error of the core's own."""

    kind: Literal["cancel", "failed", "oversized", "drained"]
    call_id: int
    request_id: str
    code: str
    message: str

@final
class Dispatcher:
    """Admits the calls of every door, keeps their deadlines, and grants each one answer."""

    def __new__(cls, limits: DispatcherLimits) -> Self: ...
    @property
    def wake_descriptor(self) -> int:
        """A socket that becomes readable when there is something to `take`. The caller owns it."""

    def set_lane(self, options: LaneOptions) -> None: ...
    def take(self, on_notice: Callable[[Notice], object]) -> list[Call]:
        """The calls for the event loop."""

    def next_thread_call(self, is_new_thread: bool) -> Call | None:
        """Waits without the GIL. With `None`, this thread is not needed any more."""

    def claim_new_thread(self) -> bool:
        """Whether the caller must start a thread, because none would be left to take the next call."""

    def forgo_new_thread(self) -> None: ...
    def flush(self) -> None: ...
    def counts(self) -> Counts: ...
    def cancel(self, request_id: str) -> None: ...
    def is_in_forked_child(self) -> bool: ...
    def drain(self, timeout: float) -> None: ...
    def close(self) -> None: ...

@final
class Binder:
    """Binds the usual calls of one tool."""

    def __new__(cls, plan: object) -> Self:
        """Make the binder of a `BindingPlan`."""

    def bind(self, call: Call, context: object) -> dict[str, Any] | None:
        """Does what `Tool.bind` does. It returns `None`, and has validated nothing, for a call that is not usual."""

@final
class Call:
    """One call from any door. Only its first answer counts. Dropped without one, it answers `sdk:crash`."""

    @property
    def id(self) -> int: ...
    @property
    def lane(self) -> int: ...
    @property
    def event(self) -> str: ...
    @property
    def request_id(self) -> str: ...
    @property
    def size(self) -> int: ...
    @property
    def is_from_hub(self) -> bool: ...
    @property
    def id_for_log(self) -> str: ...
    @property
    def organization_id(self) -> str | None: ...
    @property
    def max_result_bytes(self) -> int: ...
    @property
    def link_tables_over(self) -> int | None:
        """How many bytes of JSON the result's tables may have together before they become links."""

    @property
    def is_expired(self) -> bool: ...
    @property
    def is_usual(self) -> bool:
        """Whether it can begin with no more ado: it is in time, has no `door_notices` and need not be put back."""

    @property
    def is_answered(self) -> bool: ...
    @property
    def door_notices(self) -> list[str]:
        """What the call's door has to tell the caller. They are not yet masked, and go out only by `add_notice`."""

    @property
    def is_cancelled(self) -> bool:
        """Whether the core has answered it by itself, as it does at the deadline or when the caller has gone."""

    def message(self) -> Any: ...
    def member(self, name: str) -> Any: ...
    def mentions(self, text: str) -> bool: ...
    def read(self, form: CompiledSchema, member: str = "parameters", partial: bool = False) -> dict[str, Any]: ...
    def read_credential(self, form: CompiledSchema, name: str, instance_id: str | None) -> dict[str, Any] | None: ...
    def resolve(self, value: object, convert: Callable[[Any], object], only_if_light: bool = False) -> Encoded | None:
        """Answers, or returns the JSON unsent if it holds files."""

    def reject(self, code: str, name: str, message: str, stack: str | None = None, is_deliberate: bool = False) -> bool:
        """Returns whether this became the answer."""

    def add_notice(self, text: str) -> None:
        """Add a notice for the caller. It goes out with the answer. Repeats, and all but the first 20, are dropped."""

    def show_progress(self, progress: Mapping[str, object]) -> None:
        """Hands it to the call's door."""

    def put_back(self) -> bool:
        """Asked just before the work begins. If true, the call waits for memory, and comes again as a new object."""

    def count_bytes(self, size: int) -> str | None:
        """Counts them against the budget until the call ends, or returns why it cannot."""

    def keep_files(self, size: int) -> None:
        """Counts the files that the call has made and still has, `size` bytes in all, until it ends."""

    def give_back_bytes(self, size: int) -> None: ...
    def mark_turned_away(self) -> None:
        """Notes that the call is about to fail for a passing cause, before its tool has run."""

    def begin_turn(self) -> None:
        """Blocks a thread that the loop has given this call, while more threads would not help its tool."""

    def end_turn(self) -> None: ...
    def hold(self) -> None:
        """Keeps the call's slot past its answer, until `release`."""

    def release(self) -> None: ...

# The HTTP and MCP doors

@type_check_only
class WantedFolder(TypedDict):
    origin: Literal["setting", "default", "temporary"]
    path: NotRequired[str]

@type_check_only
class StateOptions(TypedDict):
    plugin_name: str
    siblings_folder: str | None
    folder: WantedFolder
    secret_keys: list[str]

@type_check_only
class LogLine(TypedDict):
    level: int
    message: str
    fields: str | None
    """A JSON object, for a line of the access log."""

@final
class State:
    """A plugin's state folder, its keys, and what the core's threads have for the log."""

    def __new__(cls, options: StateOptions) -> State: ...
    @property
    def wake_descriptor(self) -> int:
        """Becomes readable when there are lines. The caller owns it."""

    def keys(self, purpose: Literal["links", "saved_objects", "jobs"]) -> list[bytes]: ...
    def measure(self, dispatcher: Dispatcher) -> None:
        """Adds its figures to the plugin's metrics."""

    def take_log(self) -> list[LogLine]: ...
    def close(self) -> None:
        """Removes the folder if it is a temporary one."""

@type_check_only
class GatewayLimits(TypedDict):
    max_body_bytes: int
    max_upload_bytes: int
    max_result_bytes: int
    agent_result_bytes: int

@type_check_only
class StoreOptions(TypedDict):
    location: str | None
    first_token: str
    organizations: int
    lifetime_seconds: int
    max_bytes: int

@type_check_only
class FileToStore(TypedDict):
    filename: str
    mime_type: str
    kind: Literal["file", "table", "upload", "saved"]
    lifetime_seconds: float | None

@type_check_only
class HttpRoute(TypedDict):
    method: str
    path: str
    access: Literal["open", "guarded", "operator"]
    endpoint: str

def http_routes() -> list[HttpRoute]: ...

@type_check_only
class Token(TypedDict):
    text: str
    organization: str | None

@type_check_only
class Port(TypedDict):
    address: str
    is_shared: bool

@type_check_only
class ListenOptions(TypedDict):
    port: Port
    cors_origins: list[str]
    tokens: list[Token]
    public_url: str | None

@type_check_only
class JobOptions(TypedDict):
    plugin: str
    is_for_stdio: bool
    database_url: str | None
    lease_seconds: int
    max_kept_bytes: int
    webhook_secrets: dict[str, str]
    """By organisation, which is empty for none."""
    callback_hosts: list[str]

@final
class Gateway:
    """The HTTP and MCP doors, with their files and jobs.

    Making one, moving a file and closing all block, without the GIL. They raise `OSError`.
    """

    def __new__(cls, limits: GatewayLimits, state: State, store: StoreOptions, jobs: JobOptions) -> Gateway:
        """Open the store and prepare the jobs. Raises `ValueError` for a wrong setting of jobs."""

    def listen(self, options: ListenOptions, report_health: Callable[[], tuple[bool, str]]) -> str:
        """Returns its URL. Calls are refused until `publish`."""

    def log_access(self) -> None: ...
    def announce_end(self) -> None:
        """Close each connection after its answer, from now on."""

    def serve_streams(self, input: int, output: int) -> int:
        """Returns a descriptor that becomes readable when the input has ended."""

    def publish(self, dispatcher: Dispatcher | None, offer: bytes) -> None:
        """Give callers the tools. Without a dispatcher, MCP clients can read the offer, and their calls wait."""

    def put_file(self, file: FileToStore, body: bytes | str, call: Call | None) -> str:
        """Keeps bytes, or the file at a path, and returns the address. It is not evicted before `call` ends."""

    def hold_file(self, address: str, call: Call | None) -> None:
        """Keeps a stored file until `call` ends, and raises if it is gone."""

    def kind_of_file(self, address: str) -> str | None:
        """What the address's signature says that the file is, or `None` if it has no valid one."""

    def arrow_in_file(self, address: str) -> Memory | None:
        """The file in memory that is the caller's own, or `None` if it is not Arrow."""

    def has_given_out(self, address: str, call: Call | None) -> bool:
        """Tell whether this server has given out an address.

        Raises `ValueError` for an address of this server that has expired or is forged.
        """

    def get_file(
        self, address: str, save_to: str | None, max_bytes: int | None, take_piece: Callable[[bytes], None]
    ) -> bytes:
        """Fetch a stored file. `take_piece` is given the start of a large file, and the result is the rest."""

    @staticmethod
    def percent_decoded(text: str) -> bytes: ...
    def close(self, patience: float) -> None: ...

@final
class ProbeServer:
    def __new__(cls) -> ProbeServer: ...
    def show_metrics_of(self, state: State) -> None: ...
    def listen(self, port: Port, report_health: Callable[[], tuple[bool, str]]) -> str:
        """Begin to answer, and return the URL."""

    def close(self) -> None: ...

# The Hub's door

@type_check_only
class LinkOptions(TypedDict):
    url: str
    topic: str
    heartbeat_interval: float
    join_timeout: float
    connect_timeout: float
    max_inbound_bytes: int
    max_outbound_bytes: int
    trace_inbound: bool
    trace_outbound: bool

@type_check_only
class MessageEvent(TypedDict):
    kind: Literal["message"]
    event: str
    payload: str

@type_check_only
class LinkEvent(TypedDict):
    """Something that has happened to the connection.

    Each kind has the keys of its variant in `src/transport/state.rs`.
    """

    kind: Literal[
        "opened",
        "closed",
        "error",
        "key_refused",
        "joined",
        "left",
        "crashed",
        "repeats_dropped",
        "reply",
        "message",
        "traced",
        "finished",
    ]
    code: int
    reason: str
    established: int
    answers: int
    request: int
    payload: str
    is_inbound: bool
    text: str
    lost_calls: int

@final
class Link:
    """One channel on one socket, reconnected for as long as it lives. With a dispatcher, calls go there."""

    def __new__(cls, options: LinkOptions, dispatcher: Dispatcher | None) -> Self: ...
    @property
    def wake_descriptor(self) -> int: ...
    def start(self) -> None: ...
    def duplicate_socket(self) -> int | None:
        """A descriptor of the current connection, to be watched only. The caller closes it."""

    def read_if_idle(self) -> bool:
        """Reads on this thread, and the dispatcher's `take` must follow. With `False`, stop watching for now."""

    def take_socket_back(self) -> None:
        """Have the core read again, when the event loop stops watching."""

    def take(self) -> list[LinkEvent]: ...
    def push(self, event: str, payload: bytes, *, this_join: bool = False, request: int | None = None) -> bool:
        """Returns whether a join is current. Without one, a push with either keyword is dropped."""

    def check_process(self) -> None: ...
    def reconnect(self, url: str) -> None:
        """One of the two replies to "key_refused"."""

    def give_up(self, reason: str) -> None: ...
    def close(self, grace: float, patience: float) -> None:
        """Leaves within `grace` seconds, or `patience` while an answer is on its way."""

# HTTP

@type_check_only
class TransferOptions(TypedDict):
    method: str
    url: str
    headers: dict[str, str]
    max_bytes: int | None
    stall_timeout: float
    trusted_hosts: list[str] | None

@final
class HttpResponse:
    @property
    def status(self) -> int: ...
    @property
    def body(self) -> bytes: ...
    @property
    def retry_after(self) -> str | None: ...

@final
class Transfer:
    """One HTTP exchange. `run` blocks without the GIL; `cancel` and `moved` are for other threads."""

    def __new__(cls) -> Self: ...
    def run(
        self,
        options: TransferOptions,
        body: bytes | str | None,
        save_to: str | None,
        take_piece: Callable[[bytes], None],
    ) -> HttpResponse:
        """Make the exchange.

        `take_piece` is given the start of a large response, and the response's `body` is the rest.
        """

    def cancel(self) -> None: ...
    @property
    def moved(self) -> int: ...

@type_check_only
class Push(TypedDict):
    topic: str
    event: str
    payload: str

@final
class HubServer:
    """The local Hub's sockets and file store."""

    def __new__(cls, api_key: str, folder: str | PathLike[str], max_message_bytes: int) -> Self: ...
    @property
    def port(self) -> int: ...
    @property
    def wake_descriptor(self) -> int: ...
    def take(self) -> list[Push]: ...
    def push(self, topic: str, event: str, payload: bytes) -> bool: ...
    def path_of(self, res_key: str) -> Path: ...
    def sign(self, method: str, res_key: str, lifetime: float) -> str: ...
    def stop(self) -> None: ...
