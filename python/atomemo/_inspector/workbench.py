"""What the page shows and does. It holds no credential: those stay in the page's memory."""

import asyncio
import contextlib
import secrets
import time
from collections import deque
from collections.abc import Mapping
from typing import Any, Self

from .. import _core
from .._base.errors import HubError, ToolError, TransportError
from .._local.payloads import ORGANIZATION_ID, tool_payload
from .._local.service import HubService
from .._transport.settings import LOCAL_HUB_FLAG

KEPT_LOG_LINES = 2000
POLL_SECONDS = 20
DESCRIBING_SECONDS = 2


class Workbench:
    def __init__(self, target: str) -> None:
        self.hub = HubService()
        self.hub.on_change = self._note_registration
        self.hub.on_progress = self._note_progress
        self.hub.on_notice = self._note_notice
        self.hub.handlers["invoke_llm"] = self._answer_as_model
        self._target = target
        self._status = "starting"
        self._error = ""
        self._topic = ""
        self._loads = 0
        self._revision = 0
        self._logs: deque[tuple[int, str]] = deque(maxlen=KEPT_LOG_LINES)
        self._changed = asyncio.Event()
        self._progress: dict[str, object] = {}
        """The latest report of each running call, by its id."""
        self._notices: dict[str, list[str]] = {}
        """Those of each running call, by its id."""
        self._model_reply: object = None
        self._authorizations: dict[str, asyncio.Future[Mapping[str, str]]] = {}

    async def __aenter__(self) -> Self:
        await self.hub.open()
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.hub.close()

    def plugin_environment(self) -> dict[str, str]:
        hub = {"HUB_WS_URL": self.hub.url, "HUB_DEBUG_API_KEY": self.hub.api_key, LOCAL_HUB_FLAG: "1"}
        return {**hub, "HUB_MODE": "debug", "NODE_ENV": "development"}

    def log(self, line: str) -> None:
        self._change()
        self._logs.append((self._revision, line[:4000]))

    def note_start(self) -> None:
        self.hub.abandon_calls("The plugin was reloaded during the call.")
        self._status = "starting"
        self._change()

    def note_exit(self, output: str) -> None:
        self.hub.abandon_calls("The plugin's process ended during the call.")
        self._status = "failed"
        self._error = output
        self._change()

    def _note_registration(self, topic: str) -> None:
        self._status = "ready"
        self._error = ""
        self._topic = topic
        self._loads += 1
        self._change()

    def _note_progress(self, report: dict[str, Any]) -> None:
        if report["request_id"] in self._progress:
            self._progress[report["request_id"]] = report
            self._change()

    def _note_notice(self, notice: dict[str, Any]) -> None:
        if notice["request_id"] in self._notices:
            self._notices[notice["request_id"]].append(notice["message"])

    def _answer_as_model(self, request: Mapping[str, Any]) -> object:
        self.log(f"The stand-in model was asked: {_core.encode(request.get('messages')).json.decode()}")
        if self._model_reply is None:
            raise HubError("The inspector has no language model. Fill in the stand-in's reply.", "no_llm")
        return self._model_reply

    async def _described(self) -> dict[str, Any] | None:
        """Returns the plugin's definition and schemas.

        It is `None` while the plugin does not answer, as when a tool blocks its loop, and the page asks again.
        """
        loads = self._loads
        with contextlib.suppress(ToolError, TransportError, TimeoutError):
            schemas = await asyncio.wait_for(self.hub.describe(self._topic), DESCRIBING_SECONDS)
            definition = self.hub.definitions[self._topic]
            return {"loads": loads, "definition": definition, "schemas": schemas, "target": self._target}
        return None

    def _change(self) -> None:
        self._revision += 1
        self._changed.set()
        self._changed = asyncio.Event()

    async def state(self, request: Mapping[str, Any]) -> dict[str, Any]:
        """Waits until there is news for a page that has seen `revision` and `loads`."""
        seen = request.get("revision", -1)
        if seen == self._revision and not self._is_outdated(request):
            with contextlib.suppress(TimeoutError):
                await asyncio.wait_for(self._changed.wait(), POLL_SECONDS)
        plugin = await self._described() if self._is_outdated(request) else None
        return {
            "revision": self._revision,
            "status": self._status,
            "error": self._error,
            "plugin": plugin,
            "is_outdated": plugin is None and self._is_outdated(request),
            "progress": self._progress.copy(),
            "logs": [line for revision, line in self._logs if revision > seen],
        }

    def _is_outdated(self, request: Mapping[str, Any]) -> bool:
        return self._status == "ready" and request.get("loads") != self._loads

    async def cancel(self, request: Mapping[str, Any]) -> None:
        self.hub.cancel(self._topic, request["request_id"])

    async def call(self, request: Mapping[str, Any]) -> dict[str, Any]:
        started = time.perf_counter()
        payload = {"request_id": secrets.token_hex(8), **request["payload"]}
        self._progress[payload["request_id"]] = None
        notices = self._notices[payload["request_id"]] = []
        if "model_reply" in payload:
            self._model_reply = payload.pop("model_reply")
        try:
            if self._status != "ready":
                raise TransportError("The plugin is not running.")
            if "tool_name" in payload:
                values = (payload["tool_name"], payload.get("parameters"), payload.get("credentials"))
                payload |= tool_payload(self.hub.definitions[self._topic], *values)
            if request["event"] == "invoke_tool":
                payload = await self.hub.checked(self.hub.definitions[self._topic], payload)
            payload["context"] = {"organization_id": ORGANIZATION_ID}
            outcome = {"data": await self.hub.request(self._topic, request["event"], payload)}
        except ToolError as error:
            outcome = {
                "error": {"code": error.code, "name": error.name, "message": error.message, "stack": error.stack}
            }
        except TransportError as error:
            outcome = {"error": {"code": "not_running", "message": str(error)}}
        finally:
            self._progress.pop(payload["request_id"], None)
            self._notices.pop(payload["request_id"], None)
        return {**outcome, "notices": notices, "milliseconds": (time.perf_counter() - started) * 1000}

    async def begin_authorization(self, request: Mapping[str, Any]) -> dict[str, str]:
        state = secrets.token_urlsafe(24)
        self._authorizations[state] = asyncio.get_running_loop().create_future()
        return {"state": state}

    async def finish_authorization(self, query: Mapping[str, str]) -> bool:
        """Takes the provider's redirect, and returns whether it was awaited.

        It has no token, so only the unguessable `state` admits it, once.
        """
        redirect = self._authorizations.get(query.get("state", ""))
        if redirect is None or redirect.done():
            return False
        redirect.set_result(query)
        return True

    async def await_authorization(self, request: Mapping[str, Any]) -> Mapping[str, str]:
        try:
            return await self._authorizations[request["state"]]
        finally:
            self._authorizations.pop(request["state"], None)
