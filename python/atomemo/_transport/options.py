"""What an author can set about the connection, and what the callbacks receive."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

from .._base.errors import ConfigError, TransportError
from .._base.secrets import mask


class CloseEvent(NamedTuple):
    code: int
    reason: str


class Message(NamedTuple):
    topic: str
    event: str
    payload: Any

    def __repr__(self) -> str:
        return f"Message(topic={self.topic!r}, event={self.event!r})"


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class TransporterOptions:
    """The connection's settings. The callbacks are sync or async.

    Args:
        url: The Hub's address; by default `HUB_WS_URL`.
        mode: "debug" or "release"; by default `HUB_MODE`.
        api_key: The debug key; by default `HUB_DEBUG_API_KEY`.
        heartbeat_interval_ms: The time between two heartbeats.
        join_timeout_ms: How long a join may take.
        connect_timeout_ms: How long connecting may take.
        max_inbound_bytes: The largest call, through any door.
        max_outbound_bytes: The largest answer to the Hub.
        on_open: Is called when the socket has opened.
        on_close: Gets an event with `code` and `reason`.
        on_error: Gets the error, the transport's name and the number of connections so far.
        on_message: Gets each message, which has `topic`, `event` and `payload`.
    """

    url: str | None = None
    mode: Literal["debug", "release"] | None = None
    api_key: str | None = field(default=None, repr=False)
    heartbeat_interval_ms: float = 30_000
    join_timeout_ms: float = 10_000
    connect_timeout_ms: float = 10_000
    max_inbound_bytes: int = 64 << 20
    max_outbound_bytes: int = 7_999_986
    on_open: Callable[[], object] | None = None
    on_close: Callable[[CloseEvent], object] | None = None
    on_error: Callable[[TransportError, str, int], object] | None = None
    on_message: Callable[[Message], object] | None = None

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            if name.endswith("_ms") and not (isinstance(value, int | float) and 1 <= value <= 1e12):
                raise ConfigError(f"{name} must be a number of milliseconds, at least 1, not {value!r}")
            if name.endswith("_bytes") and not (isinstance(value, int) and 1024 <= value < 1 << 60):
                raise ConfigError(f"{name} must be a whole number of bytes, at least 1024, not {value!r}")
            if name.startswith("on_") and value is not None and not callable(value):
                raise ConfigError(f"{name} must be a function")

    def __repr__(self) -> str:
        shown = (f"{name}={value!r}" for name, value in vars(self).items() if value is not None and name != "api_key")
        return mask(f"TransporterOptions({', '.join(shown)})")
