"""Running the author's function in this process, from the event loop."""

import asyncio
import contextvars
import inspect
from collections.abc import Awaitable, Callable, Sequence
from concurrent.futures import Executor, Future
from typing import Any, NamedTuple, TypeVar

from .. import _core
from .._base import threads
from .._base.functions import is_async

T = TypeVar("T")


class _StillToAwait(NamedTuple):
    """A plain decorator around an `async def` returns its coroutine."""

    awaitable: Awaitable[Any]


async def wait_holding(job: "Future[T]", calls: Sequence[_core.Call]) -> T:
    """Work that has begun elsewhere cannot be cancelled, so its calls keep their slots until it ends."""
    try:
        return await threads.wait_for(job)
    except asyncio.CancelledError:
        if not job.cancel():
            for call in calls:
                call.hold()
            job.add_done_callback(lambda _: _release(calls))
        raise


def _release(calls: Sequence[_core.Call]) -> None:
    for call in calls:
        call.release()


async def run_in_process(
    function: Callable[[], Any],
    calls: Sequence[_core.Call],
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
    result = await wait_holding(job, calls)
    return await result.awaitable if isinstance(result, _StillToAwait) else result
