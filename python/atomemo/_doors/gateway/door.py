"""One plugin over HTTP and MCP, or over MCP on a pair of pipes."""

import asyncio
import contextlib
import sys
import threading
from collections.abc import Callable, Mapping
from functools import partial

from ... import _core
from ..._base.errors import ConfigError
from ..._base.http import socket_address
from ..._base.log import logger
from ..._base.secrets import mask
from ..._base.state import PluginState
from ..._base.threads import in_thread
from ..._base.wake import WakeListener
from ..._features.context import Environment, SharedState
from ..._features.feature import Feature
from ..._lifecycle.blueprint import PluginBase, blueprint_of
from ..._pipeline.pipeline import Pipeline
from ..._platform.hub import Hub
from ..._transport.settings import allowed_hosts, environment
from ..door import Door, DoorMaker, HealthReport
from .agent_tools import warnings_about
from .credentials import configured_credentials
from .job_settings import job_options, mcp_wait_seconds
from .offer import offer_of
from .openapi import openapi
from .settings import Address, Streams, checked_public_url, cors_origins, number
from .stdio import LEAVING_SECONDS, is_script
from .store import GatewayStore
from .tokens import OPERATORS, read_tokens, warn_of_no_token

LEAST_RESULT_LIMIT = 64 << 20
LEAST_CLOSING_SECONDS = 2.0
QUICK_START_SECONDS = 1.0
"""After this long, a client over stdio gets its handshake though the plugin is still starting."""
_NO_HUB = "this call came over HTTP or MCP, and ctx.hub and ctx.llm need the Hub. Serve it with `atomemo run`."


class GatewayMaker(DoorMaker):
    def __init__(self, place: Address | Streams, *, logs_access: bool = False) -> None:
        self._logs_access = logs_access
        self.url = ""
        """Where it listens, once it does."""
        self._place = place

    async def door_for(self, plugin: PluginBase, state: PluginState, report_health: HealthReport) -> Door:
        door = GatewayDoor(plugin, state, self._place)
        try:
            await in_thread(door.prepare, report_health, self._logs_access)
        except BaseException:
            await door.close(0)
            raise
        self.url = door.url
        return door


