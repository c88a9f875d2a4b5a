"""From a call to its tool's result: binding, middleware, and the place where the tool runs."""

import contextvars
import math
from collections.abc import Awaitable, Callable, Hashable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

from .. import _core
from .._base.call_scope import Audience, CallScope
from .._base.errors import ToolError
from .._base.threads import in_thread, submit
from .._features.context import Context, Environment, context_in, for_batch
from .._features.forms.column_choices import check_columns
from .._features.outputs.result_check import with_tables_checked
from .._features.tools import Tool
from .._tables.pending import TablesToFetch, load_pending
from .._values.file import File, make_portable
from .._values.results import convert_revealing, decoded
from .batches import Batcher, Splitter
from .finish import Finish
from .holding import wait_holding
from .in_process import run_in_process
from .middleware import Middleware, ToolCall, chain
from .outcome import Failure, Outcome

THREADS_FOR_A_TOOL = 64
RunRemotely = Callable[[Tool, dict[str, Any], Sequence[_core.Call]], Awaitable[list[Outcome]]]


@dataclass(frozen=True, slots=True)  # Every call reads it, and a slot is read faster than a named tuple's field.
class Handler:
    name: str
    run: Callable[[_core.Call], Awaitable[Any]]
    run_on_thread: Callable[[_core.Call], Any] | None = None
    """For a `def` tool whose calls need nothing of the event loop."""
    scope: CallScope | None = None
    """For the rest of one call that has begun on a thread: its scope, which whoever made the handler closes."""


class RunSettings(NamedTuple):
    """What every tool of a running plugin is run with."""

    environment: Environment
    middleware: Sequence[Middleware]
    fresh_context: Callable[[], contextvars.Context]
    run_remotely: RunRemotely
    audience: Audience


def is_remote(tool: Tool) -> bool:
    executor = tool.placement.executor
    return executor is not None and not isinstance(executor, ThreadPoolExecutor)


def concurrency_limit(tool: Tool) -> int | None:
    """Return how many of a tool's calls may run at once.

    Left to itself, a `def` tool would get a thread for each of the plugin's slots.
    """
    placement = tool.placement
    if placement.max_concurrency is not None or tool.is_async or placement.executor is not None:
        return placement.max_concurrency
    return THREADS_FOR_A_TOOL * (placement.batch.max_size if placement.batch else 1)


def handler_for(tool: Tool, run_settings: RunSettings) -> Handler:
    """The shortest handler that does all that this tool needs."""
    runner = _ToolRunner(tool, run_settings)
    signature = tool.signature
    is_placed = tool.placement.executor is not None or tool.placement.batch is not None
    if is_placed or run_settings.middleware or tool.needs_loop:
        return Handler(tool.name, runner.run)
    is_plain = signature is not None and signature.is_plain and not tool.selectors
    function = tool.function
    form = tool.reader.form
    bind = tool.bind
    binder = tool.binder
    takes_context = signature is not None and bool(signature.contexts)
    selectors = tool.selectors
    environment = run_settings.environment
    store = environment.store
    large_call_bytes = tool.large_call_bytes if tool.is_async else math.inf

    def call_plain_function(call: _core.Call) -> Any:
        if call.size >= large_call_bytes:
            return runner.run(call)
        return function(**call.read(form))

    def call_function(call: _core.Call) -> Any:
        if call.size >= large_call_bytes:
            return runner.run(call)
        context = Context(call, environment, {}, selectors)
        try:
            arguments = bind(call, context, store, [])
        except TablesToFetch:
            return runner.run(call)
        return function(**arguments)

    def call_typed_function(call: _core.Call) -> Any:
        assert binder is not None
        arguments = binder.bind(call, Context(call, environment, {}, selectors) if takes_context else None)
        return call_function(call) if arguments is None else function(**arguments)

    call_tool = call_plain_function if is_plain else call_function if binder is None else call_typed_function
    return Handler(tool.name, call_tool) if tool.is_async else Handler(tool.name, runner.run, call_tool)


def _frames_left_to_workers(tool: Tool) -> list[str]:
    """The parameters whose table nothing in this process looks at."""
    if tool.signature is None or not is_remote(tool):
        return []
    looked_at = {source.table for source in tool.signature.column_choices.values()}
    return [name for name in tool.signature.bare_frames if name not in looked_at]


