"""What a `Plugin` holds for its host and its server to read."""

from collections.abc import Callable
from dataclasses import dataclass, field
from types import ModuleType
from typing import Any, NamedTuple

from .._features.catalog import Catalog
from .._features.registry import Registry
from .._pipeline.middleware import Middleware
from .._pipeline.pipeline import Limits
from .._transport.options import TransporterOptions
from .events import Event


class EventHandler(NamedTuple):
    event: str | Event[Any]
    function: Callable[..., Any]


@dataclass
class Blueprint:
    catalog: Catalog
    limits: Limits
    transporter: TransporterOptions
    config_model: Any
    init_hooks: list[Callable[..., Any]] = field(default_factory=list)
    setup_hooks: list[Callable[..., Any]] = field(default_factory=list)
    lifespan: Callable[..., Any] | None = None
    event_handlers: list[EventHandler] = field(default_factory=list)
    middleware: list[Middleware] = field(default_factory=list)
    modules: dict[str, ModuleType] = field(default_factory=dict)
    """The author's modules that the loader ran for it. Another plugin's may have taken their place in `sys.modules`."""
    target: str | None = None
    """The path of the file or module that a command has loaded it from."""
    stats: Callable[[], Any] | None = None
    """Set while the plugin serves."""


class PluginBase:
    """A `Plugin`, as the packages below it know one."""

    name: str
    version: str
    registry: Registry

    def __init__(self, name: str, version: str, blueprint: Blueprint) -> None:
        self.name = name
        self.version = version
        self.registry = Registry(blueprint.catalog)
        self._blueprint = blueprint


def blueprint_of(plugin: PluginBase) -> Blueprint:
    return plugin._blueprint
