"""One plugin in a host: the sequence of its hooks."""

import asyncio
import contextlib
import os
from collections.abc import AsyncIterator, Callable, Coroutine
from typing import Any

from .._base.errors import AtomemoError, ConfigError, describe
from .._base.functions import name_of, takes_argument
from .._base.lifespan import Lifespan
from .._base.log import report
from .._base.secrets import mask
from .._base.tasks import is_being_cancelled, resolved
from .blueprint import PluginBase, blueprint_of
from .capabilities import Capabilities, CapabilityTable
from .configuration import Applied, Configuration, apply, validated
from .events import Bus, Events
from .module import Module, Providers
from .phases import TRANSITIONS, LifecycleError, Phase


class Session:
    """A loaded plugin. `phase` is where it is now, and `reason` says why if it waits or has failed."""

    plugin: PluginBase

    def __init__(
        self, name: str, load: Callable[[bool], PluginBase], bus: Bus, table: CapabilityTable, providers: Providers
    ) -> None:
        self.id = os.urandom(8).hex()
        self.name = name
        self.phase: Phase = "loading"
        self.reason: str | None = None
        self._load = load
        self._bus = bus
        self._capability_table = table
        self._providers = providers
        self._applied: Applied | None = None
        self._requires_configuration = False
        self._step: asyncio.Task[None] | None = None
        self._awaited: list[str] = []
        self._ending = asyncio.Lock()
        self._has_begun = False
        self.module = self._new_module()

    def __repr__(self) -> str:
        return f"Session({self.name!r}, phase={self.phase!r})"

    @property
    def configuration(self) -> Configuration | None:
        """The revision in use, with all of its values in `full`."""
        return self._applied and self._applied.envelope

    def _new_module(self) -> Module:
        capabilities = Capabilities(self._capability_table, self.name, self._while_waiting)
        return Module(self.name, Events(self._bus, self.name), capabilities, self._providers)

    def _check_step(self, phase: Phase, *, only_from: tuple[Phase, ...] | None = None) -> None:
        if self.phase not in (only_from or [each for each, onward in TRANSITIONS.items() if phase in onward]):
            raise LifecycleError(f'Plugin "{self.name}" cannot go from "{self.phase}" to "{phase}".', self)

    async def _enter(self, phase: Phase, reason: str | None = None) -> None:
        self._check_step(phase)
        self.phase = phase
        self.reason = reason
        await self._announce()

    async def _announce(self) -> None:
        status = {"phase": self.phase, "reason": self.reason, "name": self.name, "session_id": self.id}
        await self.module.events.emit("module:status", status)

    async def load(self, *, afresh: bool = False) -> None:
        """Imports the plugin.

        Args:
            afresh: Reads its code from disk again.
        """
        if afresh:
            self.module = self._new_module()
        await (self._enter("loading") if afresh else self._announce())
        try:
            self.plugin = self._load(afresh)
        except ConfigError as error:
            await self._enter("failed", str(error))
            vars(error)["session"] = self
            raise
        for handler in blueprint_of(self.plugin).event_handlers:
            self.module.events.on(handler.event, handler.function)
        await self._enter("loaded")

    async def init(self, require_configuration: bool, configuration: Configuration | None) -> None:
        """Goes on to "ready", unless the plugin has to wait for its configuration.

        Args:
            require_configuration: Waits in "configuration-needed" if there is no configuration.
            configuration: The first revision, if it is known.
        """
        self._check_step("preparing", only_from=("loaded",))
        self._requires_configuration = require_configuration
        await self._run_step(self._init(configuration))
        if self.phase == "configured" or self.phase == "preparing":
            await self._run_step(self._set_up())

    async def _init(self, configuration: Configuration | None) -> None:
        self._has_begun = True
        self._applied = None
        await self._enter("preparing")
        model = blueprint_of(self.plugin).config_model
        missing = None
        applied = None if configuration is None else apply(None, configuration, model)
        try:
            self.module.config = applied.value if applied else model and validated(model, {})
        except ConfigError as error:
            missing = str(error).replace("Invalid configuration:", "It needs a configuration:")
        for hook in blueprint_of(self.plugin).init_hooks:
            if await self._call(hook) is False:
                raise LifecycleError(f"its init hook {name_of(hook)} returned False")
        if applied is not None:
            await self._deliver(applied)
            await self._enter("configured")
        elif self._requires_configuration or missing:
            await self._enter("configuration-needed", missing)

    async def configure(self, configuration: Configuration) -> None:
        """Applies a configuration, or raises `ConfigError` and keeps the old one.

        Args:
            configuration: The next revision.
        """
        self._check_step("configured", only_from=("configuration-needed", "configured", "ready"))
        await self._deliver(apply(self._applied, configuration, blueprint_of(self.plugin).config_model))
        if self.phase == "configuration-needed":
            await self._enter("configured")

    async def _deliver(self, applied: Applied) -> None:
        self._applied = applied
        self.module.config = applied.value
        envelope = {key: getattr(applied.envelope, key) for key in ("config_id", "revision", "schema_version")}
        await self.module.events.emit("module:configure", {"config": applied.value, **envelope})

    async def activate(self) -> None:
        """Runs the lifespan and the setup hooks, from "configured"."""
        self._check_step("ready", only_from=("configured",))
        await self._run_step(self._set_up())

    async def _set_up(self) -> None:
        if self.phase == "configured":
            await self._enter("preparing")
        blueprint = blueprint_of(self.plugin)
        if blueprint.lifespan is not None:
            lifespan = Lifespan(blueprint.lifespan, self.module)
            state = await lifespan.enter()
            self.module.add_cleanup(lifespan.exit)
            if isinstance(state, dict) and isinstance(self.module.state, dict):
                state |= {key: value for key, value in self.module.state.items() if key not in state}
            self.module.state = self.module.state if state is None else state
        for hook in blueprint.setup_hooks:
            await self._call(hook)
        if self.phase == "waiting-deps":  # A background task still waits, which holds nothing up.
            await self._enter("preparing")
        await self._enter("ready")

    async def _call(self, hook: Callable[..., Any]) -> Any:
        try:
            return await resolved(hook(self.module) if takes_argument(hook) else hook())
        except SystemExit as error:  # Out of a task, it would end the loop and every other plugin on it.
            raise LifecycleError(f"{name_of(hook)} called sys.exit({error.code!r})") from None

    async def _run_step(self, step: Coroutine[Any, Any, None]) -> None:
        """Run a step in a task of its own, so that `stop` can interrupt it."""
        self._step = asyncio.create_task(step)
        try:
            await self._step
        except asyncio.CancelledError:
            await self.stop()
            if is_being_cancelled():
                raise
            raise LifecycleError(f'Plugin "{self.name}" was stopped while it started.', self) from None
        except Exception as error:
            reason = (
                describe(error) if isinstance(error, AtomemoError) else f"{type(error).__name__}: {describe(error)}"
            )
            if not isinstance(error, AtomemoError):
                report(f"{self.name} raised an exception while it started", error)
            await self._end("failed", mask(reason))
            raise LifecycleError(f'Plugin "{self.name}" failed to start: {mask(reason)}', self) from error

    @contextlib.asynccontextmanager
    async def _while_waiting(self, capability: str) -> AsyncIterator[None]:
        self._awaited.append(capability)
        try:
            if self.phase == "preparing":
                await self._enter("waiting-deps", f'waiting for "{capability}"')
            yield
        finally:
            self._awaited.remove(capability)
            if self.phase == "waiting-deps" and not self._awaited and not is_being_cancelled():
                await self._enter("preparing")

    async def stop(self) -> None:
        """Runs the clean-ups and the lifespan's end."""
        if self._step is not None and self._step is not asyncio.current_task() and self._step.cancel():
            await asyncio.wait([self._step], timeout=2)
        await self._end("stopped", None)

    async def _end(self, phase: Phase, reason: str | None) -> None:
        async with self._ending:
            if self.phase == "stopped":
                return
            try:
                if self._has_begun:
                    self._has_begun = False
                    await self.module.events.emit("module:stop", {"reason": reason, "name": self.name})
                    await self.module._clean_up()
            finally:
                await self._enter(phase, reason)
                self.module.events._remove_all()

    async def reload(self) -> None:
        """Stops the plugin, and starts it again from its code on disk."""
        configuration = self.configuration
        await self.stop()
        await self.load(afresh=True)
        await self.init(self._requires_configuration, configuration)
