"""A core `Link` on an event loop: its events, its requests and the author's callbacks."""

import asyncio
import itertools
import os
import socket
from collections import defaultdict
from collections.abc import Callable, Iterable
from typing import Any

from .. import _core
from .._base import bell
from .._base.errors import ConfigError, HubError, TransportError
from .._base.log import logger
from .._base.secrets import mask, texts_in
from .._base.tasks import Tasks, harmlessly
from .._base.threads import settle
from .frame_log import FrameLog
from .lookout import Lookout
from .options import CloseEvent, Message, TransporterOptions
from .settings import REFRESH_HINT, Settings

LEAVE_SECONDS = 2.0

if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_core.after_fork)


def _credentials_in(payload: Any) -> Iterable[str]:
    return texts_in([payload.get("credential"), payload.get("credentials")]) if isinstance(payload, dict) else ()


class Connection:
    def __init__(
        self,
        settings: Settings,
        options: TransporterOptions,
        topic: str,
        *,
        limits: tuple[int, int, int] | None = None,
        secrets_of: Callable[[Any], Iterable[str]] = _credentials_in,
    ) -> None:
        self.topic = topic
        self.loop = asyncio.get_running_loop()
        self.is_joined = False
        self.joins = 0
        self.on_calls: Callable[[list[_core.Call]], None] = lambda calls: None
        self.finished: asyncio.Future[TransportError | None] = self.loop.create_future()
        self._settings, self._options = settings, options
        self._log = FrameLog(secrets_of) if settings.logs_frames else None
        self._listeners: defaultdict[str, list[Callable[..., None]]] = defaultdict(list)
        self._changed = asyncio.Event()
        self._requests: dict[int, asyncio.Future[str | None]] = {}
        self._request_ids = itertools.count()
        self._callbacks = Tasks()
        self._bell: asyncio.BaseTransport | None = None
        self._is_closing = False
        self._last_error: str | None = None
        link_options = {
            "url": settings.socket_url(),
            "topic": topic,
            "heartbeat_interval": options.heartbeat_interval_ms / 1000,
            "join_timeout": options.join_timeout_ms / 1000,
            "connect_timeout": options.connect_timeout_ms / 1000,
            "max_inbound_bytes": options.max_inbound_bytes,
            "max_outbound_bytes": options.max_outbound_bytes,
            "trace_inbound": settings.logs_frames or options.on_message is not None,
            "trace_outbound": settings.logs_frames,
            "limits": limits,
        }
        try:
            self.link = _core.Link(link_options)
        except ValueError as error:
            raise ConfigError(f"HUB_WS_URL is not a usable address: {error}") from None
        self._unheard_bell = socket.socket(fileno=self.link.bell)
        self.lookout = Lookout(self.link, self.loop, self._take)
        self.listen("closed", self.lookout.stop)

    def listen(self, event: str, listener: Callable[..., None]) -> None:
        """`event` is one of the core's: joined, left, message, cancel, drained, refused."""
        self._listeners[event].append(listener)

    async def open(self, *, keep_trying: bool) -> None:
        """Returns once joined. Unless it is to keep trying, the join timeout covers connecting too."""
        self._bell = await bell.listen(self._unheard_bell, self._take)
        self.link.start()
        try:
            async with asyncio.timeout(None if keep_trying else self._options.join_timeout_ms / 1000):
                await self.wait_until_joined()
        except TimeoutError:
            cause = f" ({self._last_error})" if self._last_error else ""
            raise TransportError(f"Timeout while joining {self.topic}{cause}") from None

    async def wait_until_joined(self) -> None:
        while not self.is_joined:
            if self.finished.done():
                raise self.finished.result() or TransportError("The connection to the Hub is closed.")
            self._changed.clear()
            await self._changed.wait()

    def push(self, event: str, payload: object, *, this_join: bool = False, request: int | None = None) -> bool:
        self.link.check_process()
        if self._is_closing or self.finished.done():
            raise TransportError("The connection to the Hub is closed.")
        try:
            return self.link.push(
                event, _core.encode(payload, None, "payload").json, this_join=this_join, request=request
            )
        except ValueError as error:
            raise TransportError(f"Cannot send {event}: {error}") from None

    async def request(self, event: str, payload: object, timeout: float) -> Any:
        """Pushes, and returns the response in the Hub's reply."""
        request = next(self._request_ids)
        try:
            async with asyncio.timeout(timeout):
                await self.wait_until_joined()
                reply = self._requests[request] = self.loop.create_future()
                text = await reply if self.push(event, payload, request=request) else None
        except TimeoutError:
            raise TransportError(f"The Hub did not reply to {event} within {timeout:g} s.") from None
        finally:
            self._requests.pop(request, None)
        if text is None:
            raise ConnectionLost(f"The connection was lost before the Hub replied to {event}.")
        answer = _core.decode(text)
        answer = answer if isinstance(answer, dict) else {}
        if answer.get("status") != "ok":
            raise refusal(f"The Hub refused {event}: ", answer.get("response"))
        return answer.get("response")

    async def close(self, patience: float = 0) -> None:
        """Writes what is waiting and leaves. While offline, unsent answers get `patience` seconds."""
        self._is_closing = True
        self.link.close(LEAVE_SECONDS, patience)
        if self._bell is None:
            return self._unheard_bell.close()
        try:
            await asyncio.shield(self.finished)
            await self._callbacks.wait(LEAVE_SECONDS)
        finally:
            self.lookout.stop()
            self._bell.close()

    def call_back(self, name: str, callback: Callable[..., object] | None, *arguments: object) -> None:
        if callback is not None:
            self._callbacks.start(harmlessly(name, callback, *arguments))

    def _take(self) -> None:
        calls, events = self.link.take()
        if calls:
            self.on_calls(calls)
        for name, *arguments in events:
            if (handler := _HANDLERS.get(name)) is not None:
                handler(self, *arguments)
            for listener in self._listeners[name]:
                listener(*arguments)

    def _note(self, kind: str, message: str) -> None:
        if self._log is not None:
            self._log.note(kind, message)

    def _opened(self) -> None:
        self._last_error = None
        self._note("transport", f"Connected to {self._settings.url}")
        self.call_back("on_open", self._options.on_open)

    def _closed(self, code: int, reason: str) -> None:
        self._note("transport", f"Closed with code {code} {reason}")
        if not self._is_closing and self.joins:
            logger.warning("The connection to the Hub closed (%s); reconnecting", mask(f"{code} {reason}".strip()))
        self.call_back("on_close", self._options.on_close, CloseEvent(code, reason))

    def _error(self, reason: str, established: int) -> None:
        reason = mask(reason)
        if reason != self._last_error:
            logger.warning("%s", reason)
        self._last_error = reason
        self.call_back("on_error", self._options.on_error, TransportError(reason), "websocket", established)

    def _joined(self) -> None:
        self._note("channel:joined", f"Joined {self.topic} successfully")
        self.is_joined = True
        self.joins += 1
        self._changed.set()

    def _left(self) -> None:
        self.is_joined = False
        for reply in self._requests.values():
            settle(reply, None)

    def _reply(self, request: int, payload: str) -> None:
        if request in self._requests:
            settle(self._requests[request], payload)

    def _traced(self, is_inbound: bool, text: str) -> None:
        try:
            frame = _core.decode(text)
        except ValueError:
            frame = None
        frame = frame if isinstance(frame, list) and len(frame) == 5 else None
        if self._log is not None:
            self._log.frame(is_inbound, frame)
        if is_inbound and frame is not None:
            self.call_back("on_message", self._options.on_message, Message(*frame[2:]))

    def _finished(self, reason: str | None, status: int | None) -> None:
        if status in (401, 403) and not self._settings.is_production:
            reason = f"{reason}. {REFRESH_HINT}"
        settle(self.finished, None if reason is None else TransportError(mask(reason)))
        self._left()
        self._changed.set()


_HANDLERS: dict[str, Callable[..., None]] = {
    "opened": Connection._opened,
    "closed": Connection._closed,
    "error": Connection._error,
    "joined": Connection._joined,
    "left": Connection._left,
    "reply": Connection._reply,
    "traced": Connection._traced,
    "finished": Connection._finished,
}


class ConnectionLost(TransportError):
    """The request may or may not have reached the Hub."""


def refusal(prefix: str, error: object) -> HubError:
    """Everything that the Hub said, suberrors included."""
    fields = error if isinstance(error, dict) else {"message": error}
    code = None if fields.get("code") is None else str(fields["code"])
    message = str(fields.get("message") or fields.get("reason") or fields.get("error") or "no reason was given")
    if prefix and code:
        message = f"{prefix}{message} ({code})"
    elif prefix:
        message = prefix + message
    suberrors = fields.get("suberrors") or []
    for suberror in suberrors if isinstance(suberrors, list) else [suberrors]:
        message += f"\n  - {suberror if isinstance(suberror, str) else _core.encode(suberror).json.decode()}"
    return HubError(mask(message), code)
