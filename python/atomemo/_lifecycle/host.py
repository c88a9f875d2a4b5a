"""`PluginHost`."""

import os
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any, Self

from .._base.errors import ConfigError
from .._base.stored import StrPath
from .blueprint import PluginBase
from .capabilities import Capabilities, CapabilityTable
from .configuration import Configuration
from .events import HOST, Bus, Delivery, Events
from .manifest import read_manifest
from .module import Providers
from .phases import LifecycleError
from .session import Session

Source = PluginBase | StrPath | Mapping[str, Any]


class PluginHost:
    """Holds several plugins in one process. As an async context manager, it stops them all at the end.

    Args:
        providers: What `module.providers.list()` gives the plugins.
    """

    __module__ = "atomemo.host"

    def __init__(self, providers: Sequence[Any] = ()) -> None:
        self._bus: Bus = {}
        self._capability_table = CapabilityTable()
        self._sessions: dict[str, Session] = {}
        self.providers = Providers(providers)
        self.events = Events(self._bus, HOST, is_host=True)
        self.capabilities = Capabilities(self._capability_table, HOST)
        self.events.on("module:status", self._keep_order)

    @property
    def sessions(self) -> list[Session]:
        """Every plugin that has been loaded, the ready ones in the order in which they became so."""
        return list(self._sessions.values())

    async def load(self, source: Source, *, cwd: StrPath | None = None) -> Session:
        """Loads a plugin. No hook runs yet.

        Args:
            source: A `Plugin`, or a manifest's path or mapping.
            cwd: The folder that a manifest's entrypoint is relative to; by default the manifest's own.
        """
        name, load = _loader_of(source, cwd)
        session = Session(name, load, self._bus, self._capability_table, self.providers)
        self._sessions[session.id] = session
        await session.load()
        return session

    async def init(
        self, session_id: str, *, require_configuration: bool = False, configuration: Configuration | None = None
    ) -> Session:
        """Runs the hooks up to "ready", or to "configuration-needed". A failure raises `LifecycleError`.

        Args:
            session_id: The id of a session that `load` returned.
            require_configuration: Waits in "configuration-needed" if there is no configuration.
            configuration: The first revision, if it is known.
        """
        session = self._session(session_id)
        await session.init(require_configuration, configuration)
        return session

    async def start(
        self,
        source: Source,
        *,
        cwd: StrPath | None = None,
        require_configuration: bool = False,
        configuration: Configuration | None = None,
    ) -> Session:
        """Loads a plugin and runs its hooks: `load`, then `init`.

        Args:
            source: A `Plugin`, or a manifest's path or mapping.
            cwd: The folder that a manifest's entrypoint is relative to; by default the manifest's own.
            require_configuration: Waits in "configuration-needed" if there is no configuration.
            configuration: The first revision, if it is known.
        """
        session = await self.load(source, cwd=cwd)
        return await self.init(session.id, require_configuration=require_configuration, configuration=configuration)

    async def apply_configuration(self, session_id: str, configuration: Configuration) -> Session:
        """A stale revision or an invalid value raises `ConfigError`, and the old configuration stays.

        Args:
            session_id: The id of a session that `load` returned.
            configuration: The next revision.
        """
        session = self._session(session_id)
        await session.configure(configuration)
        return session

    async def activate(self, session_id: str) -> Session:
        """Runs the lifespan and the setup hooks, from "configured".

        Args:
            session_id: The id of a session that `load` returned.
        """
        session = self._session(session_id)
        await session.activate()
        return session

    async def reload(self, session_id: str) -> Session:
        """Stops the plugin, reads its code again and starts it with the configuration that it had.

        Args:
            session_id: The id of a session that `load` returned.
        """
        session = self._session(session_id)
        await session.reload()
        return session

    async def stop(self, session_id: str) -> Session:
        """Runs the plugin's clean-ups and its lifespan's end.

        Args:
            session_id: The id of a session that `load` returned.
        """
        session = self._session(session_id)
        await session.stop()
        return session

    async def close(self) -> None:
        """Stops every plugin, each before those that were ready earlier."""
        for session in reversed(self.sessions):
            await session.stop()

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.close()

    def _session(self, session_id: str) -> Session:
        if session_id not in self._sessions:
            raise LifecycleError(f"This host has no session {session_id!r}. Pass the id of one that `load` returned.")
        return self._sessions[session_id]

    def _keep_order(self, event: Delivery) -> None:
        status = event.payload if isinstance(event.payload, dict) else {}
        if status.get("phase") == "ready" and (session_id := status.get("session_id")) in self._sessions:
            self._sessions[session_id] = self._sessions.pop(session_id)


def _loader_of(source: Source, cwd: StrPath | None) -> tuple[str, Callable[[bool], PluginBase]]:
    if isinstance(source, PluginBase):
        return source.name, lambda afresh: source
    if not isinstance(source, str | os.PathLike | Mapping):
        raise ConfigError(f"Expected a Plugin, or a manifest's path or mapping, not {type(source).__name__}.")
    from .loader import load_plugin

    manifest = read_manifest(source, cwd)
    load = partial(load_plugin, manifest.entrypoint, manifest.folder)
    return manifest.name, lambda afresh: load(afresh=afresh)
