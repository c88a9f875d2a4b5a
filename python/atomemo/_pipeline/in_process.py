"""Running the author's function in this process, from the event loop."""

import asyncio
import contextvars
import inspect
from collections.abc import Awaitable, Callable
from concurrent.futures import Executor, Future
from typing import Any, NamedTuple, TypeVar

from .._base import threads
from .._base.call_scope import current_scope
from .._base.functions import is_async

T = TypeVar("T")


class _StillToAwait(NamedTuple):
    """A plain decorator around an `async def` returns its coroutine."""

    awaitable: Awaitable[Any]


async def wait_holding(job: "Future[T]") -> T:
    """Waits for work on another thread. That cannot be cancelled, so it holds the call's scope until it ends."""
    try:
        return await threads.wait_for(job)
    except asyncio.CancelledError:
        if not job.cancel() and (scope := current_scope()) is not None:
            scope.hold()
            job.add_done_callback(lambda _: scope.release())
        raise


async def run_in_process(
    function: Callable[[], Any],
    finish_on_thread: Callable[[Any], Any] = lambda result: result,
    pool: Executor | None = None,
) -> Any:
    """An `async def` runs on the loop. A `def` runs on a thread, which also passes its result to `finish_on_thread`."""
    if pool is None and is_async(function):
        return await function()

    def work() -> Any:
        result = function()
        if pool is not None and inspect.iscoroutine(result):
            result = asyncio.run(result)
        return _StillToAwait(result) if inspect.isawaitable(result) else finish_on_thread(result)

    job = threads.submit(work) if pool is None else pool.submit(contextvars.copy_context().run, work)
    result = await wait_holding(job)
    return await result.awaitable if isinstance(result, _StillToAwait) else result
