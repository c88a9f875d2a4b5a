"""One running plugin: a door, and the pipeline behind it."""

import asyncio
import contextlib
import time
from typing import TypedDict

from .. import _core
from .._base import free_memory
from .._base.log import logger
from .._base.state import PluginState
from .._base.threads import call_on, running_loop
from .._doors.door import Door
from .._doors.gateway.settings import number
from .._features.feature import Feature
from .._features.tools import Tool
from .._lifecycle.blueprint import blueprint_of
from .._lifecycle.session import Session
from .._pipeline.pipeline import Pipeline, new_dispatcher
from .._pipeline.remote_tools import RemoteTools
from .._transport.settings import environment
from .._values.saved.vault import Vault, running_with
from .vaults import vault_for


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
    def __init__(self, session: Session, door: Door, state: PluginState) -> None:
        self._state = state
        self.session = session
        self.door = door
        self.blueprint = blueprint_of(session.plugin)
        self.vault: Vault | None = None
        self._loop = asyncio.get_running_loop()
        self._dispatcher: _core.Dispatcher | None = None
        self._pipeline: Pipeline | None = None
        self._drain_ends_at: float | None = None

    async def open(self) -> None:
        """Returns once calls can come in. The plugin's hooks have run by now."""
        blueprint = self.blueprint
        module = self.session.module
        workers = 1 if self._state.worker is None else self._state.worker.total
        free_memory.state_limit(number(environment(), "ATOMEMO_MAX_MEMORY_BYTES") // workers)
        own_bytes = max(1, blueprint.limits.max_bytes_in_flight // workers)
        self._dispatcher = new_dispatcher(blueprint.limits._replace(max_bytes_in_flight=own_bytes))
        self._state.core.measure(self._dispatcher)
        door_environment = self.door.attach(self._dispatcher, module)
        has_own_store = door_environment.store.is_our_own
        self.vault = vault_for(self.session.plugin, self._state, environment(), has_own_store=has_own_store)
        with running_with(self.vault):  # Each call starts in a copy of this context.
            self._pipeline = Pipeline(
                self._dispatcher,
                blueprint.catalog,
                door_environment,
                RemoteTools(
                    self.session.plugin.name,
                    blueprint.lifespan,
                    module,
                    blueprint.limits.processes,
                    self.vault.kept.max_bytes,
                ),
                blueprint.middleware,
                sends_stacks=self.door.sends_stacks,
            )
        blueprint.catalog.watchers.append(self)
        blueprint.stats = self.stats
        self._warn_of_gaps()
        self._warn_of_small_batches()
        await self._pipeline.start()
        await self.door.open(self._pipeline)

    def begin_drain(self) -> None:
        """Refuses new calls. It needs no event loop, so it works from a signal handler while a tool blocks that."""
        now = time.monotonic()
        if self._drain_ends_at is None:
            self._drain_ends_at = now + min(self.blueprint.limits.shutdown_timeout, self.door.longest_drain)
            self.door.announce_end()
        if self._dispatcher is not None:
            self._dispatcher.drain(max(0, self._drain_ends_at - now))

    async def drain(self) -> None:
        self.begin_drain()
        if self._pipeline is not None:
            await self._pipeline.drain()

    async def close(self) -> None:
        with contextlib.suppress(ValueError):
            self.blueprint.catalog.watchers.remove(self)
        try:
            await self.door.close(max(0, (self._drain_ends_at or 0) - time.monotonic()))
        finally:
            if self._pipeline is not None:
                self._pipeline.close()

    def stats(self) -> Stats:
        if self._dispatcher is None:
            return NO_STATS.copy()
        counts = self._dispatcher.counts()
        return Stats(
            connected=self.door.is_connected,
            in_flight=counts["running"],
            queued=counts["queued"],
            total=counts["succeeded"] + counts["failed"],
            succeeded=counts["succeeded"],
            failed=counts["failed"],
            reconnects=self.door.reconnects,
        )

    @property
    def is_ready(self) -> bool:
        return self.door.is_connected and self._drain_ends_at is None

    def check_change(self, feature: Feature) -> None:
        self.door.check_change(feature)

    def changed(self, feature: Feature) -> None:
        if running_loop() is not self._loop:
            return call_on(self._loop, self.changed, feature)
        if isinstance(feature, Tool) and self._pipeline is not None:
            self._pipeline.set_tool(feature)
        self.door.changed(feature)

    def _warn_of_small_batches(self) -> None:
        for tool in self.blueprint.catalog.features("tool"):
            batch = tool.placement.batch
            limit = min(filter(None, [tool.placement.max_concurrency, self.blueprint.limits.max_concurrency]))
            if batch is not None and limit < batch.max_size:
                logger.warning(
                    'Tool "%s" never fills a batch of %d, since max_concurrency=%d counts calls and not batches. '
                    "Raise that. To run one batch at a time, give the tool executor=ThreadPoolExecutor(1).",
                    *(tool.name, batch.max_size, limit),
                )

    def _warn_of_gaps(self) -> None:
        catalog = self.blueprint.catalog
        has_features = catalog.features("tool") or catalog.features("credential") or catalog.features("model")
        if not has_features and not self.blueprint.setup_hooks:
            remedy = "Add one with @plugin.tool, or import the file that has them and call plugin.include(its_toolbox)."
            logger.warning('Plugin "%s" has no tools, credentials or models. %s', self.session.plugin.name, remedy)
        known = {credential.name for credential in catalog.features("credential")}
        for tool in catalog.features("tool"):
            for name in set(tool.selectors.values()) - known:
                logger.warning(
                    'Tool "%s" uses the credential "%s", which this plugin does not define.', tool.name, name
                )
