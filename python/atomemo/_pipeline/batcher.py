"""Gathering concurrent calls of one tool."""

import asyncio
from collections.abc import Awaitable, Callable, Hashable, Sequence
from typing import Any, NamedTuple

from .. import _core
from .._base.tasks import Tasks
from .._base.threads import settle
from .._features.markers import Batch
from .outcome import Outcome, failure_of

Run = Callable[[dict[str, Any], Sequence[_core.Call], int | None], Awaitable[list[Outcome]]]
"""Runs a tool with these arguments for these calls, as a batch if a size is given."""


class _Member(NamedTuple):
    call: _core.Call
    arguments: dict[str, Any]
    outcome: "asyncio.Future[Outcome]"


class _Group:
    def __init__(self, timer: asyncio.TimerHandle) -> None:
        self.members: list[_Member] = []
        self.timer = timer
        self.task: asyncio.Task[None] | None = None


class Batcher:
    def __init__(self, batch: Batch, batched_names: Sequence[str], run: Run) -> None:
        self._batch, self._names, self._run = batch, batched_names, run
        self._gathering: dict[Hashable, _Group] = {}
        self._tasks = Tasks()

    async def submit(self, key: Hashable, call: _core.Call, arguments: dict[str, Any]) -> Outcome:
        """Only calls with an equal `key` share a batch."""
        loop = asyncio.get_running_loop()
        if (group := self._gathering.get(key)) is None:
            group = self._gathering[key] = _Group(loop.call_later(self._batch.max_wait_ms / 1000, self._close, key))
        member = _Member(call, arguments, loop.create_future())
        group.members.append(member)
        if len(group.members) >= self._batch.max_size:
            self._close(key)
        try:
            return await member.outcome
        except asyncio.CancelledError:
            if group.task is not None and all(other.outcome.done() for other in group.members):
                group.task.cancel()
            raise

    def _close(self, key: Hashable) -> None:
        group = self._gathering.pop(key)
        group.timer.cancel()
        group.task = self._tasks.start(self._run_group(group))

    async def _run_group(self, group: _Group) -> None:
        members = [member for member in group.members if not member.outcome.done() and not member.call.is_expired]
        if not members:
            return
        calls = [member.call for member in members]
        lists = {name: [member.arguments.get(name) for member in members] for name in self._names}
        for call in calls:
            call.hold()  # One that times out keeps its slot while the others' work goes on.
        try:
            outcomes = await self._run(members[0].arguments | lists, calls, len(members))
        except BaseException as error:
            outcomes = [failure_of(error) for _ in members]
        finally:
            for call in calls:
                call.release()
        for member, outcome in zip(members, outcomes, strict=True):
            settle(member.outcome, outcome)
