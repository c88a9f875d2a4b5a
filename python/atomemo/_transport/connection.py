"""A core `Link` on an event loop: its events, its requests and the author's callbacks."""

import asyncio
import itertools
from collections import defaultdict
from collections.abc import Awaitable, Callable, Iterable
from typing import Any

from .. import _core
from .._base.errors import AtomemoError, ConfigError, HubError, TransportError
from .._base.log import logger
from .._base.secrets import mask, texts_in
from .._base.tasks import Tasks, harmlessly
from .._base.threads import settle
from .._base.wake import WakeListener
from .frame_log import FrameLog
from .options import CloseEvent, Message, TransporterOptions
from .settings import REFRESH_HINT, Settings

LEAVE_SECONDS = 2.0


def _credentials_in(payload: Any) -> Iterable[str]:
    return texts_in([payload.get("credential"), payload.get("credentials")]) if isinstance(payload, dict) else ()


class Connection:
    def __init__(
        self,
        settings: Settings,
        options: TransporterOptions,
        topic: str,
        *,
        dispatcher: _core.Dispatcher | None = None,
        secrets_of: Callable[[Any], Iterable[str]] = _credentials_in,
        renew_key: Callable[[Settings], Awaitable[str | None]] | None = None,
    ) -> None:
        """Prepares a link to `topic`, whose calls go to `dispatcher`. `renew_key` may replace a refused key."""
        self.topic = topic
        self.loop = asyncio.get_running_loop()
        self.is_joined = False
        self.joins = 0
        self.finished: asyncio.Future[TransportError | None] = self.loop.create_future()
        self._settings = settings
        self._options = options
        self._renew_key = renew_key
        self._has_unproven_key = False
        self._log = FrameLog(secrets_of) if settings.logs_frames else None
        self._listeners: defaultdict[str, list[Callable[[Any], None]]] = defaultdict(list)
        self._changed = asyncio.Event()
        self._requests: dict[int, asyncio.Future[str | None]] = {}
        self._request_ids = itertools.count()
        self._callbacks = Tasks()
        self._is_closing = False
        self._last_error: str | None = None
        link_options: _core.LinkOptions = {
            "url": settings.socket_url(),
            "topic": topic,
            "heartbeat_interval": options.heartbeat_interval_ms / 1000,
            "join_timeout": options.join_timeout_ms / 1000,
            "connect_timeout": options.connect_timeout_ms / 1000,
            "max_inbound_bytes": options.max_inbound_bytes,
            "max_outbound_bytes": options.max_outbound_bytes,
            "trace_inbound": settings.logs_frames or options.on_message is not None,
            "trace_outbound": settings.logs_frames,
        }
        try:
            self.link = _core.Link(link_options, dispatcher)
        except ValueError as error:
            raise ConfigError(f"HUB_WS_URL is not a usable address: {error}") from None
        self._listener = WakeListener(self.link.wake_descriptor, self._take_events)
        self.listen("crashed", lambda event: _warn_of_crash(event["answers"]))
        self.listen("repeats_dropped", lambda event: _warn_of_dropped_repeats(event["answers"]))

    def listen(self, kind: str, listener: Callable[[Any], None]) -> None:
        """Has `listener` called with each `LinkEvent` of this kind."""
        self._listeners[kind].append(listener)

    async def open(self, *, keep_trying: bool) -> None:
        """Connects and joins. Unless it is to keep trying, the join timeout covers connecting too."""
        await self._listener.start()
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
            json = _core.encode(payload, None, "payload").json
            return self.link.push(event, json, this_join=this_join, request=request)
        except ValueError as error:
            raise TransportError(f"Cannot send {event}: {error}") from None

    async def request(self, event: str, payload: object, timeout: float) -> Any:
        """Pushes, and returns the response in the Hub's reply."""
        request = next(self._request_ids)
        reply = self.loop.create_future()
        try:
            async with asyncio.timeout(timeout):
                await self.wait_until_joined()
                self._requests[request] = reply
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
        """Writes what is waiting and leaves. Answers that are on their way get `patience` seconds."""
        self._is_closing = True
        self.link.close(LEAVE_SECONDS, patience)
        try:
            if self._listener.has_started:
                await asyncio.shield(self.finished)
                await self._callbacks.wait(LEAVE_SECONDS)
        finally:
            self._listener.close()

    def call_back(self, name: str, callback: Callable[..., object] | None, *arguments: object) -> None:
        if callback is not None:
            self._callbacks.start(harmlessly(name, callback, *arguments))

    def _take_events(self) -> None:
        for event in self.link.take():
            self._handle(event)
            for listener in self._listeners[event["kind"]]:
                listener(event)

    def _handle(self, event: "_core.LinkEvent") -> None:
        if event["kind"] == "opened":
            self._opened()
        elif event["kind"] == "closed":
            self._closed(CloseEvent(event["code"], event["reason"]))
        elif event["kind"] == "error":
            self._failed(event["reason"], event["established"])
        elif event["kind"] == "key_refused":
            self._callbacks.start(self._replace_key(event["reason"]))
        elif event["kind"] == "joined":
            self._joined()
        elif event["kind"] == "left":
            self._left()
        elif event["kind"] == "reply" and event["request"] in self._requests:
            settle(self._requests[event["request"]], event["payload"])
        elif event["kind"] == "traced":
            self._traced(event["is_inbound"], event["text"])
        elif event["kind"] == "finished":
            self._finished(event["reason"], event["lost_calls"])

    def _note(self, kind: str, message: str) -> None:
        if self._log is not None:
            self._log.note(kind, message)

    def _opened(self) -> None:
        self._last_error = None
        self._note("transport", f"Connected to {self._settings.url}")
        self.call_back("on_open", self._options.on_open)

    def _closed(self, close: CloseEvent) -> None:
        how = f"{close.code} {close.reason}".strip()
        self._note("transport", f"Closed with code {how}")
        if not self._is_closing and self.joins:
            logger.warning("The connection to the Hub closed (%s); reconnecting", mask(how))
        self.call_back("on_close", self._options.on_close, close)

    def _failed(self, reason: str, established: int) -> None:
        reason = mask(reason)
        if reason != self._last_error:
            logger.warning("%s", reason)
        self._last_error = reason
        self.call_back("on_error", self._options.on_error, TransportError(reason), "websocket", established)

    async def _replace_key(self, reason: str) -> None:
        """Reconnects with a new key, or gives up. A new key that has never served a join is not replaced in turn."""
        key = None
        try:
            if self._renew_key is not None and not self._has_unproven_key:
                key = await self._renew_key(self._settings)
        except AtomemoError as error:
            logger.warning("Cannot renew the debug key: %s", error)
        finally:
            if key is None:
                self.link.give_up(reason if self._settings.is_production else f"{reason}. {REFRESH_HINT}")
        if key is not None:
            self._has_unproven_key = True
            self._settings = self._settings._replace(api_key=key)
            self.link.reconnect(self._settings.socket_url())

    def _joined(self) -> None:
        self._note("channel:joined", f"Joined {self.topic} successfully")
        self.is_joined = True
        self.joins += 1
        self._has_unproven_key = False
        self._changed.set()

    def _left(self) -> None:
        self.is_joined = False
        for reply in self._requests.values():
            settle(reply, None)

    def _traced(self, is_inbound: bool, text: str) -> None:
        try:
            frame = _core.decode(text)
        except ValueError:
            frame = None
        frame = frame if isinstance(frame, list) and len(frame) == 5 else None
        if self._log is not None:
            self._log.frame(is_inbound, frame)
        if is_inbound and frame is not None:
            _, _, topic, event, payload = frame
            self.call_back("on_message", self._options.on_message, Message(topic, event, payload))

    def _finished(self, reason: str | None, lost_calls: int) -> None:
        if reason is not None and lost_calls:
            reason += f" {lost_calls} {'answer was' if lost_calls == 1 else 'answers were'} lost."
        settle(self.finished, None if reason is None else TransportError(mask(reason)))
        self._left()
        self._changed.set()


