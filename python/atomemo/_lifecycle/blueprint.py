"""The part of a `Plugin` that its host and its server read."""

from collections.abc import Callable
from typing import Any, NamedTuple

from .._features.registry import Registry
from .._transport.options import TransporterOptions
from .events import Event


class Limits(NamedTuple):
    max_concurrency: int
    max_queued: int
    max_queued_bytes: int
    shutdown_timeout: float
    processes: int | None


class Hooks:
    def __init__(self) -> None:
        self.init: list[Callable[..., Any]] = []
        self.setup: list[Callable[..., Any]] = []
        self.lifespan: Callable[..., Any] | None = None
        self.handlers: list[tuple[str | Event[Any], Callable[..., Any]]] = []


class Blueprint:
    name: str
    version: str
    registry: Registry
    _hooks: Hooks
    _limits: Limits
    _transporter: TransporterOptions
    _config_model: Any
    _has_own_lang: bool
    _stats: Callable[[], Any] | None = None
