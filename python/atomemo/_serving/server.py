"""One or several plugins, from their first hook to their last."""

import asyncio
import contextlib
from collections.abc import Mapping, Sequence
from typing import Any

from .. import _core
from .._base.errors import AtomemoError, ConfigError
from .._base.http import socket_address
from .._base.log import logger
from .._base.siblings import Worker
from .._base.state import PluginState
from .._base.threads import in_thread
from .._doors.door import DoorMaker
from .._lifecycle.blueprint import PluginBase
from .._lifecycle.configuration import Configuration
from .._lifecycle.host import PluginHost, Source
from .._transport.settings import environment
from .._values.saved.vault import Vault
from .service import Service
from .state_options import state_options

CONFIG_ID = "run"


def health_address() -> tuple[str, int] | None:
    """Return the host and the port of `ATOMEMO_HEALTH_ADDRESS`, if it is set."""
    if (address := environment().get("ATOMEMO_HEALTH_ADDRESS")) is None:
        return None
    host, _, port = address.rpartition(":")
    try:
        return host or "127.0.0.1", int(port)
    except ValueError as error:
        raise _cannot_listen(error) from None


def _cannot_listen(error: Exception) -> ConfigError:
    address = environment().get("ATOMEMO_HEALTH_ADDRESS")
    return ConfigError(f'Cannot listen on ATOMEMO_HEALTH_ADDRESS "{address}" (PORT or HOST:PORT): {error}')


def has_health_port(port: int) -> bool:
    """Tells whether `ATOMEMO_HEALTH_ADDRESS` names this port. A server that has it answers the probes by itself."""
    address = health_address()
    return port != 0 and address is not None and address[1] == port


class Server:
    def __init__(
        self,
        sources: Sequence[Source],
        doors: DoorMaker,
        configs: Mapping[str, Mapping[str, Any]] | None = None,
        *,
        is_trial: bool = False,
        worker: Worker | None = None,
    ) -> None:
        """Prepare to serve the plugins. `configs` is by plugin name. A trial keeps its state in a temporary folder."""
        self._is_trial = is_trial
        self.worker = worker
        self._have_all_started = worker is None
        self._probes = _core.ProbeServer()
        self._is_leaving = False
        self.host = PluginHost()
        self.configs = dict(configs or {})
        self._sources = sources
        self._doors = doors
        self._services: list[Service] = []
        self._failures: list[Exception] = []
        self._opened = contextlib.AsyncExitStack()
        self._opened.push_async_callback(doors.close)

    @property
    def shutdown_timeout(self) -> float:
        return max((service.blueprint.limits.shutdown_timeout for service in self._services), default=0)

    async def serve(self, on_open: "asyncio.Future[None] | None" = None) -> None:
        """Serves until it is cancelled. It raises only when no plugin is left, and then the first one's error."""
        is_replacement = self.worker is not None and self.worker.is_replacement
        try:
            if not is_replacement:
                self._open_probes()
            for source in self._sources:
                await self._prepare(source)
            starts = {service: asyncio.get_running_loop().create_future() for service in self._services}
            async with asyncio.TaskGroup() as group:
                for service, has_started in starts.items():
                    group.create_task(self._serve_one(service, has_started))
                is_open = any(await asyncio.gather(*starts.values()))
                if is_open and is_replacement:  # Until now it would have failed its share of the probes.
                    self._open_probes()
                if is_open and on_open is not None:
                    on_open.set_result(None)
        finally:
            await self._close()
        if len(self._sources) > 1:
            raise AtomemoError("No plugin is left running.")
        if self._failures:
            raise self._failures[0]

    def vault_of(self, plugin: PluginBase) -> Vault:
        """Return the vault of a plugin that is being served."""
        return next(each.vault for each in self._services if each.session.plugin is plugin and each.vault is not None)

    def announce_end(self) -> None:
        """Fail the readiness probe while calls are still taken. Like `begin_drain`, it needs no event loop."""
        self._is_leaving = True
        for service in self._services:
            service.door.announce_end()

    def begin_drain(self) -> None:
        for service in self._services:
            service.begin_drain()

    async def reconfigure(self, configs: Mapping[str, Mapping[str, Any]]) -> None:
        """Gives each running plugin its values if they have changed. One that refuses them keeps its old ones."""
        for session in [service.session for service in self._services]:
            values = configs.get(session.name)
            current = session.configuration
            if values is None or session.phase != "ready" or (current is not None and current.full == values):
                continue
            change = Configuration(config_id=CONFIG_ID, revision=current.revision + 1 if current else 1, full=values)
            try:
                await self.host.apply_configuration(session.id, change)
                logger.info("%s took revision %d of its configuration", session.name, change.revision)
            except ConfigError as error:
                logger.error("%s keeps its old configuration. %s", session.name, error)

    async def _prepare(self, source: Source) -> None:
        try:
            session = await self.host.load(source)
            name = session.plugin.name
            if any(service.session.plugin.name == name for service in self._services):
                raise ConfigError(f'Two plugins are called "{name}", and a name is a topic. Rename one.')
            options = state_options(session.plugin, environment(), self.worker, is_trial=self._is_trial)
            state = PluginState(options, self.worker)
            self._opened.callback(state.close)
            await state.start()
            self._probes.show_metrics_of(state.core)
            door = await self._doors.door_for(session.plugin, state, self._health)
            self._services.append(Service(session, door, state))
        except AtomemoError as error:
            self._note_failure(error)

    async def _serve_one(self, service: Service, has_started: "asyncio.Future[bool]") -> None:
        session = service.session
        values = self.configs.get(session.name)
        configuration = None if values is None else Configuration(config_id=CONFIG_ID, revision=1, full=values)
        try:
            await service.door.check()
            await self.host.init(session.id, configuration=configuration)
            if session.phase != "ready":
                remedy = "Give it with `atomemo run --config FILE` or plugin.run(config=...)."
                raise ConfigError(f'Plugin "{session.name}" cannot start. {session.reason}\n{remedy}')
            await service.open()
            has_started.set_result(True)
            await service.door.wait()
        except Exception as error:
            self._note_failure(error)
            await service.drain()
            await session.stop()
            await service.close()
            self._services.remove(service)
            if not has_started.done():
                has_started.set_result(False)

    def _note_failure(self, error: Exception) -> None:
        self._failures.append(error)
        if len(self._sources) > 1:
            logger.error("%s", error)

    def _open_probes(self) -> None:
        address = health_address() if self._doors.wants_probes else None
        if address is None:
            return
        try:
            port: _core.Port = {"address": socket_address(*address), "is_shared": self.worker is not None}
            url = self._probes.listen(port, self._health)
        except (OSError, ValueError) as error:
            raise _cannot_listen(error) from None
        self._opened.push_async_callback(in_thread, self._probes.close)
        logger.info("Health probes: %s/readyz", url)

    def _health(self) -> tuple[bool, str]:
        if self.worker is not None and not self._have_all_started:  # It is kept, since the mark is a temporary file.
            self._have_all_started = self.worker.have_all_started
        services = self._services.copy()
        is_ready = bool(services) and all(service.is_ready for service in services)
        is_ready = is_ready and not self._is_leaving and self._have_all_started
        figures = {service.session.plugin.name: service.stats() for service in services}
        return is_ready, _core.encode(figures).json.decode()

    async def _close(self) -> None:
        """Drain and stop every plugin.

        All plugins drain before any stops, since one's tools may use another's model.
        """
        async with self._opened:
            try:
                await asyncio.gather(*(service.drain() for service in self._services))
                await self.host.close()
            finally:
                await asyncio.gather(*(service.close() for service in self._services))
