"""Taking calls from the core's dispatcher, and giving each exactly one answer."""

import asyncio
import contextvars
import inspect
import os
from collections.abc import Awaitable, Callable, Coroutine, Sequence
from functools import partial
from typing import Any, NamedTuple

from .. import _core
from .._base import budget
from .._base.call_figures import keep_figures_apart
from .._base.call_local import fresh_contexts
from .._base.call_scope import Audience, CallScope
from .._base.log import logger
from .._base.progress import Progress
from .._base.secrets import mask
from .._base.tasks import Tasks
from .._base.threads import call_on, lend_thread
from .._base.wake import WakeListener
from .._features.catalog import Catalog
from .._features.context import Environment
from .._features.tools import Tool
from .._values.file import reference_to
from .._values.linking import converter_for
from .._values.results import convert, convert_if_light, with_files_stored
from .callbacks import CALLBACK_EVENTS, run_callback
from .failures import Failures
from .finish import off_the_loop
from .handlers import Handler, RunSettings, concurrency_limit, handler_for, is_remote
from .middleware import Middleware
from .outcome import Failure
from .remote_tools import RemoteTools
from .telemetry import Telemetry
from .watchdog import Watchdog

THREAD_RETRY_SECONDS = 0.1


class Limits(NamedTuple):
    max_concurrency: int
    max_queued: int
    max_queued_bytes: int
    max_bytes_in_flight: int
    shutdown_timeout: float
    processes: int | None


def new_dispatcher(limits: Limits) -> _core.Dispatcher:
    """Create the dispatcher that admits and queues calls."""
    return _core.Dispatcher(
        {
            "max_concurrency": limits.max_concurrency,
            "max_queued": limits.max_queued,
            "max_queued_bytes": limits.max_queued_bytes,
            "max_bytes_in_flight": limits.max_bytes_in_flight,
        }
    )


