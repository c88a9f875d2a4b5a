"""Running the author's function in this process, from the event loop."""

import asyncio
import contextvars
import inspect
from collections.abc import Awaitable, Callable
from concurrent.futures import Executor
from typing import Any, NamedTuple

from .. import _core
from .._base import threads
from .._base.functions import is_async
from .finish import Finish
from .holding import wait_holding


class _StillToAwait(NamedTuple):
    """The coroutine that a plain decorator around an `async def` has returned."""

    awaitable: Awaitable[Any]


async def run_in_process(
    function: Callable[[], Any],
    finish: Finish | None = None,
    pool: Executor | None = None,
    paced_call: _core.Call | None = None,
) -> Any:
    """Runs an `async def` on the loop and a `def` on a thread, and finishes the result in the same place.

    With `paced_call`, a thread of ours waits for that call's turn among those of its tool.
    """

    def work() -> Any:
        result = function()
        if pool is not None and inspect.iscoroutine(result):
            result = asyncio.run(result)
        if inspect.isawaitable(result):
            return _StillToAwait(result)
        return result if finish is None else finish.on_thread(result)

    if pool is None and is_async(function):
        awaitable = function()
    else:
        if pool is not None:
            job = pool.submit(contextvars.copy_context().run, work)
        else:
            job = threads.submit(work) if paced_call is None else threads.submit(_in_turn, paced_call, work)
        finished = await wait_holding(job)
        if not isinstance(finished, _StillToAwait):
            return finished
        awaitable = finished.awaitable
    result = await awaitable
    return result if finish is None else await finish.on_loop(result)


def _in_turn(call: _core.Call, work: Callable[[], Any]) -> Any:
    call.begin_turn()
    try:
        return work()
    finally:
        call.end_turn()
