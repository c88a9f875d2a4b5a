"""Gathering concurrent calls of one tool, and sharing out its result."""

import asyncio
import contextvars
import typing
from collections.abc import Awaitable, Callable, Hashable, Mapping, Sequence, Set, Sized
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from .. import _core
from .._base.call_scope import Audience, CallScope, current_scope
from .._base.hints import parts_of
from .._base.log import logger
from .._base.secrets import CallSecrets
from .._base.tasks import Tasks
from .._base.threads import settle
from .._features.markers import Batch
from .._values.results import convert, decoded
from .outcome import failure_of, invalid_return

RunBatch = Callable[[dict[str, Any], Sequence[_core.Call]], Awaitable[list[Any]]]
"""Runs the tool once, and returns for each call its result or its exception."""


class _Member(NamedTuple):
    call: _core.Call
    scope: CallScope
    arguments: dict[str, Any]
    result: "asyncio.Future[Any]"


@dataclass
class _Group:
    timer: asyncio.TimerHandle
    members: list[_Member] = field(default_factory=list)
    task: asyncio.Task[None] | None = None


class Batcher:
    def __init__(
        self,
        tool_name: str,
        batch: Batch,
        batched_names: Sequence[str],
        run: RunBatch,
        fresh_context: Callable[[], contextvars.Context],
        audience: Audience,
    ) -> None:
        self._tool_name = tool_name
        self._audience = audience
        self._batch = batch
        self._batched_names = batched_names
        self._run = run
        self._fresh_context = fresh_context
        self._gathering: dict[Hashable, _Group] = {}
        self._tasks = Tasks()

    async def submit(self, key: Hashable, call: _core.Call, arguments: dict[str, Any]) -> Any:
        """Add a call to a batch, and return its own result. Only calls with an equal `key` share a batch."""
        loop = asyncio.get_running_loop()
        if key not in self._gathering:
            self._gathering[key] = _Group(loop.call_later(self._batch.max_wait_ms / 1000, self._start, key))
        group = self._gathering[key]
        scope = current_scope()
        assert scope is not None
        member = _Member(call, scope, arguments, loop.create_future())
        group.members.append(member)
        if len(group.members) >= self._batch.max_size:
            self._start(key)
        try:
            result = await member.result
        except asyncio.CancelledError:
            if group.task is not None and all(other.result.done() for other in group.members):
                group.task.cancel()
            raise
        scope.mates = [other.call for other in group.members]
        if isinstance(result, BaseException):
            raise result
        return result

    def _start(self, key: Hashable) -> None:
        group = self._gathering.pop(key)
        group.timer.cancel()
        group.task = self._tasks.keep(asyncio.create_task(self._run_group(group), context=self._fresh_context()))

    async def _run_group(self, group: _Group) -> None:
        members = [member for member in group.members if not member.result.done() and not member.call.is_expired]
        if not members:
            return
        calls = [member.call for member in members]
        lists = {name: [member.arguments.get(name) for member in members] for name in self._batched_names}
        scope = CallScope(self._tool_name, calls, self._audience)
        for member in members:
            member.scope.hold()  # One that times out keeps its slot and its folder while the others' work goes on.
            _share_secrets(member.scope, scope)
        try:
            results = await self._run(members[0].arguments | lists, calls)
        except BaseException as error:
            results = [error if isinstance(error, Exception) else failure_of(error)] * len(members)
        finally:
            for member in members:
                _share_secrets(scope, member.scope)
                member.scope.release()
            scope.close()
        for member, result in zip(members, results, strict=True):
            settle(member.result, result)


def _share_secrets(source: CallScope, target: CallScope) -> None:
    """Make one call's secrets known to another.

    A batch's error goes to each of its calls, and may quote a secret of any.
    """
    for secret in source.secrets:
        target.local(CallSecrets).add(secret)


class Splitter:
    """Shares out a batch's result. It travels to workers with its tool."""

    def __init__(self, tool_name: str, return_hint: Any) -> None:
        hint = parts_of(return_hint).core
        places = typing.get_args(hint)
        self._returns_fixed_tuple = typing.get_origin(hint) is tuple and bool(places) and ... not in places
        self._tool_name = tool_name
        self._has_warned = False

    def split(self, result: Any, batch_size: int) -> list[Any]:
        if self._returns_fixed_tuple:
            raise invalid_return(
                "A batched tool is hinted to return a fixed tuple, whose parts would go to different callers. "
                "Return a list with one result for each call, as list(zip(labels, scores)) is."
            )
        if hasattr(result, "columns"):  # A table iterates by column, and its rows are the results.
            result = decoded(_core.encode(result, convert))
        if not _is_list(result) or len(result) != batch_size:
            got = f"{len(result)} results" if _is_list(result) else f"a {type(result).__name__}"
            raise invalid_return(
                f"A batch of {batch_size} calls returned {got}. Return a list with one result for each, in order."
            )
        if isinstance(result, tuple) and all(_is_list(part) and len(part) == batch_size for part in result):
            self._warn_of_tuple()
        return list(result)

    def _warn_of_tuple(self) -> None:
        if not self._has_warned:
            self._has_warned = True
            logger.warning(
                "%s returned a tuple of lists, and each caller gets one of the lists. If they are columns, "
                "return list(zip(...)) instead.",
                self._tool_name,
            )


def _is_list(value: object) -> bool:
    is_scalar_array = getattr(value, "ndim", None) == 0
    return isinstance(value, Sized) and not isinstance(value, str | bytes | Mapping | Set) and not is_scalar_array