def _warn_of_crash(answers: int) -> None:
    logger.warning("The Hub's channel crashed or was closed; joining again, and %s will be sent again", _count(answers))


def _warn_of_dropped_repeats(answers: int) -> None:
    logger.warning(
        "The Hub keeps failing while answers are repeated, so %s will not be sent again. "
        "Each was sent before; a call whose answer the Hub missed will time out there.",
        _count(answers),
    )


def _count(answers: int) -> str:
    return "1 answer" if answers == 1 else f"{answers} answers"


class ConnectionLost(TransportError):
    """The join ended before the Hub replied. The request may or may not have reached the Hub."""


def refusal(prefix: str, error: object) -> HubError:
    """Makes an error of everything that the Hub said, suberrors included."""
    fields = error if isinstance(error, dict) else {"message": error}
    code = None if fields.get("code") is None else str(fields["code"])
    message = prefix + str(
        fields.get("message") or fields.get("reason") or fields.get("error") or "no reason was given"
    )
    if prefix and code:
        message += f" ({code})"
    suberrors = fields.get("suberrors") or []
    for suberror in suberrors if isinstance(suberrors, list) else [suberrors]:
        message += f"\n  - {suberror if isinstance(suberror, str) else _core.encode(suberror).json.decode()}"
    return HubError(mask(message), code)
