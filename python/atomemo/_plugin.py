"""`Plugin`."""

import inspect
import sys
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, TypeVar

from ._base.errors import DefinitionError
from ._base.functions import innermost, is_importing_plugin, name_of, origin_of
from ._doors.door import DoorMaker
from ._doors.hub_finder import HubFinder
from ._features.catalog import Catalog
from ._features.feature import given
from ._features.markers import Text
from ._lifecycle.blueprint import Blueprint, EventHandler, PluginBase
from ._lifecycle.events import Event
from ._lifecycle.target_modules import is_imported_by_child, lend_name_to_script
from ._pipeline.middleware import Middleware
from ._pipeline.pipeline import Limits
from ._serving.foreground import run_until_signal
from ._serving.server import Server
from ._serving.service import NO_STATS, Stats
from ._toolbox import Decorated, Decorators, Function, Toolbox, check_executor, checked, include
from ._transport.options import TransporterOptions

if TYPE_CHECKING:
    from ._serving.background import RunningPlugin, RunningServer

AnyMiddleware = TypeVar("AnyMiddleware", bound=Middleware)


class Plugin(PluginBase, Decorators):
    """A set of tools, credentials and models, which serves a Hub, HTTP or MCP.

    Args:
        name: 5 to 65 letters, digits, `_` and `-`.
        version: A semantic version.
        display_name: What people see; by default made from the name.
        description: What it is for.
        icon: An emoji or a URL.
        author: The Hub needs one; by default it is looked up in the project and the account.
        email: The author's address, which is looked up likewise.
        repo: The URL of the source.
        locales: The languages of its texts, such as "en_US" and "zh_Hans".
        lang: What to register as. By default "python", and "typescript" if the Hub refuses that.
        transporter: The settings of the connection, and the limits on a message's size.
        config: A pydantic model that validates the plugin's configuration.
        max_concurrency: How many calls run at once.
        max_queued: How many more may wait. Further calls are refused at once.
        max_queued_bytes: How large the waiting calls may be together.
        max_bytes_in_flight: The memory for all calls together, from their bodies to their unread answers.
        shutdown_timeout: The seconds that calls get to finish after SIGINT or SIGTERM.
        processes: The number of workers for `executor="process"`; by default one for each core.
    """

    __module__ = "atomemo"

    def __init__(
        self,
        name: str,
        *,
        version: str = "0.1.0",
        display_name: Text | None = None,
        description: Text | None = None,
        icon: str | None = None,
        author: str | None = None,
        email: str | None = None,
        repo: str | None = None,
        locales: Sequence[str] | None = None,
        lang: str | None = None,
        transporter: TransporterOptions | None = None,
        config: type | None = None,
        max_concurrency: int = 1024,
        max_queued: int = 10_000,
        max_queued_bytes: int = 256 << 20,
        max_bytes_in_flight: int = 512 << 20,
        shutdown_timeout: float = 25,
        processes: int | None = None,
    ) -> None:
        metadata = given(name=name, version=version, display_name=display_name, description=description, icon=icon)
        metadata |= given(author=author, email=email, repo=repo, locales=locales, lang=lang)
        catalog = Catalog(metadata)
        limits = Limits(max_concurrency, max_queued, max_queued_bytes, max_bytes_in_flight, shutdown_timeout, processes)
        _check_limits(name, limits)
        if not isinstance(transporter, TransporterOptions | None) or isinstance(config, Mapping):
            raise DefinitionError(f'plugin "{name}": transporter= takes TransporterOptions, and config= a model class')
        lend_name_to_script(sys._getframe(1).f_globals)
        super().__init__(name, version, Blueprint(catalog, limits, transporter or TransporterOptions(), config))

    def _add(self, decorated: Decorated) -> None:
        decorated.add_to(self._blueprint.catalog)

    def include(self, toolbox: Toolbox, prefix: str = "") -> None:
        """Adds a toolbox's tools and credentials, also those that it gets later.

        Args:
            toolbox: A `Toolbox`, usually from another file.
            prefix: Is put before each tool's name, as in "sales_". Credentials keep their names.
        """
        include(toolbox, self._blueprint.catalog, prefix)

    def add_tool(self, **keys: Any) -> None:
        """Declares a tool whose form is data.

        Args:
            **keys: `name`, `parameters` (JSON Schema or properties), `invoke`, and any key of a definition.
        """
        check_executor(keys.get("executor"))
        self.registry.register("tool", keys)

    def add_credential(self, **keys: Any) -> None:
        """Declares a credential whose form is data.

        Args:
            **keys: `name`, `schema` or `parameters`, `authenticate`, and any key of a definition.
        """
        self.registry.register("credential", keys)

    def add_model(self, **keys: Any) -> None:
        """Declares a language model.

        Args:
            **keys: `name`, and any key of a definition.
        """
        self.registry.register("model", keys)

    def middleware(self, function: AnyMiddleware) -> AnyMiddleware:
        """Wraps every call of every tool, through every door. The first one that is added is the outermost.

        Args:
            function: An `async def` that takes a `ToolCall` and `proceed`. `await proceed(call)` runs the tool and
                returns its result or raises its exception. What the function returns is the answer.
        """
        checked(function, "middleware")
        chain = self._blueprint.middleware
        earlier = next((place for place, old in enumerate(chain) if _is_redefined(old, function)), len(chain))
        chain[earlier : earlier + 1] = [function]
        catalog = self._blueprint.catalog
        for watcher in catalog.watchers.copy():
            for tool in catalog.features("tool"):
                watcher.changed(tool)
        return function

    def lifespan(self, function: Function) -> Function:
        """Runs once, before the first call, to load a model or open a pool.

        Args:
            function: A generator, sync or async. What it yields is `ctx.state`; the rest runs after the last call.
        """
        source = innermost(checked(function, "lifespan"))
        if not inspect.isasyncgenfunction(source) and not inspect.isgeneratorfunction(source):
            raise DefinitionError(f"lifespan {name_of(function)}: it must yield once, as in `yield {{'model': model}}`")
        if self._blueprint.lifespan is not None and origin_of(self._blueprint.lifespan) != origin_of(function):
            raise DefinitionError(f'plugin "{self.name}" has a lifespan already. Do both things in one.')
        self._blueprint.lifespan = function
        return function

    def on_init(self, hook: Function) -> Function:
        """Runs first of all.

        Args:
            hook: Takes the `Module`. Returning `False` aborts the start.
        """
        self._blueprint.init_hooks = _with_hook(self._blueprint.init_hooks, checked(hook, "on_init"))
        return hook

    def on_setup(self, hook: Function) -> Function:
        """Runs after the configuration and the lifespan.

        Args:
            hook: Takes the `Module`.
        """
        self._blueprint.setup_hooks = _with_hook(self._blueprint.setup_hooks, checked(hook, "on_setup"))
        return hook

    def on(self, event: str | Event[Any]) -> Callable[[Function], Function]:
        """Handles an event of the host or of another plugin, from the plugin's next start.

        Args:
            event: An `Event`, or its name.
        """
        if not isinstance(event, str | Event):
            raise DefinitionError('@plugin.on takes an event, as in @plugin.on("module:configure")')

        def decorate(handler: Function) -> Function:
            handlers = self._blueprint.event_handlers
            kept = [old for old in handlers if old.event != event or not _is_redefined(old.function, handler)]
            self._blueprint.event_handlers = [*kept, EventHandler(event, handler)]
            return handler

        return decorate

    def run(self, *, config: Mapping[str, Any] | None = None) -> None:
        """Serves until SIGINT or SIGTERM, then finishes the calls in flight.

        Args:
            config: The plugin's configuration.
        """
        # A loader or a spawned worker that imports the module must not start serving by that.
        if not is_importing_plugin.get() and not is_imported_by_child(sys._getframe(1).f_globals):
            run_until_signal(self._server(HubFinder(), config))

    async def serve(self, *, config: Mapping[str, Any] | None = None) -> None:
        """Serves in the caller's loop until it is cancelled.

        Args:
            config: The plugin's configuration.
        """
        await self._server(HubFinder(), config).serve()

    def start(self, *, config: Mapping[str, Any] | None = None) -> "RunningPlugin":
        """Serves from a background thread, and returns once joined. It replaces a started plugin of the same name.

        Args:
            config: The plugin's configuration.
        """
        from ._serving.background import RunningPlugin

        return RunningPlugin(self.name, self._server(HubFinder(keep_trying=False), config))

    def start_server(
        self,
        host: str = "127.0.0.1",
        port: int = 8000,
        *,
        public_url: str | None = None,
        config: Mapping[str, Any] | None = None,
    ) -> "RunningServer":
        """Serves HTTP and MCP from a background thread. It replaces a server of the same name on the same port.

        Args:
            host: Any but loopback needs a token, such as `ATOMEMO_API_TOKEN`.
            port: 0 takes a free one. The handle's `url` has it.
            public_url: Where callers reach the server, for the addresses of files.
            config: The plugin's configuration.
        """
        from ._doors.gateway.door import GatewayMaker
        from ._doors.gateway.settings import Address
        from ._serving.background import RunningServer

        doors = GatewayMaker(Address(host, port, public_url, is_trial=True))
        running = RunningServer(self.name, self._server(doors, config, is_trial=True), place=port or object())
        running.url = doors.url
        return running

    def stats(self) -> Stats:
        """The load now, and the totals since it started to serve."""
        stats: Stats = NO_STATS.copy() if self._blueprint.stats is None else self._blueprint.stats()
        return stats

    def _server(self, doors: DoorMaker, config: Mapping[str, Any] | None, *, is_trial: bool = False) -> Server:
        return Server([self], doors, None if config is None else {self.name: config}, is_trial=is_trial)

    def __repr__(self) -> str:
        return f"Plugin({self.name!r}, version={self.version!r})"

    def __reduce__(self) -> Any:
        raise TypeError("a Plugin stays in its own process, and cannot be pickled")

    def _repr_html_(self) -> str:
        from ._notebook import plugin_as_html

        return plugin_as_html(self.registry.serialize()["plugin"], self.stats()["connected"])


