"""Running a `@plugin.lifespan` function, here or in a worker."""

import asyncio
import contextlib
import inspect
from collections.abc import Callable
from typing import Any

from .functions import takes_argument
from .threads import settle


class Lifespan:
    """Enters and leaves the author's lifespan function.

    Both halves run in one task of their own, as task groups and cancel scopes require.
    """

    def __init__(self, function: Callable[..., Any], module: object) -> None:
        self._function = function
        self._module = module
        self._must_end = asyncio.Event()
        self._holder: asyncio.Task[None]

    async def enter(self) -> Any:
        """Returns what the function yields."""
        state: asyncio.Future[Any] = asyncio.get_running_loop().create_future()
        self._holder = asyncio.create_task(self._hold(state))
        try:
            await asyncio.wait([state, self._holder], return_when=asyncio.FIRST_COMPLETED)
        except asyncio.CancelledError:
            self._holder.cancel()
            await asyncio.wait([self._holder], timeout=1)
            raise
        if not state.done():
            self._holder.result()
        return state.result()

    async def exit(self) -> None:
        self._must_end.set()
        await self._holder

    async def _hold(self, state: "asyncio.Future[Any]") -> None:
        function = self._function
        arguments = [self._module] if takes_argument(function) else []
        if inspect.isasyncgenfunction(function):
            function = contextlib.asynccontextmanager(function)
        elif inspect.isgeneratorfunction(function):
            function = contextlib.contextmanager(function)
        try:
            async with contextlib.AsyncExitStack() as stack:
                manager = function(*arguments)
                is_async = hasattr(manager, "__aenter__")
                settle(state, await stack.enter_async_context(manager) if is_async else stack.enter_context(manager))
                await self._must_end.wait()
        except SystemExit as error:  # Out of a task, it would end the loop and every other plugin on it.
            raise RuntimeError(f"the lifespan called sys.exit({error.code!r})") from error