class Pipeline:
    """Runs the calls of one plugin, whichever door they came through."""

    def __init__(
        self,
        dispatcher: _core.Dispatcher,
        catalog: Catalog,
        environment: Environment,
        remote_tools: RemoteTools,
        middleware: Sequence[Middleware],
        *,
        sends_stacks: bool,
    ) -> None:
        self.on_loop_idle: Callable[[], None] = lambda: None
        """Is told when the last call on the event loop has been answered."""
        self._dispatcher = dispatcher
        self._catalog = catalog
        if environment.show_progress is not None:
            environment = environment._replace(show_progress=partial(self._show_masked, environment.show_progress))
        self._environment = environment
        self._remote_tools = remote_tools
        self._loop = asyncio.get_running_loop()
        self._listener = WakeListener(dispatcher.wake_descriptor, self.take)
        self._fresh_context = fresh_contexts()
        self._handlers: list[Handler] = []
        self._tool_lanes: dict[str, int] = {}
        self._running: dict[int, asyncio.Task[str | None]] = {}
        self._cancelled = Tasks()
        self._drained = asyncio.Event()
        self._will_flush = False
        self._will_retry_thread = False
        self._watchdog = Watchdog(self._loop, self._running)
        self._telemetry = Telemetry.if_configured(catalog.metadata["name"])
        count = None if self._telemetry is None else self._telemetry.count_failure
        self._failures = Failures(catalog, sends_stacks=sends_stacks, count=count)
        self._audience = Audience(partial(self._failures.send_notice, environment.show_notice), set())
        self._run_settings = RunSettings(environment, middleware, self._fresh_context, remote_tools.run, self._audience)
        self._answer: Callable[[_core.Call, Handler], Coroutine[Any, Any, str | None]] = self._answer_on_loop
        if self._telemetry is not None:
            self._answer = partial(self._telemetry.trace, self._answer_on_loop)

    async def start(self) -> None:
        """Give the dispatcher its lanes, and start the workers.

        What cannot cross to a worker fails here, before any door opens.
        """
        keep_figures_apart()
        budget.dispatchers.add(self._dispatcher)
        await self._listener.start()
        for event in CALLBACK_EVENTS:
            self._dispatcher.set_lane({"lane": len(self._handlers), "event": event, "is_for_thread": False})
            self._handlers.append(Handler(event, partial(run_callback, self._catalog, self._environment)))
            self._watchdog.names.add(event)
        for tool in self._catalog.features("tool"):
            self.set_tool(tool)
        await self._remote_tools.start()

    def set_tool(self, tool: Tool) -> None:
        handler = handler_for(tool, self._run_settings)
        if is_remote(tool):
            self._remote_tools.set_tool(tool)
        if tool.is_async or self._run_settings.middleware:
            self._watchdog.names.add(tool.name)
        # A span must cover the whole call, which only a task can do.
        is_for_thread = handler.run_on_thread is not None and self._telemetry is None
        lane = self._tool_lanes.setdefault(tool.name, len(self._handlers))
        self._handlers[lane : lane + 1] = [handler]
        options: _core.LaneOptions = {
            "lane": lane,
            "event": "invoke_tool",
            "tool_name": tool.name,
            "timeout": tool.placement.timeout,
            "max_concurrency": concurrency_limit(tool),
            "is_for_thread": is_for_thread,
        }
        self._dispatcher.set_lane(options)
        if is_for_thread and self._dispatcher.claim_new_thread():
            self._start_thread()

    async def drain(self) -> None:
        """Waits for the drain that the dispatcher was told to begin, and stops the work that is left."""
        if self._listener.has_started:
            await self._drained.wait()
        for call_id in list(self._running):
            self._cancel(call_id)
        await self._cancelled.wait(1)
        self._dispatcher.flush()
        await self._remote_tools.close()

    def close(self) -> None:
        self.take()  # The last failures are still to be logged.
        budget.dispatchers.discard(self._dispatcher)
        self._dispatcher.close()
        self._listener.close()

    def take(self) -> bool:
        """Starts the calls that the dispatcher has for the event loop, and returns whether there were any."""
        notices: list[_core.Notice] = []
        calls = self._dispatcher.take(notices.append)
        for call in calls:
            handler = self._handlers[call.lane]
            answer = self._answer(call, handler)
            self._running[call.id] = asyncio.Task(
                answer, loop=self._loop, name=handler.name, context=self._fresh_context()
            )
        if calls and not self._watchdog.is_watching:
            self._watchdog.start()
        for notice in notices:
            if notice["kind"] == "cancel":
                self._cancel(notice["call_id"])
            elif notice["kind"] == "failed":
                self._failures.log_core_failure(notice["request_id"], notice["code"], notice["message"])
            elif notice["kind"] == "oversized":
                logger.warning("%s", notice["message"])
            else:
                self._drained.set()
        return bool(calls)

    # On the event loop

    def _cancel(self, call_id: int) -> None:
        if (task := self._running.pop(call_id, None)) is not None:
            self._cancelled.keep(task).cancel()

    async def _answer_on_loop(self, call: _core.Call, handler: Handler) -> str | None:
        """Returns the error's code if the call failed."""
        is_new = handler.scope is None
        scope = handler.scope or CallScope(handler.name, (call,), self._audience)
        try:
            if not call.is_usual:
                _prepare(call, scope, is_new)
                if is_new and call.put_back():
                    return None
            result = await handler.run(call)
            link_over = call.link_tables_over
            try:
                convert_light = convert_if_light if link_over is None else converter_for(link_over, True)
                with_files = call.resolve(result, convert_light, True)
            except _core.TooHeavy:
                resolve = partial(call.resolve, convert=converter_for(link_over))
                with_files = await off_the_loop(resolve, result, call.max_result_bytes)
            if with_files is not None:
                store_file = partial(reference_to, store=self._environment.store)
                call.resolve(await with_files_stored(with_files, store_file), convert)
            return None
        except BaseException as error:
            return self._fail(call, scope, error)
        finally:
            if is_new:
                scope.close()
            self._running.pop(call.id, None)
            if not self._will_flush and not self._loop.is_closed():
                self._flush_after_this_turn()

    def _flush_after_this_turn(self) -> None:
        """Have the doors write their answers.

        The answers of one turn of the loop share a write. A lone call has none to wait for.
        """
        if self._running:
            self._will_flush = True
            self._loop.call_soon(self._flush)
        else:
            self._flush()

    def _flush(self) -> None:
        self._will_flush = False
        self._dispatcher.flush()
        if not self._running:
            self.on_loop_idle()

    # On a thread

    def _start_thread(self) -> None:
        try:
            lend_thread(self._serve_on_thread)
        except RuntimeError:  # The system has no more threads, so the calls wait for those that there are.
            self._dispatcher.forgo_new_thread()
            if not self._will_retry_thread:
                self._will_retry_thread = True
                call_on(self._loop, self._loop.call_later, THREAD_RETRY_SECONDS, self._retry_thread)

    def _retry_thread(self) -> None:
        self._will_retry_thread = False
        if self._dispatcher.claim_new_thread():
            self._start_thread()

    def _serve_on_thread(self) -> None:
        dispatcher = self._dispatcher
        call = dispatcher.next_thread_call(True)
        while call is not None:
            if dispatcher.claim_new_thread():
                self._start_thread()
            self._fresh_context().run(self._answer_on_thread, call, self._handlers[call.lane])
            del call  # It must not live on while this thread sleeps.
            call = dispatcher.next_thread_call(False)

    def _answer_on_thread(self, call: _core.Call, handler: Handler) -> None:
        scope = CallScope(handler.name, (call,), self._audience)
        try:
            if not call.is_usual:
                _prepare(call, scope, is_new=True)
            if handler.run_on_thread is None:  # The tool has been replaced since the call was admitted.
                return self._continue_on_loop(call, scope, handler.run(call))
            result = handler.run_on_thread(call)
            if type(result) is not dict and inspect.isawaitable(result):  # A plain decorator around an `async def`.
                return self._continue_on_loop(call, scope, result)
            link_over = call.link_tables_over
            with_files = call.resolve(result, convert if link_over is None else converter_for(link_over))
            if with_files is not None:
                self._continue_on_loop(call, scope, _ready(with_files))
        except BaseException as error:
            self._fail(call, scope, error)
        finally:
            scope.close()

    def _continue_on_loop(self, call: _core.Call, scope: CallScope, rest: Awaitable[Any]) -> None:
        context = contextvars.copy_context()
        scope.hold()

        def start() -> None:
            if call.is_answered:
                return end()
            answer = self._answer(call, Handler(scope.name, lambda _: rest, scope=scope))
            task = self._running[call.id] = asyncio.Task(answer, loop=self._loop, name=scope.name, context=context)
            task.add_done_callback(end)

        def end(_: object = None) -> None:
            if inspect.iscoroutine(rest):  # It may never have begun.
                rest.close()
            scope.release()

        call_on(self._loop, start)

    # On either

    def _show_masked(self, show: Callable[[_core.Call, Progress], None], call: _core.Call, progress: Progress) -> None:
        message = progress["message"] and mask(progress["message"], self._failures.secrets_of([call]))
        show(call, {**progress, "message": message})

    def _fail(self, call: _core.Call, scope: CallScope, error: BaseException) -> str:
        if self._dispatcher.is_in_forked_child():  # It has come back here, and must not serve as a second plugin.
            os._exit(error.code if isinstance(error, SystemExit) and isinstance(error.code, int) else 0)
        return self._failures.answer(call, error, scope.name, scope.mates)


def _prepare(call: _core.Call, scope: CallScope, is_new: bool) -> None:
    """Passes on the notices of a new call's door, and refuses a call that is too late."""
    for message in call.door_notices if is_new else ():
        scope.notice(message)
    if call.is_expired:
        raise Failure("sdk:timeout", "ToolError", "The call timed out before it could start.")


async def _ready(value: object) -> object:
    return value
