"""One or several plugins, from their first hook to their last."""

import asyncio
import contextlib
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

from .._base.errors import AtomemoError, ConfigError
from .._base.log import logger
from .._base.threads import in_thread
from .._lifecycle.configuration import Configuration
from .._lifecycle.host import PluginHost, Source
from .._lifecycle.session import Session
from .._transport.settings import Settings, environment
from .service import Service

if TYPE_CHECKING:
    from .._local.service import HubService

CONFIG_ID = "run"


class Server:
    def __init__(
        self,
        sources: Sequence[Source],
        configs: Mapping[str, Mapping[str, Any]] | None = None,
        *,
        settings: Settings | None = None,
        keep_trying: bool = True,
    ) -> None:
        """`configs` is by plugin name. `settings` wins over the environment and over each plugin's options."""
        self.host = PluginHost()
        self.configs = dict(configs or {})
        self._sources, self._settings, self._keep_trying = sources, settings, keep_trying
        self._services: list[Service] = []
        self._sessions: list[Session] = []
        self._failures: list[Exception] = []
        self._local_hub: HubService | None = None
        self._opened = contextlib.AsyncExitStack()

    @property
    def shutdown_timeout(self) -> float:
        return max((service.plugin._limits.shutdown_timeout for service in self._services), default=0)

    async def serve(self, on_open: "asyncio.Future[None] | None" = None) -> None:
        """Serves until it is cancelled. It raises only when no plugin is left, and then the first one's error."""
        try:
            await self._open_health()
            pairs = [pair for source in self._sources if (pair := await self._prepare(source))]
            starting = [asyncio.get_running_loop().create_future() for _ in pairs]
            async with asyncio.TaskGroup() as group:
                for (session, service), started in zip(pairs, starting, strict=True):
                    group.create_task(self._serve_one(session, service, started))
                if any(await asyncio.gather(*starting)) and on_open is not None:
                    on_open.set_result(None)
        finally:
            await self._close()
        if len(self._sources) > 1:
            raise AtomemoError("No plugin is left running.")
        raise self._failures[0]

    def begin_drain(self) -> None:
        for service in self._services:
            service.begin_drain()

    async def reconfigure(self, configs: Mapping[str, Mapping[str, Any]]) -> None:
        """Gives each running plugin its values if they have changed. One that refuses them keeps its old ones."""
        for session in self._sessions:
            values, current = configs.get(session.name), session.configuration
            if values is None or session.phase != "ready" or (current is not None and current.full == values):
                continue
            change = Configuration(config_id=CONFIG_ID, revision=current.revision + 1 if current else 1, full=values)
            try:
                await self.host.apply_configuration(session.id, change)
                logger.info("%s took revision %d of its configuration", session.name, change.revision)
            except ConfigError as error:
                logger.error("%s keeps its old configuration. %s", session.name, error)

    async def _prepare(self, source: Source) -> tuple[Session, Service] | None:
        try:
            session = await self.host.load(source)
            if any(service.plugin.name == session.plugin.name for service in self._services):
                raise ConfigError(f'Two plugins are called "{session.plugin.name}", and a name is a topic. Rename one.')
            settings = self._settings or await self._settings_for(session)
            service = Service(session, settings, is_alone=len(self._sources) == 1)
        except AtomemoError as error:
            self._note_failure(error)
            return None
        self._services.append(service)
        self._sessions.append(session)
        return session, service

    async def _serve_one(self, session: Session, service: Service, started: "asyncio.Future[bool]") -> None:
        values = self.configs.get(session.name)
        configuration = None if values is None else Configuration(config_id=CONFIG_ID, revision=1, full=values)
        try:
            await service.check()
            await self.host.init(session.id, configuration=configuration)
            if session.phase != "ready":
                remedy = "Give it with `atomemo run --config FILE` or plugin.run(config=...)."
                raise ConfigError(f'Plugin "{session.name}" cannot start. {session.reason}\n{remedy}')
            await service.open(keep_trying=self._keep_trying)
            started.set_result(True)
            await service.wait()
        except Exception as error:
            self._note_failure(error)
            await service.drain()
            await session.stop()
            await service.leave()
            self._services.remove(service)
            if not started.done():
                started.set_result(False)

    def _note_failure(self, error: Exception) -> None:
        self._failures.append(error)
        if len(self._sources) > 1:
            logger.error("%s", error)

    async def _settings_for(self, session: Session) -> Settings:
        options = session.plugin._transporter
        settings = Settings.read(options)
        if settings.url is not None or settings.mode != "debug" or settings.is_production:
            return settings
        if self._local_hub is None:
            from .._local.service import HubService

            self._local_hub = HubService(options.max_outbound_bytes)
            await self._local_hub.open()
            self._opened.push_async_callback(self._local_hub.close)
            logger.warning(
                "HUB_WS_URL is not set, so this is the local Hub, at %s. Try a tool with `atomemo dev` or "
                "`atomemo call`; `atomemo plugin refresh-key` connects you to the real one.",
                self._local_hub.url,
            )
        return self._local_hub.settings(settings.mode, settings.logs_frames)

    async def _open_health(self) -> None:
        if self._settings is None and (address := environment().get("ATOMEMO_HEALTH_ADDRESS")):
            from .health import HealthServer

            self._opened.push_async_callback(in_thread, HealthServer(address, self._health).close)

    def _health(self) -> tuple[bool, object]:
        services = self._services.copy()
        is_ready = bool(services) and all(service.is_ready for service in services)
        return is_ready, {service.plugin.name: service.stats() for service in services}

    async def _close(self) -> None:
        """All plugins drain before any stops, since one's tools may use another's model."""
        async with self._opened:
            try:
                await asyncio.gather(*(service.drain() for service in self._services))
                await self.host.close()
            finally:
                await asyncio.gather(*(service.leave() for service in self._services))
