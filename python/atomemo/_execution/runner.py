"""From a call to its tool's result, wherever the tool runs."""

from collections.abc import Awaitable, Callable, Hashable, Sequence
from concurrent.futures import Executor, ThreadPoolExecutor
from functools import partial
from typing import TYPE_CHECKING, Any

from .. import _core
from .._base.errors import DefinitionError
from .._base.tasks import Tasks
from .._features.context import Scope
from .._features.tools import Tool
from .._tables.options import load_pending
from .._values.file import make_portable
from .batcher import Batcher
from .local import run_here
from .outcome import Failure, Outcome, outcomes_of

if TYPE_CHECKING:
    from .remote import Workers

Handler = Callable[[_core.Call], Awaitable[object]]

THREADS_FOR_A_TOOL = 64
RETIRING_SECONDS = 30 * 60.0


def check_executor(executor: object) -> None:
    if executor is not None and executor != "process" and not isinstance(executor, Executor):
        from .backend import Cluster

        if not isinstance(executor, Cluster):
            raise DefinitionError('executor must be "process", a concurrent.futures.Executor or a DaskExecutor')


def is_remote(tool: Tool) -> bool:
    return tool.placement.executor is not None and not isinstance(tool.placement.executor, ThreadPoolExecutor)


def concurrency_limit(tool: Tool) -> int | None:
    """Left to itself, a `def` tool would get a thread for each of the plugin's slots."""
    placement = tool.placement
    if placement.max_concurrency is not None or tool.is_async or placement.executor is not None:
        return placement.max_concurrency
    return THREADS_FOR_A_TOOL * (placement.batch.max_size if placement.batch else 1)


class Runner:
    def __init__(self, scope: Scope, name: str, lifespan: Callable[..., Any] | None, processes: int | None) -> None:
        self._scope, self._name, self._lifespan, self._processes = scope, name, lifespan, processes
        self._remote_tools: dict[str, Tool] = {}
        self._workers: Workers | None = None
        self._retired: list[Workers] = []
        self._retiring = Tasks()

    def handler_for(self, tool: Tool) -> Handler:
        signature, placement = tool.signature, tool.placement
        if is_remote(tool):
            self._remote_tools[tool.name] = tool
        if tool.is_async and placement.executor is None and placement.batch is None:
            if signature is not None and signature.is_plain and not tool.selectors:
                function, form = tool.function, tool.reader.form
                return lambda call: function(**call.read(form))
            return partial(self._on_loop, tool)
        if placement.batch is None or signature is None:
            return partial(self._alone, tool)
        return partial(self._batched, tool, Batcher(placement.batch, signature.batched, partial(self._run, tool)))

    async def start(self) -> None:
        """What cannot cross to a worker fails here, before the Hub is joined."""
        if self._remote_tools:
            await self._current_workers().started

    async def close(self) -> None:
        await self._retiring.cancel()
        for workers in filter(None, [*self._retired, self._workers]):
            await workers.close(patience=0)

    async def _arguments(self, tool: Tool, call: _core.Call) -> dict[str, Any]:
        arguments, context, files = tool.bind(call, self._scope)
        for name in tool.signature.file_tables if tool.signature else ():
            if name in arguments:
                context.parameters[name] = arguments[name] = await load_pending(arguments[name], name)
        for file in files if is_remote(tool) else ():
            await make_portable(file)
        return arguments

    async def _on_loop(self, tool: Tool, call: _core.Call) -> object:
        return await tool.function(**await self._arguments(tool, call))

    async def _alone(self, tool: Tool, call: _core.Call) -> object:
        return _unwrapped((await self._run(tool, await self._arguments(tool, call), [call], None))[0])

    async def _batched(self, tool: Tool, batcher: Batcher, call: _core.Call) -> object:
        arguments = await self._arguments(tool, call)
        return _unwrapped(await batcher.submit(_batch_key(tool, call), call, arguments))

    async def _run(
        self, tool: Tool, arguments: dict[str, Any], calls: Sequence[_core.Call], batch_size: int | None
    ) -> list[Outcome]:
        if is_remote(tool):
            return await self._current_workers().run(tool, arguments, calls, batch_size)
        function = partial(tool.function, **arguments)
        finish, executor = partial(outcomes_of, batch_size=batch_size), tool.placement.executor
        return await run_here(function, finish, calls, executor if isinstance(executor, Executor) else None)

    def _current_workers(self) -> "Workers":
        from .remote import Workers

        old, tools = self._workers, self._remote_tools
        if old is not None and all(old.tools.get(name) is tool for name, tool in tools.items()):
            return old
        self._workers = Workers(dict(tools), self._lifespan, self._name, self._scope.owner.config, self._processes)
        if old is not None:
            self._retired.append(old)
            self._retiring.start(self._retire(old))
        return self._workers

    async def _retire(self, workers: "Workers") -> None:
        await workers.close(RETIRING_SECONDS)
        self._retired.remove(workers)


def _unwrapped(outcome: Outcome) -> _core.Encoded:
    if isinstance(outcome, Failure):
        raise outcome
    return outcome


def _batch_key(tool: Tool, call: _core.Call) -> Hashable:
    """The function gets one value of each parameter that is not a list, so these must be the same, as must the user."""
    assert tool.signature is not None
    batched = {tool.signature.keys[name] for name in tool.signature.batched}
    shared = [(key, item["name"]) for key, item in tool.reader.properties.items() if key not in batched]
    parameters = (call.member("parameters") if shared else None) or {}
    context = call.member("context")
    organization = context.get("organization_id") if isinstance(context, dict) else None
    values = [parameters.get(name, parameters.get(key)) for key, name in shared]
    return _core.encode([organization, call.member("credentials") or None, values]).json
