"""The local Hub's connection to plugins, and its file store."""

import asyncio
import os
import secrets
import shutil
import tempfile
from collections.abc import Callable, Mapping
from typing import Any

from .. import _core
from .._base.errors import HubError, ToolError, TransportError, describe, invalid_parameters
from .._base.tasks import Tasks, resolved
from .._base.threads import settle
from .._base.wake import WakeListener
from .._transport.options import TransporterOptions
from .._transport.settings import Settings
from .._values.file import File, describe_file, file_from, file_on_disk
from .._values.file_sources import OnDisk
from .._values.results import convert, convert_revealing, with_files_stored
from .._values.store import FileStore, file_ref

URL_LIFETIME_SECONDS = 600.0


class HubService:
    def __init__(self, max_message_bytes: int = TransporterOptions.max_outbound_bytes) -> None:
        self.api_key = secrets.token_urlsafe(24)
        self.url_lifetime = URL_LIFETIME_SECONDS
        self.handlers: dict[str, Callable[[Any], Any]] = {
            "get_file_url": self._file_url,
            "get_upload_url": self._upload_url,
            "invoke_llm": _no_language_model,
        }
        self.definitions: dict[str, dict[str, Any]] = {}
        """What each topic has registered."""
        self.on_change: Callable[[str], None] = lambda topic: None
        self.on_progress: Callable[[dict[str, Any]], object] = lambda report: None
        """Shows a report, which is `{request_id, done, total, message}`."""
        self.on_notice: Callable[[dict[str, Any]], object] = lambda notice: None
        """Shows a notice, which is `{request_id, message}`, before the call's answer."""
        self._max_message_bytes = max_message_bytes
        self._answers: dict[str, asyncio.Future[tuple[str, dict[str, Any]]]] = {}
        self._tasks = Tasks()

    async def open(self) -> None:
        self._folder = tempfile.mkdtemp(prefix="atomemo-hub-")
        self._server = _core.HubServer(self.api_key, self._folder, self._max_message_bytes)
        self.url = f"ws://127.0.0.1:{self._server.port}"
        self._listener = WakeListener(self._server.wake_descriptor, self._take)
        await self._listener.start()

    async def close(self) -> None:
        self._server.stop()
        self._listener.close()
        self.abandon_calls("The local Hub closed before the plugin answered.")
        shutil.rmtree(self._folder, ignore_errors=True)
        await self._tasks.cancel()

    def settings(self, mode: str, logs_frames: bool) -> Settings:
        return Settings(self.url, mode, self.api_key, logs_frames=logs_frames, is_local_hub=True)

    def abandon_calls(self, reason: str) -> None:
        for answer in self._answers.values():
            settle(answer, ("error", {"error": {"code": "sdk:crash", "message": reason}}))

    async def checked(self, definition: Mapping[str, Any], payload: Mapping[str, Any]) -> dict[str, Any]:
        """Puts a tool's call through the Hub's check of values. Raises `ToolError` where the Hub would not call."""
        tool = next((tool for tool in definition["tools"] if tool["name"] == payload.get("tool_name")), None)
        if tool is None:
            return dict(payload)
        encoded = _core.encode(payload.get("parameters") or {}, convert_revealing, "parameters")
        try:
            parameters = _core.check_values(tool["parameters"], await with_files_stored(encoded, self.store))
        except _core.InvalidParameters as error:
            raise invalid_parameters(error.problems) from None
        return {**payload, "parameters": parameters}

    async def request(self, topic: str, event: str, payload: Mapping[str, Any]) -> Any:
        """Returns the answer's data, or raises `ToolError`. Files in `payload` are put in the store."""
        message = {"request_id": os.urandom(8).hex(), **payload}
        encoded = await with_files_stored(_core.encode(message, convert_revealing, "message"), self.store)
        return await self._ask(topic, event, message["request_id"], encoded.json)

    async def describe(self, topic: str) -> Any:
        """Asks for the schemas of each tool, which a definition does not hold."""
        request_id = os.urandom(8).hex()
        return await self._ask(topic, "describe", request_id, _core.encode({"about": request_id}).json)

    async def _ask(self, topic: str, event: str, request_id: str, payload: bytes) -> Any:
        answer = self._answers[request_id] = asyncio.get_running_loop().create_future()
        try:
            if not self._server.push(topic, event, payload):
                raise TransportError("No plugin is joined to the local Hub.")
            kind, reply = await answer
        finally:
            del self._answers[request_id]
        if kind != f"{event}_response":
            raise _error_in(kind, reply)
        return reply.get("data")

    def cancel(self, topic: str, request_id: str) -> None:
        self._server.push(topic, "cancel", _core.encode({"about": request_id}).json)

    async def store(self, file: File) -> dict[str, Any]:
        """Puts a file in the store, and returns its `file_ref`."""
        res_key = self.new_key(file.extension)
        await file.save(self.path_of(res_key))
        return file_ref(describe_file(file), res_key)

    def fetch(self, reference: Mapping[str, Any]) -> File:
        """Returns the file that a `file_ref` stands for."""
        file = file_from(reference, FileStore(), is_declared=False)
        if not reference.get("res_key"):
            return file
        return file_on_disk(OnDisk(os.fspath(self.path_of(reference["res_key"]))), file.filename, file.mime_type)

    def path_of(self, res_key: str) -> os.PathLike[str]:
        return self._server.path_of(res_key)

    def new_key(self, extension: object, prefix: object = None) -> str:
        return f"{str(prefix or 'files').strip('/')}/{os.urandom(12).hex()}{extension or ''}"

    def _file_url(self, data: Mapping[str, Any]) -> dict[str, str]:
        if not os.path.exists(self.path_of(str(data["res_key"]))):
            raise HubError("The store has no file with this key.", "not_found")
        return {"url": self._server.sign("GET", data["res_key"], self.url_lifetime)}

    def _upload_url(self, data: Mapping[str, Any]) -> dict[str, str]:
        res_key = self.new_key(data.get("extension"), data.get("key_prefix") or data.get("prefixKey"))
        return {"presigned_url": self._server.sign("PUT", res_key, self.url_lifetime), "res_key": res_key}

    def _take(self) -> None:
        for push in self._server.take():
            topic = push["topic"]
            event = push["event"]
            payload = _core.decode(push["payload"])
            if event == "register_plugin":
                self.definitions[topic] = payload
                self.on_change(topic)
            elif not isinstance(payload, dict):
                continue
            elif event == "progress":
                self.on_progress(payload)
            elif event == "notice":
                self.on_notice(payload)
            elif event.startswith("hub_call:"):
                self._tasks.start(self._answer_hub_call(topic, event.removeprefix("hub_call:"), payload))
            elif (answer := self._answers.get(str(payload.get("request_id")))) is not None:
                settle(answer, (event, payload))

    async def _answer_hub_call(self, topic: str, event: str, payload: Mapping[str, Any]) -> None:
        head = {"request_id": payload.get("request_id")}
        try:
            if event not in self.handlers:
                raise HubError(f'The local Hub does not know "{event}". Supply it with hub.on(...).', "unknown_event")
            data = await resolved(self.handlers[event](payload.get("data")))
            self._server.push(topic, "hub_call_response", _core.encode({**head, "data": data}, convert).json)
        except Exception as error:
            code = error.code if isinstance(error, HubError) else None
            refusal = {"code": code or "internal_error", "message": describe(error)}
            self._server.push(topic, "hub_call_error", _core.encode({**head, "error": refusal}).json)


def _error_in(event: str, reply: Mapping[str, Any]) -> ToolError:
    """Makes the error of an answer. Another SDK may send only a text, and then the event stands for the code."""
    fields = reply.get("error")
    if not isinstance(fields, dict):
        fields = {"code": event, "message": fields}
    error = ToolError(str(fields.get("message") or reply.get("message")), fields.get("code"))
    error.name = fields.get("name") or error.name
    error.stack = fields.get("stack")
    if error.stack:
        error.add_note(f"In the plugin:\n{error.stack}")
    return error


def _no_language_model(data: object) -> None:
    raise HubError("The local Hub has no language model. In a test, pass LocalHub(plugin, llm=handler).", "no_llm")