def _is_redefined(old: Callable[..., Any], new: Callable[..., Any]) -> bool:
    """Tell whether a function is an earlier one, defined again.

    A notebook cell that runs again makes new code. Two hooks in one file may share a name such as `_`.
    """
    old_code, new_code = (getattr(innermost(each), "__code__", None) for each in (old, new))
    if old_code is None or new_code is None or origin_of(new) is None or origin_of(old) != origin_of(new):
        return False
    return old_code is not new_code and new_code.co_name != "_"


def _with_hook(hooks: list[Callable[..., Any]], hook: Callable[..., Any]) -> list[Callable[..., Any]]:
    return [*(old for old in hooks if not _is_redefined(old, hook)), hook]


def _check_limits(name: str, limits: Limits) -> None:
    least = {
        "max_concurrency": 1,
        "max_queued": 0,
        "max_queued_bytes": 0,
        "max_bytes_in_flight": 1,
        "shutdown_timeout": 0,
        "processes": 1,
    }
    for key, value in limits._asdict().items():
        kinds = (int, float) if key == "shutdown_timeout" else (int,)
        most = 1e6 if key == "shutdown_timeout" else 1 << 60
        if not (isinstance(value, kinds) and least[key] <= value <= most) and (key, value) != ("processes", None):
            raise DefinitionError(f'plugin "{name}": {key} must be a number of at least {least[key]}, not {value!r}')
