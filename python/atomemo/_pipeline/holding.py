"""Waiting for work that cannot be cancelled."""

import asyncio
from concurrent.futures import Future
from typing import TypeVar

from .._base import threads
from .._base.call_scope import current_scope

T = TypeVar("T")


async def wait_holding(job: "Future[T]") -> T:
    """Waits for work on another thread. That cannot be cancelled, so it holds the call's scope until it ends."""
    try:
        return await threads.wait_for(job)
    except asyncio.CancelledError:
        if not job.cancel() and (scope := current_scope()) is not None:
            scope.hold()
            job.add_done_callback(lambda _: scope.release())
        raise
