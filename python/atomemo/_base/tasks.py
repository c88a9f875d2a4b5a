"""Background tasks and the author's callbacks."""

import asyncio
import inspect
from collections.abc import Awaitable, Callable, Coroutine
from typing import Any, TypeVar

from .log import report

T = TypeVar("T")


async def resolved(value: Any) -> Any:
    """The result of a callback that may be sync or async."""
    return await value if inspect.isawaitable(value) else value


def is_being_cancelled() -> bool:
    """Tells the current task's own cancellation from a `CancelledError` that a callee let out."""
    task = asyncio.current_task()
    return task is not None and task.cancelling() > 0


async def harmlessly(what: str, callback: Callable[..., object], *arguments: Any) -> None:
    """Runs the author's callback, and logs whatever it raises."""
    try:
        await resolved(callback(*arguments))
    except BaseException as error:
        if isinstance(error, GeneratorExit) or (isinstance(error, asyncio.CancelledError) and is_being_cancelled()):
            raise
        report(f"{what} raised an exception", error)


async def first_of(*awaitables: Awaitable[Any]) -> None:
    """Waits for one of them, cancels the others, and raises what the finished one raised."""
    futures = [asyncio.ensure_future(awaitable) for awaitable in awaitables]
    try:
        done, _ = await asyncio.wait(futures, return_when=asyncio.FIRST_COMPLETED)
    finally:
        for future in futures:
            future.cancel()
    errors = [future.exception() for future in futures if future in done and not future.cancelled()]
    for error in filter(None, errors):
        raise error


class Tasks:
    """Keeps tasks alive, since a loop holds them only weakly."""

    def __init__(self) -> None:
        self._tasks: set[asyncio.Task[Any]] = set()

    def start(self, coroutine: Coroutine[Any, Any, T]) -> "asyncio.Task[T]":
        return self.keep(asyncio.get_running_loop().create_task(coroutine))

    def keep(self, task: "asyncio.Task[T]") -> "asyncio.Task[T]":
        self._tasks.add(task)
        task.add_done_callback(self._tasks.discard)
        return task

    async def wait(self, timeout: float) -> None:
        if others := self._tasks - {asyncio.current_task()}:
            await asyncio.wait(others, timeout=timeout)

    async def cancel(self, timeout: float = 1) -> None:
        """A task that ignores its cancellation for `timeout` seconds is left behind."""
        for task in self._tasks - {asyncio.current_task()}:
            task.cancel()
        await self.wait(timeout)
