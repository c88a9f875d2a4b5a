"""A Hub on loopback, for async tests."""

import asyncio
import contextlib
import os
from collections.abc import Callable, Mapping
from typing import Any, Literal, Self

from .._base.stored import StrPath
from .._base.tasks import first_of
from .._doors.hub_finder import HubFinder
from .._lifecycle.blueprint import PluginBase, blueprint_of
from .._lifecycle.targets import load_target
from .._local.payloads import ORGANIZATION_ID, tool_payload
from .._local.service import URL_LIFETIME_SECONDS, HubService
from .._serving.server import Server
from .._transport.settings import environment, logs_frames
from .._values.file import File
from .._values.saved.vault import running_with

Values = Mapping[str, Any]
REDIRECT_URI = "http://127.0.0.1/oauth2/callback"


class LocalHub:
    """Runs a Hub on loopback, with the plugin joined to it: `async with LocalHub(plugin) as hub:`.

    Each method returns the answer's data as the Hub gets it. An error answer raises `ToolError` with its code.

    Args:
        plugin: A `Plugin`, or a file, module or manifest that has one.
        llm: Answers `ctx.llm.invoke`. It gets `{llm_config, messages, organization_id}`, and is sync or async.
        config: The plugin's configuration.
        mode: In "release" the plugin registers nothing and sends no tracebacks.
        organization_id: The organisation that each call is made for.
        url_lifetime: The seconds for which the file store's URLs are valid.
        strict: Puts each tool's call through the Hub's check of values first, as the platform does. That check
            converts nothing, and refuses a name that the form lacks.
        on_progress: Gets `{request_id, done, total, message}` for each `ctx.progress`.
        on_notice: Gets `{request_id, message}` for each notice, such as one of `ctx.notice`.
    """

    __module__ = "atomemo.testing"

    def __init__(
        self,
        plugin: PluginBase | StrPath,
        *,
        llm: Callable[[Any], Any] | None = None,
        config: Values | None = None,
        mode: Literal["debug", "release"] = "debug",
        organization_id: str | None = ORGANIZATION_ID,
        url_lifetime: float = URL_LIFETIME_SECONDS,
        strict: bool = False,
        on_progress: Callable[[dict[str, Any]], object] | None = None,
        on_notice: Callable[[dict[str, Any]], object] | None = None,
    ) -> None:
        plugin = plugin if isinstance(plugin, PluginBase) else load_target(os.fspath(plugin))
        self._is_strict = strict
        self._plugin = plugin
        self._mode = mode
        self._organization_id = organization_id
        self._configs = None if config is None else {plugin.name: config}
        self._service = HubService(blueprint_of(plugin).transporter.max_outbound_bytes)
        self._service.url_lifetime = url_lifetime
        if on_progress is not None:
            self._service.on_progress = on_progress
        if on_notice is not None:
            self._service.on_notice = on_notice
        if llm is not None:
            self.on("invoke_llm", llm)

    async def __aenter__(self) -> Self:
        await self._service.open()
        async with contextlib.AsyncExitStack() as opened:
            opened.push_async_callback(self._service.close)
            settings = self._service.settings(self._mode, logs_frames(environment()))
            self._topic = settings.topic(self._plugin.name, self._plugin.version)
            joined: asyncio.Future[None] = asyncio.get_running_loop().create_future()
            server = Server([self._plugin], HubFinder(settings=settings), self._configs, is_trial=True)
            serving = asyncio.create_task(server.serve(joined))
            opened.push_async_callback(_stop, serving)
            await first_of(asyncio.shield(serving), asyncio.shield(joined))
            self._vault = server.vault_of(self._plugin)
            self._released = self._plugin.registry.serialize()["plugin"]
            self._opened = opened.pop_all()
        return self

    async def __aexit__(self, *_: object) -> None:
        await self._opened.aclose()

    @property
    def url(self) -> str:
        """The Hub's address."""
        return self._service.url

    @property
    def definition(self) -> dict[str, Any]:
        """What the plugin has registered."""
        definition: dict[str, Any] = self._service.definitions.get(self._topic, self._released)
        return definition

    def on(self, event: str, handler: Callable[[Any], Any]) -> None:
        """Answers `ctx.hub.call(event, data)`.

        Args:
            event: The request's name.
            handler: Gets the data and returns the answer, or raises `HubError` to refuse.
        """
        self._service.handlers[event] = handler

    def file(self, reference: Values) -> File:
        """Returns the file that a result refers to. Read or save it before the Hub closes.

        Args:
            reference: The value that stands for the file in the result.
        """
        return self._service.fetch(reference)

    async def request(self, event: str, payload: Values) -> Any:
        """Sends any call.

        Args:
            event: The kind of call, such as "invoke_tool".
            payload: The message, which is sent as it is.
        """
        with running_with(self._vault.for_organization(self._organization_id)):
            if self._is_strict and event == "invoke_tool":
                payload = await self._service.checked(self.definition, payload)
            return await self._service.request(self._topic, event, payload)

    async def invoke(self, tool: str, parameters: Values | None = None, credentials: Values | None = None) -> Any:
        """Calls a tool, and returns its result as JSON values.

        Args:
            tool: The tool's name.
            parameters: They may hold tables, arrays and `File`s.
            credentials: Each credential's values, by its name.
        """
        return await self.request("invoke_tool", self._tool_payload(tool, parameters, credentials))

    async def locator_list(
        self,
        tool: str,
        method: str,
        parameters: Values | None = None,
        credentials: Values | None = None,
        *,
        filter: str | None = None,
        pagination_token: str | None = None,
    ) -> Any:
        """Asks for a page of a locator's choices.

        Args:
            tool: The tool's name.
            method: The name of the locator's function.
            parameters: What is filled in so far.
            credentials: Each credential's values, by its name.
            filter: What the user has typed.
            pagination_token: That of the page before.
        """
        search = {"method": method, "filter": filter, "pagination_token": pagination_token}
        return await self.request("locator_list", self._tool_payload(tool, parameters, credentials) | search)

    async def resource_mapping(
        self, tool: str, method: str, parameters: Values | None = None, credentials: Values | None = None
    ) -> Any:
        """Asks for a mapper's fields.

        Args:
            tool: The tool's name.
            method: The name of the mapper's function.
            parameters: What is filled in so far.
            credentials: Each credential's values, by its name.
        """
        payload = self._tool_payload(tool, parameters, credentials)
        return await self.request("resource_mapping", payload | {"method": method})

    async def authenticate(self, name: str, credential: Values, extra: Values | None = None) -> Any:
        """Runs a credential's check.

        Args:
            name: The credential's name.
            credential: Its values.
            extra: What the check finds in `ctx.extra`.
        """
        return await self._about_credential("credential_auth_spec", name, credential, extra=extra or {})

    async def oauth2_build_authorize_url(
        self, name: str, credential: Values, redirect_uri: str = REDIRECT_URI, state: str = "state"
    ) -> Any:
        """Runs the first step of OAuth2, and returns `{"url": ...}`.

        Args:
            name: The credential's name.
            credential: Its values.
            redirect_uri: Where the provider sends the user back to.
            state: The random text that the provider must send back.
        """
        event = "oauth2_build_authorize_url"
        return await self._about_credential(event, name, credential, redirect_uri=redirect_uri, state=state)

    async def oauth2_get_token(
        self, name: str, credential: Values, code: str | None = None, redirect_uri: str = REDIRECT_URI
    ) -> Any:
        """Gets the first tokens, and returns `{"parameters_patch": ...}`.

        Args:
            name: The credential's name.
            credential: Its values.
            code: What the provider sent back. The client-credentials flow has none.
            redirect_uri: The one that the first step had.
        """
        grant = {} if code is None else {"code": code, "redirect_uri": redirect_uri}
        return await self._about_credential("oauth2_get_token", name, credential, **grant)

    async def oauth2_refresh_token(self, name: str, credential: Values) -> Any:
        """Renews the tokens, and returns `{"parameters_patch": ...}`.

        Args:
            name: The credential's name.
            credential: Its values.
        """
        return await self._about_credential("oauth2_refresh_token", name, credential)

    def _tool_payload(self, tool: str, parameters: Values | None, credentials: Values | None) -> dict[str, Any]:
        return tool_payload(self.definition, tool, parameters, credentials, self._organization_id)

    async def _about_credential(self, event: str, name: str, credential: Values, **more: object) -> Any:
        context = {"organization_id": self._organization_id}
        return await self.request(
            event, {"credential_name": name, "credential": credential, "context": context, **more}
        )


async def _stop(serving: "asyncio.Task[None]") -> None:
    serving.cancel()
    await asyncio.wait([serving])
    if not serving.cancelled():
        serving.exception()
