"""What a plugin's hooks receive."""

import asyncio
from collections.abc import Callable, Coroutine, Sequence
from typing import Any, TypeVar

from .._base.log import report
from .._base.tasks import Tasks, harmlessly
from .capabilities import Capabilities
from .events import Events

T = TypeVar("T")


class Providers:
    def __init__(self, providers: Sequence[Any]) -> None:
        self._providers = tuple(providers)

    async def list(self) -> list[Any]:
        """What the host was given as `PluginHost(providers=...)`."""
        return list(self._providers)


class Module:
    """A running plugin, as its hooks see it."""

    is_worker = False
    """True in a lifespan that runs in an executor's worker, where only `name`, `state` and `config` exist."""

    def __init__(self, name: str, events: Events, capabilities: Capabilities, providers: Providers) -> None:
        self.name = name
        self.events = events
        self.capabilities = capabilities
        self.providers = providers
        self.state: Any = {}
        """`ctx.state` in tools: a dict, or what the lifespan yields."""
        self.config: Any = None
        """The current configuration: an instance of `Plugin(config=...)`, else a dict, else `None`."""
        self._tasks = Tasks()
        self._cleanups: list[Callable[[], object]] = []

    def create_task(self, coroutine: Coroutine[Any, Any, T]) -> "asyncio.Task[T]":
        """Runs in the background until the plugin stops. An exception is logged.

        Args:
            coroutine: The work.
        """
        task = self._tasks.start(coroutine)
        task.add_done_callback(self._report)
        return task

    def add_cleanup(self, cleanup: Callable[[], object]) -> Callable[[], object]:
        """Runs a function when the plugin stops or fails, the latest first. It works as a decorator.

        Args:
            cleanup: Sync or async, with no arguments.
        """
        self._cleanups.append(cleanup)
        return cleanup

    def _report(self, task: "asyncio.Task[Any]") -> None:
        if not task.cancelled() and (error := task.exception()) is not None:
            report(f"A background task of {self.name} raised an exception", error)

    async def _clean_up(self) -> None:
        self.capabilities._withdraw_all()
        await self._tasks.cancel()
        while self._cleanups:
            await harmlessly(f"A clean-up of {self.name}", self._cleanups.pop())
        self.capabilities._withdraw_all()
