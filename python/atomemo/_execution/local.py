"""Running the author's function in this process."""

import asyncio
import contextvars
import inspect
from collections.abc import Callable, Sequence
from concurrent.futures import Executor, Future
from typing import Any, TypeVar

from .. import _core
from .._base import threads
from .._base.functions import is_async

T = TypeVar("T")


async def wait_holding(job: "Future[T]", calls: Sequence[_core.Call]) -> T:
    """Work that has begun elsewhere cannot be cancelled, so its calls keep their slots until it ends."""
    try:
        return await threads.wait_for(job)
    except asyncio.CancelledError:
        if not job.cancel():
            for call in calls:
                call.hold()
                job.add_done_callback(lambda _, call=call: call.release())  # type: ignore[misc]
        raise


async def run_here(
    function: Callable[[], Any],
    finish: Callable[[Any], T],
    calls: Sequence[_core.Call],
    pool: Executor | None = None,
) -> T:
    """`async def` runs on the loop, and `def` on a thread, where `finish` then runs too."""
    if pool is None and is_async(function):
        return finish(await function())

    def work() -> tuple[bool, Any]:
        result = function()
        if pool is not None and inspect.iscoroutine(result):
            result = asyncio.run(result)
        # A plain decorator around an `async def` returns its coroutine.
        return (False, result) if inspect.isawaitable(result) else (True, finish(result))

    job = threads.submit(work) if pool is None else pool.submit(contextvars.copy_context().run, work)
    is_finished, result = await wait_holding(job, calls)
    finished: T = result if is_finished else finish(await result)
    return finished
