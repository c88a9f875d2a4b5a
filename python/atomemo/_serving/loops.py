"""Running an event loop to a bounded end."""

import asyncio
import contextlib
from collections.abc import Coroutine
from typing import Any, TypeVar

T = TypeVar("T")

LEFTOVER_SECONDS = 1.0


def new_loop() -> asyncio.AbstractEventLoop:
    try:
        import uvloop
    except ImportError:
        return asyncio.new_event_loop()
    return uvloop.new_event_loop()


def run_to_end(
    loop: asyncio.AbstractEventLoop, main: "Coroutine[Any, Any, T] | asyncio.Task[T]", *, is_interruptible: bool = False
) -> T:
    """Run `main` on the loop, and close the loop.

    Unlike `asyncio.run`, it does not wait for ever for a task that ignores its cancellation or a stuck thread.
    """
    task = asyncio.ensure_future(main, loop=loop)
    try:
        while not task.done():
            # A task that a tool started may raise these; asyncio lets them out of the loop, and the plugin goes on.
            with contextlib.suppress(
                SystemExit, asyncio.CancelledError, *([] if is_interruptible else [KeyboardInterrupt])
            ):
                loop.run_until_complete(asyncio.wait([task]))
        return task.result()
    finally:
        for leftover in asyncio.all_tasks(loop):
            leftover.cancel()
        ending = [*asyncio.all_tasks(loop), loop.create_task(loop.shutdown_asyncgens())]
        loop.run_until_complete(asyncio.wait(ending, timeout=LEFTOVER_SECONDS))
        loop.set_exception_handler(lambda *_: None)
        loop.close()
