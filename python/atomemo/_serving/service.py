"""One plugin on one connection."""

import asyncio
import contextlib
import time
from collections.abc import Iterable
from typing import Any, TypedDict
from urllib.parse import urlsplit

from .._base.errors import DefinitionError
from .._base.log import logger
from .._base.tasks import Tasks, first_of
from .._base.threads import call_on, running_loop
from .._execution.runner import Runner
from .._features.context import Scope
from .._features.feature import Feature
from .._features.tools import Tool
from .._lifecycle.session import Session
from .._transport.connection import Connection
from .._transport.hub_calls import Hub
from .._transport.settings import Settings
from .dispatcher import Dispatcher
from .registration import Registration

MAX_OFFLINE_PATIENCE_SECONDS = 5.0


class Stats(TypedDict):
    """A plugin's load now, and its totals since it started to serve."""

    connected: bool
    in_flight: int
    queued: int
    total: int
    succeeded: int
    failed: int
    reconnects: int


NO_STATS = Stats(connected=False, in_flight=0, queued=0, total=0, succeeded=0, failed=0, reconnects=0)


class Service:
    def __init__(self, session: Session, settings: Settings, *, is_alone: bool) -> None:
        """Wrong settings fail here, before any hook has run."""
        self.plugin, self._session, self._settings = session.plugin, session, settings
        topic = settings.topic(self.plugin.name, self.plugin.version)
        limits = self.plugin._limits[:3]
        self._connection = Connection(
            settings, self.plugin._transporter, topic, limits=limits, secrets_of=self._secrets
        )
        self._registration: Registration | None = None
        if settings.mode == "debug":
            self._registration = Registration(
                self.plugin, self._connection, is_local_hub=settings.is_local_hub, is_alone=is_alone
            )
        self._runner: Runner | None = None
        self._dispatcher: Dispatcher | None = None
        self._tasks = Tasks()
        self._drained = asyncio.Event()
        self._drain_ends_at: float | None = None
        self._connection.listen("drained", self._drained.set)
        self._connection.listen("finished", lambda *_: self._drained.set())

    async def check(self) -> None:
        if self._registration is not None:
            await self._registration.find_author(urlsplit(self._settings.url or "").hostname or "")

    async def open(self, *, keep_trying: bool) -> None:
        """Returns once the plugin is joined and registered."""
        plugin, connection = self.plugin, self._connection
        scope = Scope(Hub(connection), self._session.module)
        self._runner = Runner(scope, plugin.name, plugin._hooks.lifespan, plugin._limits.processes)
        sends_stacks = self._settings.mode == "debug"
        self._dispatcher = Dispatcher(
            connection, plugin.registry, scope, self._runner, plugin.name, sends_stacks=sends_stacks
        )
        plugin.registry._watchers.append(self)
        plugin._stats = self.stats
        for tool in plugin.registry._features("tool"):
            self._dispatcher.set_tool(tool)
        self._warn_of_unknown_credentials()
        await self._runner.start()
        await connection.open(keep_trying=keep_trying)
        if self._registration is not None:
            self._tasks.start(self._keep_registered(self._registration))
            await first_of(self._registration.wait_for_first(), self.wait())
        if not self._settings.is_local_hub:
            logger.info("%s %s is serving on %s", plugin.name, plugin.version, connection.topic)

    async def wait(self) -> None:
        """Raises if the connection ends for good."""
        if error := await asyncio.shield(self._connection.finished):
            raise error

    def begin_drain(self) -> None:
        """Refuses new calls. It needs no event loop, so it works from a signal handler while a tool blocks that."""
        if self._drain_ends_at is None:
            self._drain_ends_at = time.monotonic() + self.plugin._limits.shutdown_timeout
            self._connection.link.drain(self.plugin._limits.shutdown_timeout)

    async def drain(self) -> None:
        self.begin_drain()
        if self._connection.joins:
            await self._drained.wait()
        if self._dispatcher is not None:
            await self._dispatcher.cancel_all()
        self._connection.link.flush()
        if self._runner is not None:
            runner, self._runner = self._runner, None
            await runner.close()

    async def leave(self) -> None:
        with contextlib.suppress(ValueError):
            self.plugin.registry._watchers.remove(self)
        await self._tasks.cancel()
        time_left = (self._drain_ends_at or 0) - time.monotonic()
        await self._connection.close(max(0, min(time_left, MAX_OFFLINE_PATIENCE_SECONDS)))

    def stats(self) -> Stats:
        running, queued, succeeded, failed = self._connection.link.counts()
        return Stats(
            connected=self._connection.is_joined,
            in_flight=running,
            queued=queued,
            total=succeeded + failed,
            succeeded=succeeded,
            failed=failed,
            reconnects=max(0, self._connection.joins - 1),
        )

    @property
    def is_ready(self) -> bool:
        return self._connection.is_joined and self._drain_ends_at is None

    def check_change(self, feature: Feature) -> None:
        if self._registration is None:
            raise DefinitionError(
                f'{feature.kind} "{feature.name}": a release cannot change while it serves. Add it before run().'
            )

    def changed(self, feature: Feature) -> None:
        if running_loop() is not self._connection.loop:
            return call_on(self._connection.loop, self.changed, feature)
        if isinstance(feature, Tool) and self._dispatcher is not None:
            self._dispatcher.set_tool(feature)
        if self._registration is not None:
            self._registration.renew()

    async def _keep_registered(self, registration: Registration) -> None:
        with contextlib.suppress(Exception):  # The connection has ended, which `wait` reports.
            await registration.keep_current()

    def _secrets(self, payload: Any) -> Iterable[str]:
        return self.plugin.registry._secrets_in(payload.get) if isinstance(payload, dict) else ()

    def _warn_of_unknown_credentials(self) -> None:
        known = {credential.name for credential in self.plugin.registry._features("credential")}
        for tool in self.plugin.registry._features("tool"):
            for name in set(tool.selectors.values()) - known:
                logger.warning(
                    'Tool "%s" uses the credential "%s", which this plugin does not define.', tool.name, name
                )
