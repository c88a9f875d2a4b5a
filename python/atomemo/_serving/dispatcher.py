"""Turning each call into a task, and each task's end into exactly one answer."""

import asyncio
import logging
import os
from functools import partial
from typing import Any

from .. import _core
from .._base.secrets import mask
from .._base.tasks import Tasks
from .._execution.outcome import Failure, failure_of, is_standard
from .._execution.runner import Handler, Runner, concurrency_limit
from .._features.context import Scope
from .._features.registry import Registry
from .._features.tools import Tool
from .._transport.connection import Connection
from .._values.file import File, Files, reference_to
from .._values.results import convert, with_files_stored
from .callbacks import run_callback
from .telemetry import Answer, Telemetry
from .watchdog import Watchdog

# The core's first lanes, in its order. Each tool's lane follows.
_EVENTS = (
    "invoke_tool",
    "credential_auth_spec",
    "oauth2_build_authorize_url",
    "oauth2_get_token",
    "oauth2_refresh_token",
    "locator_list",
    "resource_mapping",
)

logger = logging.getLogger("atomemo.calls")


class Dispatcher:
    def __init__(
        self, connection: Connection, registry: Registry, scope: Scope, runner: Runner, name: str, *, sends_stacks: bool
    ) -> None:
        self._link, self._loop, self._lookout = connection.link, connection.loop, connection.lookout
        self._registry, self._runner, self._sends_stacks = registry, runner, sends_stacks
        self._files = Files(scope.hub)
        self._names = dict(enumerate(_EVENTS))
        self._handlers: dict[int, Handler] = dict.fromkeys(self._names, partial(run_callback, registry, scope))
        self._running: dict[int, asyncio.Task[str | None]] = {}
        self._cancelled = Tasks()
        self._will_flush = False
        self._watchdog = Watchdog(self._loop, self._running, self._names.values())
        self._telemetry = Telemetry.if_configured(name)
        self._task: Answer = self._answer
        if self._telemetry is not None:
            self._task = self._telemetry.around(self._answer, self._names.__getitem__)
        connection.on_calls = self._start
        connection.listen("cancel", self._cancel)
        connection.listen("refused", self._note_refusal)

    def set_tool(self, tool: Tool) -> None:
        lane = self._link.set_tool(tool.name, tool.definition.get("timeout"), concurrency_limit(tool))
        self._names[lane], self._handlers[lane] = tool.name, self._runner.handler_for(tool)

    async def cancel_all(self) -> None:
        for call_id in list(self._running):
            self._cancel(call_id)
        await self._cancelled.wait(1)

    def _start(self, calls: list[_core.Call]) -> None:
        running, answer, loop, names = self._running, self._task, self._loop, self._names
        for call in calls:
            running[call.id] = asyncio.Task(answer(call), loop=loop, name=names[call.lane])
        if not self._watchdog.is_watching:
            self._watchdog.start()

    def _cancel(self, call_id: int) -> None:
        if (task := self._running.pop(call_id, None)) is not None:
            self._cancelled.keep(task).cancel()

    async def _answer(self, call: _core.Call) -> str | None:
        try:
            if call.is_expired:
                raise Failure("sdk:timeout", "ToolError", "The call timed out before it could start.")
            unsent = call.resolve(await self._handlers[call.lane](call), convert)
            if unsent is not None:
                call.resolve(await with_files_stored(unsent, self._upload), convert)
            return None
        except BaseException as error:
            return self._fail(call, error)
        finally:
            self._running.pop(call.id, None)
            if not self._will_flush and not self._loop.is_closed():
                self._will_flush = True
                self._loop.call_soon(self._flush)

    def _flush(self) -> None:
        self._will_flush = False
        self._link.flush()
        if not self._running:
            self._lookout.watch()

    async def _upload(self, file: File) -> object:
        return reference_to(await self._files.upload(file))

    def _fail(self, call: _core.Call, error: BaseException) -> str:
        try:
            self._link.check_process()
        except _core.ForkError:  # A tool's forked child has come back here, and must not serve as a second plugin.
            os._exit(error.code if isinstance(error, SystemExit) and isinstance(error.code, int) else 0)
        failure = failure_of(error)
        secrets = list(self._registry._secrets_in(partial(_readable_member, call)))
        code = failure.code if is_standard(failure.code) else mask(failure.code, secrets)
        message = mask(failure.message, secrets)
        stack = failure.stack and mask(failure.stack, secrets)
        if call.reject(code, failure.name, message, stack if self._sends_stacks else None):
            what = message if failure.name == "ToolError" else f"{failure.name}: {message}"
            self._log(call.request_id, code, f"{self._names[call.lane]}: {what}")
            if stack and failure.name != "ToolError":
                logger.info("%s", stack.rstrip())
            return code
        return "sdk:timeout" if call.is_expired else "transient:shutting_down"

    def _note_refusal(self, payload: str) -> None:
        answer = _core.decode(payload)
        error = answer["error"]
        code, message = (error["code"], error["message"]) if isinstance(error, dict) else ("unsupported_event", error)
        self._log(str(answer["request_id"]), code, mask(message))

    def _log(self, request_id: str, code: str, message: str) -> None:
        logger.warning("Call %s failed (%s) %s", _one_line(request_id), _one_line(code), _one_line(message))
        if self._telemetry is not None:
            self._telemetry.count_failure(code)


def _readable_member(call: _core.Call, name: str) -> Any:
    try:
        return call.member(name)
    except ValueError:
        return None


def _one_line(text: str) -> str:
    """A caller's text must not forge a log line or steer a terminal."""
    return "".join(each if each.isprintable() else " " for each in text[:500])