class GatewayDoor(Door):
    def __init__(self, plugin: PluginBase, state: PluginState, place: Address | Streams) -> None:
        self.url = ""
        self._plugin = plugin
        self._blueprint = blueprint_of(plugin)
        self._state = state
        self._place = place
        self._found = environment()
        self._tokens = read_tokens(self._found, place.host) if isinstance(place, Address) else []
        self._public_url = checked_public_url(place.public_url) if isinstance(place, Address) else None
        self._gateway: _core.Gateway | None = None
        self._dispatcher: _core.Dispatcher | None = None
        self._input_has_ended = asyncio.Event()
        self._end_of_input: int | None = None
        """The descriptor that tells of it, once the client's pipes are served."""
        self._starting = threading.Lock()
        self._listen_when_ready: Callable[[], str] | None = None
        self._is_script = False
        self._is_open = False
        self._opened = contextlib.ExitStack()

    def prepare(self, report_health: HealthReport, logs_access: bool) -> None:
        """Set up the gateway before the plugin's hooks, so that a wrong setting fails early and probes answer."""
        transporter = self._blueprint.transporter
        limits: _core.GatewayLimits = {
            "max_body_bytes": transporter.max_inbound_bytes,
            "max_upload_bytes": number(self._found, "ATOMEMO_MAX_UPLOAD_BYTES"),
            "max_result_bytes": max(transporter.max_outbound_bytes, LEAST_RESULT_LIMIT),
            "agent_result_bytes": number(self._found, "ATOMEMO_MCP_RESULT_BYTES"),
        }
        store = self._store_options(self._found)
        jobs = job_options(self._found, self._plugin.name, is_for_stdio=isinstance(self._place, Streams))
        try:
            self._gateway = _core.Gateway(limits, self._state.core, store, jobs)
        except ValueError as error:
            raise ConfigError(str(error)) from None
        except OSError as error:
            remedy = "ATOMEMO_FILE_STORE is a folder, or s3://bucket/prefix with the AWS_ variables set."
            raise ConfigError(mask(f"Cannot keep files in {store['location']}: {error}. {remedy}")) from None
        if logs_access:
            self._gateway.log_access()
        if not isinstance(self._place, Address):
            return
        worker = self._state.worker
        if worker is not None and worker.have_all_started:  # The others answer until this one is ready.
            self._listen_when_ready = partial(self._listen, self._gateway, self._place, report_health)
        else:
            self.url = self._listen(self._gateway, self._place, report_health)
        if not self._tokens and (self._public_url or not self._place.is_trial) and (worker is None or worker.is_first):
            warn_of_no_token(self._public_url)

    def _store_options(self, found: Mapping[str, str]) -> "_core.StoreOptions":
        location = found.get("ATOMEMO_FILE_STORE")
        if location and "://" in location and not location.startswith("s3://"):
            raise ConfigError("ATOMEMO_FILE_STORE must be a folder or s3://bucket/prefix.")
        if location and "://" in location and isinstance(self._place, Streams):
            location = None  # There is no server to give its files out.
        return {
            "location": location,
            "first_token": found.get(OPERATORS, "") if isinstance(self._place, Address) else "",
            "organizations": len({token["organization"] for token in self._tokens}),
            "lifetime_seconds": number(found, "ATOMEMO_FILE_LIFETIME"),
            "max_bytes": number(found, "ATOMEMO_FILE_STORE_BYTES"),
        }

    def _listen(self, gateway: _core.Gateway, place: Address, report_health: HealthReport) -> str:
        try:
            port: _core.Port = {
                "address": socket_address(place.host, place.port),
                "is_shared": bool(self._state.worker),
            }
            options: _core.ListenOptions = {
                "port": port,
                "tokens": self._tokens,
                "public_url": self._public_url,
                "cors_origins": cors_origins(self._found),
            }
            return gateway.listen(options, report_health)
        except (OSError, ValueError) as error:
            raise ConfigError(f"Cannot listen on {place.host}:{place.port}: {error}. Choose another --port.") from None

    async def check(self) -> None:
        if isinstance(self._place, Streams):
            # It is a thread, since a hook may block the loop.
            timer = threading.Timer(QUICK_START_SECONDS, self._serve_streams, [self._place])
            timer.daemon = True
            timer.start()
            self._opened.callback(timer.cancel)

    def _serve_streams(self, streams: Streams) -> int:
        """Begin to serve the client's pipes, unless that has been done, and return `_end_of_input`."""
        assert self._gateway is not None
        with self._starting:
            if self._end_of_input is None:
                if not self._is_open:
                    self._publish(None)
                self._is_script = is_script(streams.input)
                self._end_of_input = self._gateway.serve_streams(*map(_system_handle, streams))
            return self._end_of_input

    def attach(self, dispatcher: _core.Dispatcher, module: SharedState) -> Environment:
        assert self._gateway is not None
        self._dispatcher = dispatcher
        store = GatewayStore(self._gateway, allowed_hosts(), takes_paths=isinstance(self._place, Streams))
        return Environment(Hub(_NO_HUB), store, module, _core.Call.show_progress)

    async def open(self, pipeline: Pipeline) -> None:
        assert self._gateway is not None
        with self._starting:
            self._publish(self._dispatcher)
            self._is_open = True
        for tool in self._blueprint.catalog.features("tool"):
            for warning in warnings_about(tool):
                logger.warning("%s", warning)
        if self._listen_when_ready is not None:
            self.url = self._listen_when_ready()
        where = f"{self.url} (MCP at /mcp)"
        if isinstance(self._place, Streams):
            where = "standard input and output"
            listener = WakeListener(self._serve_streams(self._place), self._input_has_ended.set)
            self._opened.callback(listener.close)
            await listener.start()
        announcement = f"{self._plugin.name} {self._plugin.version} is serving on {where}"
        if self._state.worker is None:
            logger.info("%s", announcement)
        else:
            self._state.worker.report_ready(announcement)

    def _publish(self, dispatcher: _core.Dispatcher | None) -> None:
        """Give the gateway its offer of tools, which is provisional without a dispatcher."""
        assert self._gateway is not None
        catalog = self._blueprint.catalog
        definition = catalog.definition()
        tools = catalog.features("tool")
        credentials = configured_credentials(catalog.features("credential"), self._found)
        document = openapi(definition, tools, self._public_url, bool(self._tokens))
        offer = offer_of(
            definition,
            tools,
            credentials,
            document,
            takes_paths=isinstance(self._place, Streams),
            has_all_tools=dispatcher is not None or not self._blueprint.setup_hooks,
            mcp_wait_seconds=mcp_wait_seconds(self._found),
        )
        self._gateway.publish(dispatcher, offer)

    async def wait(self) -> None:
        await self._input_has_ended.wait()
        if not self._is_script:
            self.longest_drain = LEAVING_SECONDS

    def announce_end(self) -> None:
        if self._gateway is not None:
            self._gateway.announce_end()

    def changed(self, feature: Feature) -> None:
        if self._is_open:
            self._publish(self._dispatcher)

    async def close(self, patience: float) -> None:
        self._is_open = False
        with self._opened:
            if self._gateway is not None:
                await in_thread(self._gateway.close, max(patience, LEAST_CLOSING_SECONDS))

    @property
    def is_connected(self) -> bool:
        return self._is_open


def _system_handle(descriptor: int) -> int:
    if sys.platform == "win32":
        import msvcrt

        return msvcrt.get_osfhandle(descriptor)
    return descriptor
