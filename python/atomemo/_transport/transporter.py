"""Phoenix Channels for a program that is not a plugin."""

from collections.abc import Callable
from typing import Any, Self

from .. import _core
from .._base.log import logger
from .connection import Connection
from .options import TransporterOptions
from .settings import Settings


class Channel:
    """A joined topic. It is rejoined after every drop, until `dispose`."""

    def __init__(self, connection: Connection) -> None:
        self._connection = connection
        self._handlers: dict[str, list[Callable[[Any], object]]] = {}
        connection.listen("message", self._receive)

    @property
    def topic(self) -> str:
        return self._connection.topic

    def on(self, event: str, handler: Callable[[Any], object]) -> Callable[[], None]:
        """Calls `handler`, sync or async, with each payload of `event`. Returns a function that removes it."""
        handlers = self._handlers.setdefault(event, [])
        handlers.append(handler)
        return lambda: handlers.remove(handler) if handler in handlers else None

    async def request(self, event: str, payload: object, timeout: float = 10) -> Any:
        """Pushes and returns the reply's response. An error reply raises `HubError`."""
        return await self._connection.request(event, payload, timeout)

    def push(self, event: str, payload: object) -> None:
        """Sends without waiting. While offline, the message is kept for the next join."""
        self._connection.push(event, payload)

    async def dispose(self) -> None:
        """Leaves and disconnects."""
        await self._connection.close()

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.dispose()

    def _receive(self, message: "_core.MessageEvent") -> None:
        # A message right behind the join must wait until `connect` has returned and its caller has added handlers.
        loop = self._connection.loop
        loop.call_soon(loop.call_soon, self._deliver, message["event"], message["payload"])

    def _deliver(self, event: str, payload: str) -> None:
        for handler in list(self._handlers.get(event, ())):
            try:
                self._connection.call_back(f"The handler of {event}", handler, _core.decode(payload))
            except ValueError as error:
                logger.warning("Skipped a %s message: %s", event, error)


class Transporter:
    """Connects to the Hub of the options, else of the environment.

    Args:
        options: The connection's settings.
    """

    def __init__(self, options: TransporterOptions | None = None) -> None:
        self._options = options or TransporterOptions()

    async def connect(self, topic: str) -> Channel:
        """Connects and joins `topic`. A refusal or a timeout raises `TransportError`.

        Args:
            topic: The channel, such as "debug_plugin:my-plugin".
        """
        connection = Connection(Settings.read(self._options), self._options, topic)
        channel = Channel(connection)
        try:
            await connection.open(keep_trying=False)
        except BaseException:
            await connection.close()
            raise
        return channel
