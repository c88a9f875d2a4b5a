"""What a running plugin asks of its door."""

import asyncio
import math
from abc import ABC, abstractmethod
from collections.abc import Callable

from .. import _core
from .._base.state import PluginState
from .._features.context import Environment, SharedState
from .._features.feature import Feature
from .._lifecycle.blueprint import PluginBase
from .._pipeline.pipeline import Pipeline

HealthReport = Callable[[], tuple[bool, str]]
"""Returns whether the process is ready, and its plugins' figures as JSON. Any thread may call it."""


class Door(ABC):
    """Brings calls to a running plugin. Its methods are called in the order in which they stand here."""

    sends_stacks = False
    """Whether an error may carry its traceback to the caller."""

    longest_drain = math.inf
    """The seconds for which anyone may still be waiting for an answer, once no more calls are taken."""

    async def check(self) -> None:  # noqa: B027
        """Raises if the plugin cannot be served here. None of its hooks has run yet."""

    @abstractmethod
    def attach(self, dispatcher: _core.Dispatcher, module: SharedState) -> Environment:
        """Prepares to send calls to `dispatcher`, and returns what their `Context` is made of."""

    @abstractmethod
    async def open(self, pipeline: Pipeline) -> None:
        """Opens the door, and returns once calls can come in."""

    async def wait(self) -> None:
        """Returns when no more calls will come, or raises if that is a failure."""
        await asyncio.Future()

    def check_change(self, feature: Feature) -> None:  # noqa: B027
        """Raises `DefinitionError` if the feature cannot be added while the plugin serves."""

    def changed(self, feature: Feature) -> None:  # noqa: B027
        """Takes note that a feature has been added or replaced."""

    def announce_end(self) -> None:  # noqa: B027
        """Tell callers that the plugin is about to stop. A signal handler may call it."""

    @abstractmethod
    async def close(self, patience: float) -> None:
        """Closes the door. Answers that are on their way get `patience` seconds."""

    @property
    @abstractmethod
    def is_connected(self) -> bool: ...

    @property
    def reconnects(self) -> int:
        return 0


class DoorMaker(ABC):
    """Gives each plugin of a server its door."""

    wants_probes = False
    """Whether ATOMEMO_HEALTH_ADDRESS applies."""

    @abstractmethod
    async def door_for(self, plugin: PluginBase, state: PluginState, report_health: HealthReport) -> Door: ...

    async def close(self) -> None:  # noqa: B027
        """Frees what the doors shared, once every one has closed."""
