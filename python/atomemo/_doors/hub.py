"""The Hub's door: one plugin on one Phoenix channel."""

import asyncio
import contextlib
from collections.abc import Iterable
from typing import Any

from .. import _core
from .._base.errors import DefinitionError
from .._base.log import logger
from .._base.tasks import Tasks, first_of
from .._features.context import Environment, SharedState
from .._features.feature import Feature
from .._lifecycle.blueprint import PluginBase, blueprint_of
from .._pipeline.pipeline import Pipeline
from .._transport.connection import Connection
from .._transport.hub_calls import ConnectedHub
from .._transport.idle_reader import IdleReader
from .._transport.settings import Settings, allowed_hosts
from .door import Door
from .hub_store import HubStore
from .local_link import LocalLink
from .registration import Registration


class HubDoor(Door):
    def __init__(self, plugin: PluginBase, settings: Settings, *, is_alone: bool, keep_trying: bool) -> None:
        """Checks the settings and prepares the door. Unless it is to keep trying, an absent Hub is an error."""
        settings.check()
        self.sends_stacks = settings.mode == "debug"
        self._plugin = plugin
        self._blueprint = blueprint_of(plugin)
        self._settings = settings
        self._keep_trying = keep_trying
        self._registration = None
        if settings.mode == "debug":
            self._registration = Registration(plugin, is_local_hub=settings.is_local_hub, is_alone=is_alone)
        self._connection: Connection | None = None
        self._idle_reader: IdleReader | None = None
        self._tasks = Tasks()

    async def check(self) -> None:
        if self._registration is not None:
            await self._registration.find_author(self._settings.host)

    def attach(self, dispatcher: _core.Dispatcher, module: SharedState) -> Environment:
        self._connection = Connection(
            self._settings,
            self._blueprint.transporter,
            self._settings.topic(self._plugin.name, self._plugin.version),
            dispatcher=dispatcher,
            secrets_of=self._secrets_of,
            renew_key=_renewed_key,
        )
        hub = ConnectedHub(self._connection)
        store = HubStore(hub, [self._settings.host, *allowed_hosts()])
        if not self._settings.is_local_hub:
            return Environment(hub, store, module)
        local_link = LocalLink(self._connection, dispatcher, self._blueprint.catalog)
        return Environment(hub, store, module, local_link.show_progress, show_notice=local_link.show_notice)

    async def open(self, pipeline: Pipeline) -> None:
        connection = self._connection
        assert connection is not None
        self._idle_reader = IdleReader(connection.link, pipeline.take)
        pipeline.on_loop_idle = self._idle_reader.watch
        connection.listen("closed", self._idle_reader.stop)
        if self._registration is not None:
            connection.listen("joined", self._registration.renew)
        await connection.open(keep_trying=self._keep_trying)
        if self._registration is not None:
            self._tasks.start(_keep_registered(self._registration, connection))
            await first_of(self._registration.wait_for_first(), self.wait())
        if not self._settings.is_local_hub:
            logger.info("%s %s is serving on %s", self._plugin.name, self._plugin.version, connection.topic)

    async def wait(self) -> None:
        assert self._connection is not None
        if error := await asyncio.shield(self._connection.finished):
            raise error

    def check_change(self, feature: Feature) -> None:
        if self._registration is None:
            raise DefinitionError(
                f'{feature.kind} "{feature.name}": a release cannot change while it serves. Add it before run().'
            )

    def changed(self, feature: Feature) -> None:
        if self._registration is not None:
            self._registration.renew()

    async def close(self, patience: float) -> None:
        await self._tasks.cancel()
        try:
            if self._connection is not None:
                await self._connection.close(patience)
        finally:
            if self._idle_reader is not None:
                self._idle_reader.stop()

    @property
    def is_connected(self) -> bool:
        return self._connection is not None and self._connection.is_joined

    @property
    def reconnects(self) -> int:
        return 0 if self._connection is None else max(0, self._connection.joins - 1)

    def _secrets_of(self, payload: Any) -> Iterable[str]:
        return self._blueprint.catalog.secrets_in(payload.get) if isinstance(payload, dict) else ()


async def _keep_registered(registration: Registration, connection: Connection) -> None:
    with contextlib.suppress(Exception):  # The connection has ended, which `wait` reports.
        await registration.keep_current(connection)


async def _renewed_key(settings: Settings) -> str | None:
    from .._account.renewal import renewed_key  # The account is of no use to most runs.

    return await renewed_key(settings)