class _ToolRunner:
    def __init__(self, tool: Tool, run_settings: RunSettings) -> None:
        self._tool = tool
        self._function = tool.function
        self._environment = run_settings.environment
        self._middleware = tuple(run_settings.middleware)
        self._run_remotely = run_settings.run_remotely
        executor = tool.placement.executor
        self._pool = executor if isinstance(executor, ThreadPoolExecutor) else None
        self._unbuilt = _frames_left_to_workers(tool) if not self._middleware else []
        self._batcher: Batcher | None = None
        if tool.placement.batch is not None and tool.signature is not None:
            self._splitter = Splitter(tool.name, tool.signature.return_hint)
            batched = tool.signature.batched
            self._batcher = Batcher(
                tool.name,
                tool.placement.batch,
                batched,
                self._run_batch,
                run_settings.fresh_context,
                run_settings.audience,
            )

    async def run(self, call: _core.Call) -> Any:
        context = Context(call, self._environment, {}, self._tool.selectors)
        try:
            arguments = await self._bind(call, context)
        except ToolError as error:
            if str(error.code).startswith("transient:"):  # A repeat under the same key may have better luck.
                call.mark_turned_away()
            raise
        result = await (
            self._run_wrapped(call, context, arguments) if self._middleware else self._run_placed(call, arguments)
        )
        return await wait_holding(submit(self._checked, result)) if self._tool.checks_result else result

    def _checked(self, result: Any) -> Any:
        result = decoded(result, keeps_links=True) if isinstance(result, _core.Encoded) else result
        return with_tables_checked(self._tool.output_schema, result)

    async def _run_wrapped(self, call: _core.Call, context: Context, arguments: dict[str, Any]) -> Any:
        signature = self._tool.signature
        if signature is None:
            shown = context.parameters
        else:
            shown = {name: value for name, value in arguments.items() if name not in signature.contexts}
        proceed = chain(self._middleware, partial(self._run_for_middleware, call))
        return await proceed(ToolCall(self._tool.name, shown, context))

    async def _bind(self, call: _core.Call, context: Context) -> dict[str, Any]:
        tool = self._tool
        files: list[File] = []
        bind = partial(tool.bind, call, context, self._environment.store, files, self._unbuilt)
        try:
            arguments = bind() if call.size < tool.large_call_bytes else await in_thread(bind)
        except TablesToFetch as unfinished:
            arguments = await unfinished.arguments()
        if (signature := tool.signature) is not None:
            for name in signature.from_files:
                arguments[name] = await load_pending(arguments.get(name), name, files if is_remote(tool) else None)
            check_columns(signature.column_choices, arguments)
            context.parameters |= {name: arguments[name] for name in [*signature.from_files, *signature.column_choices]}
        for file in files if is_remote(tool) else ():
            await make_portable(file)
        return arguments

    async def _run_for_middleware(self, call: _core.Call, seen: ToolCall) -> Any:
        signature = self._tool.signature
        if signature is None:
            seen.context.parameters = seen.arguments
            arguments = {"context": seen.context}
        else:
            arguments = seen.arguments | dict.fromkeys(signature.contexts, seen.context)
            changed = {name: value for name, value in seen.arguments.items() if name not in self._tool.selectors}
            seen.context.parameters |= changed
        result = await self._run_placed(call, arguments)
        return await in_thread(decoded, result) if isinstance(result, _core.Encoded) else result

    async def _run_placed(self, call: _core.Call, arguments: dict[str, Any]) -> Any:
        """Run the tool in its placement. The result is encoded already, unless a middleware is to see it or a check."""
        if self._batcher is not None:
            return await self._batcher.submit(self._batch_key(call, arguments), call, arguments)
        if is_remote(self._tool):
            (outcome,) = await self._run_remotely(self._tool, arguments, [call])
            if isinstance(outcome, Failure):
                raise outcome
            return outcome
        finish = Finish(
            call.max_result_bytes,
            keeps_values=bool(self._middleware) or self._tool.checks_result,
            link_tables_over=[call.link_tables_over],
        )
        return await run_in_process(partial(self._function, **arguments), finish, self._pool, call)

    async def _run_batch(self, arguments: dict[str, Any], calls: Sequence[_core.Call]) -> list[Any]:
        if (context := context_in(arguments)) is not None:
            shared = for_batch(context, calls)
            arguments = {name: shared if value is context else value for name, value in arguments.items()}
        if is_remote(self._tool):
            return await self._run_remotely(self._tool, arguments, calls)
        split = partial(self._splitter.split, batch_size=len(calls))
        finish = Finish(
            calls[0].max_result_bytes,
            keeps_values=bool(self._middleware),
            split=split,
            link_tables_over=[call.link_tables_over for call in calls],
        )
        results: list[Any] = await run_in_process(partial(self._function, **arguments), finish, self._pool)
        return results

    def _batch_key(self, call: _core.Call, arguments: dict[str, Any]) -> Hashable:
        """Return what the calls of one batch have in common.

        The function gets one value of each parameter that is no list, so these must be equal, as must the user.
        """
        signature = self._tool.signature
        assert signature is not None
        batched_keys = {signature.keys[name] for name in signature.batched}
        shared = {key: item["name"] for key, item in self._tool.reader.properties.items() if key not in batched_keys}
        parameters = (call.member("parameters") if shared else None) or {}
        as_sent = [parameters.get(form_name, parameters.get(key)) for key, form_name in shared.items()]
        key = [call.organization_id, call.member("credentials") or None, as_sent]
        if self._middleware:  # It may have changed them.
            own_names = {*signature.batched, *signature.contexts}
            key.append({name: value for name, value in arguments.items() if name not in own_names})
        try:
            encoded = _core.encode(key, convert_revealing)
        except _core.EncodeError:
            return call.id
        return call.id if encoded.files else encoded.json
