"""The tools of a running plugin that run in workers."""

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

from .. import _core
from .._base.tasks import Tasks
from .._features.context import SharedState
from .._features.tools import Tool
from .outcome import Outcome

if TYPE_CHECKING:
    from .workers.fleet import Fleet

RETIRING_SECONDS = 30 * 60.0


class RemoteTools:
    """Runs tools in workers.

    A fleet holds one version of the tools. When a notebook changes one, a new fleet takes over.
    """

    def __init__(
        self,
        plugin_name: str,
        lifespan: Callable[..., Any] | None,
        module: SharedState,
        processes: int | None,
        max_shared_bytes: int,
    ) -> None:
        self._plugin_name = plugin_name
        self._lifespan = lifespan
        self._module = module
        self._processes = processes
        self._max_shared_bytes = max_shared_bytes
        self._tools: dict[str, Tool] = {}
        self._fleet: Fleet | None = None
        self._retired: list[Fleet] = []
        self._retiring = Tasks()

    def set_tool(self, tool: Tool) -> None:
        self._tools[tool.name] = tool

    async def start(self) -> None:
        if self._tools:
            await self._current_fleet().started

    async def run(self, tool: Tool, arguments: dict[str, Any], calls: Sequence[_core.Call]) -> list[Outcome]:
        return await self._current_fleet().run(tool, arguments, calls)

    async def close(self) -> None:
        await self._retiring.cancel()
        fleets = [*self._retired, self._fleet]
        self._retired = []
        self._fleet = None
        for fleet in filter(None, fleets):
            await fleet.close(patience=0)

    def _current_fleet(self) -> "Fleet":
        from .workers.fleet import Fleet  # Workers are slow to import, and most plugins have none.

        old = self._fleet
        if old is not None and all(old.tools.get(name) is tool for name, tool in self._tools.items()):
            return old
        self._fleet = Fleet(
            dict(self._tools),
            self._lifespan,
            self._plugin_name,
            self._module.config,
            self._processes,
            self._max_shared_bytes,
        )
        if old is not None:
            self._retired.append(old)
            self._retiring.start(self._retire(old))
        return self._fleet

    async def _retire(self, fleet: "Fleet") -> None:
        await fleet.close(RETIRING_SECONDS)
        self._retired.remove(fleet)
