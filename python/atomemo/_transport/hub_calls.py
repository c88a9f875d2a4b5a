"""Calls from the plugin to the Hub."""

import asyncio
import os
from typing import Any, NamedTuple

from .. import _core
from .._base.errors import TransportError
from .._base.threads import running_loop, settle, wait_for
from .._platform.hub import Hub
from .connection import Connection, ConnectionLost, refusal

# Asking again costs nothing, so these are repeated under the next join. Any other call may have had an effect.
_REPEATABLE = ("get_file_url", "get_upload_url")


class _Reply(NamedTuple):
    is_error: bool
    payload: dict[str, Any]


class ConnectedHub(Hub):
    """Makes calls to the Hub over a connection, from any thread."""

    def __init__(self, connection: Connection) -> None:
        super().__init__()
        self._connection = connection
        self._waiting: dict[str, asyncio.Future[_Reply | None]] = {}
        connection.listen("message", self._receive)
        connection.listen("left", self._abandon)
        connection.listen("finished", self._abandon)

    async def call(self, event: str, data: object = None, timeout: float = 30) -> Any:
        connection = self._connection
        connection.link.check_process()
        if running_loop() is connection.loop:
            return await self._call(event, data, timeout)
        if connection.finished.done():
            raise TransportError("The connection to the Hub is closed.")
        job = asyncio.run_coroutine_threadsafe(self._call(event, data, timeout), connection.loop)
        try:
            async with asyncio.timeout(timeout + 1):  # In case the plugin's loop is blocked or gone.
                return await wait_for(job)
        except TimeoutError:
            raise _unanswered(event, timeout) from None
        finally:
            if not connection.loop.is_closed():
                job.cancel()

    async def _call(self, event: str, data: object, timeout: float) -> Any:
        try:
            async with asyncio.timeout(timeout):
                while (reply := await self._ask(event, data)) is None:
                    if event not in _REPEATABLE:
                        raise ConnectionLost(f"The connection was lost before the Hub answered {event}.")
        except TimeoutError:
            raise _unanswered(event, timeout) from None
        if reply.is_error:
            raise refusal("", reply.payload.get("error"))
        return reply.payload.get("data")

    async def _ask(self, event: str, data: object) -> _Reply | None:
        """Pushes one call and waits for its answer. Returns `None` if the connection was lost after the push."""
        connection = self._connection
        request_id = os.urandom(16).hex()
        message = {"request_id": request_id, "data": {} if data is None else data}
        await connection.wait_until_joined()
        while not connection.push(f"hub_call:{event}", message, this_join=True):
            await asyncio.sleep(0.01)  # The core has lost the join, and its news is on the way.
            await connection.wait_until_joined()
        self._waiting[request_id] = connection.loop.create_future()
        try:
            return await self._waiting[request_id]
        finally:
            del self._waiting[request_id]

    def _receive(self, message: "_core.MessageEvent") -> None:
        if message["event"] not in ("hub_call_response", "hub_call_error"):
            return
        try:
            payload = _core.decode(message["payload"])
        except ValueError:
            return
        if isinstance(payload, dict) and (answer := self._waiting.get(str(payload.get("request_id")))) is not None:
            settle(answer, _Reply(message["event"] == "hub_call_error", payload))

    def _abandon(self, *_: object) -> None:
        for answer in self._waiting.values():
            settle(answer, None)


def _unanswered(event: str, timeout: float) -> TransportError:
    return TransportError(f"The Hub did not answer {event} within {timeout:g} s.")
