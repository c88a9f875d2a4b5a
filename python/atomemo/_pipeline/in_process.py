"""Running the author's function in this process, from the event loop."""

import asyncio
import contextvars
import inspect
from collections.abc import Awaitable, Callable
from concurrent.futures import Executor
from typing import Any, NamedTuple

from .._base import threads
from .._base.functions import is_async
from .finish import Finish
from .holding import wait_holding


class _StillToAwait(NamedTuple):
    """A plain decorator around an `async def` returns its coroutine."""

    awaitable: Awaitable[Any]


async def run_in_process(
    function: Callable[[], Any],
    finish: Finish | None = None,
    pool: Executor | None = None,
) -> Any:
    """Runs an `async def` on the loop and a `def` on a thread, and finishes the result in the same place."""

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
        job = threads.submit(work) if pool is None else pool.submit(contextvars.copy_context().run, work)
        finished = await wait_holding(job)
        if not isinstance(finished, _StillToAwait):
            return finished
        awaitable = finished.awaitable
    result = await awaitable
    return result if finish is None else await finish.on_loop(result)
