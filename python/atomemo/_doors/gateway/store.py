"""Files at the HTTP and MCP doors. A stored file's key is its address."""

import os
from collections.abc import Sequence
from typing import Any
from urllib.parse import unquote, urlsplit
from urllib.request import url2pathname

from ... import _core
from ..._base.budget import Content
from ..._base.call_scope import current_scope
from ..._base.errors import PassingFailure, ToolError
from ..._base.threads import in_thread
from ..._values.file import File, file_on_disk
from ..._values.file_names import safe_name
from ..._values.file_sources import OnDisk
from ..._values.store import Description, FileStore, remember_signature
from .previews import is_large_picture, preview_of

MAX_ADDRESS_CHARACTERS = 1 << 16
"""No longer URL can be fetched, and taking one apart costs many times its size."""
MAX_UNCLAIMED_PREVIEWS = 1000
"""A tool may upload a picture and not return it."""

_Reference = dict[str, Any]
_SPELLINGS = {"remoteUrl": "remote_url", "resKey": "res_key", "mimeType": "mime_type", "fileName": "filename"}
"""The platform's chat API spells a file's keys in camel case."""


class GatewayStore(FileStore):
    is_our_own = True

    def __init__(self, gateway: _core.Gateway, trusted_hosts: Sequence[str], *, takes_paths: bool) -> None:
        """Use the gateway's store. `takes_paths` is only for a client that started this process."""
        self._gateway = gateway
        self._takes_paths = takes_paths
        self.trusted_hosts = trusted_hosts
        self._previews: dict[str, _Reference] = {}
        """By the key of the whole picture, from its upload until it is put into an answer."""

    async def upload(
        self, description: Description, body: bytes | str, prefix: str | None, saved_for: float | None = None
    ) -> str:
        key = await self._put(description, body, saved_for)
        if is_large_picture(description.mime_type, body) and _is_for_an_agent():
            await self._add_preview(key, body)
        return key

    async def _add_preview(self, key: str, picture: bytes | str) -> None:
        if (preview := await in_thread(preview_of, picture)) is None:
            return
        described = Description("preview.jpg", ".jpg", "image/jpeg", len(preview))
        url = await self._put(described, preview)
        self._previews[key] = {"mime_type": described.mime_type, "size": described.size, "url": url}
        if len(self._previews) > MAX_UNCLAIMED_PREVIEWS:
            self._previews.pop(next(iter(self._previews)), None)

    async def upload_table(self, description: Description, body: bytes | str) -> str:
        return await self._put(description, body, is_table=True)

    def kind_of(self, key: str) -> str | None:
        return self._gateway.kind_of_file(key)

    def check_key(self, key: str) -> None:
        """Check that the caller may use a key. Only this checks the expiry, so that no file expires during its call."""
        self._gateway.has_given_out(key, _running_call())

    async def arrow_in(self, filename: str, key: str) -> _core.Memory | None:
        try:
            return await in_thread(self._gateway.arrow_in_file, key)
        except OSError as error:
            raise _not_read(filename, error) from None

    async def _put(
        self, description: Description, body: bytes | str, saved_for: float | None = None, is_table: bool = False
    ) -> str:
        file: _core.FileToStore = {
            "filename": safe_name(description.filename),
            "mime_type": description.mime_type,
            "kind": "table" if is_table else "file" if saved_for is None else "saved",
            "lifetime_seconds": saved_for,
        }
        try:
            return await in_thread(self._gateway.put_file, file, body, _running_call())
        except OSError as error:
            raise ToolError(f"Cannot keep {description.filename}: {error}", "transient:upload_failed") from None

    async def hold(self, description: Description, key: str) -> None:
        try:
            await in_thread(self._gateway.hold_file, key, _running_call())
        except OSError as error:
            raise ToolError(f"Cannot return {description.filename}: {error}", "transient:upload_failed") from None

    async def download(self, filename: str, key: str, save_to: str | None, max_bytes: int | None) -> bytes:
        try:
            with Content() as content:
                return content.finish(await in_thread(self._gateway.get_file, key, save_to, max_bytes, content.add))
        except OSError as error:
            raise _not_read(filename, error) from None

    async def url_of(self, description: Description, key: str) -> str:
        return key

    def reference_to(self, description: Description, key: str | None, url: str | None = None) -> dict[str, object]:
        filename = description.filename
        mime_type = description.mime_type
        size = description.size
        reference: _Reference = {"filename": filename, "mime_type": mime_type, "size": size, "url": key or url}
        preview = self._previews.pop(key or "", None)
        return reference if preview is None else reference | {"preview": preview}

    def reference_from(self, value: object, *, may_be_rows: bool, takes_paths: bool = True) -> object:
        if isinstance(value, list) and may_be_rows:
            return File.from_bytes(_core.encode(value).json, "rows.json")
        if isinstance(value, str):
            return self._at(value.strip(), {}, takes_paths)
        if not isinstance(value, dict):
            return value
        texts = {_SPELLINGS.get(key, key): text for key, text in value.items() if isinstance(text, str)}
        described: _Reference = {key: texts[key] for key in ("filename", "mime_type") if key in texts}
        if "url" in texts:
            return self._at(texts["url"], described, takes_paths)
        if "content" in texts and texts.get("source") == "mem":
            return _file_ref(value | described)
        # The platform's key means nothing here. Ours is an address, and `ctx.message` may have passed it on.
        own_key = texts.get("res_key", "") if "://" in texts.get("res_key", "") else None
        if address := texts.get("remote_url") or own_key:
            return self._at(address, described, takes_paths)
        if "res_key" in texts and "content" not in texts:
            raise ValueError("is a file of the platform with no URL, and only the Hub can look up its key. Send a URL")
        return value

    def _at(self, address: str, described: _Reference, takes_paths: bool) -> object:
        scheme = address[:6].partition(":")[0].lower()
        if scheme == "data":
            return _file_ref(_in_data_uri(address) | described)
        if len(address) > MAX_ADDRESS_CHARACTERS:
            raise ValueError("expected a file, and this is too long for its address. Send content as a data: URI")
        if scheme in ("http", "https"):
            place = "res_key" if self._gateway.has_given_out(address, _running_call()) else "remote_url"
            filename = unquote(urlsplit(address).path.rpartition("/")[2])
            return _file_ref({"filename": filename, place: remember_signature(address)} | described)
        if self._takes_paths and not takes_paths and self.kind_of(address) is None:
            raise ValueError("takes rows, a link or a URL. For a path, the tool must mark it with FromFile()")
        if not self._takes_paths:
            raise ValueError("expected a file: an http(s) URL, a data: URI, or a part of a multipart form")
        if self.kind_of(address) == "table":  # As the store's own, it is free of the limits on uploads.
            return _file_ref({"filename": unquote(address.rpartition("/")[2]), "res_key": address} | described)
        path = url2pathname(urlsplit(address).path) if scheme == "file" else os.path.expanduser(address)
        if not os.path.isfile(path):
            raise ValueError(f"there is no file {path[:200]}. Give an absolute path, an http(s) URL or a data: URI")
        return file_on_disk(OnDisk(os.path.abspath(path)), described.get("filename") or os.path.basename(path))


def _not_read(filename: str, error: OSError) -> ToolError:
    failure = PassingFailure if isinstance(error, ConnectionError | TimeoutError) else ToolError
    return failure(f"Cannot read {filename}: {error}", "transient:download_failed")


def _running_call() -> _core.Call | None:
    """Return a call of the current scope. Those of one batch are of one organisation, so any will do."""
    scope = current_scope()
    return scope.calls[0] if scope is not None and scope.calls else None


def _is_for_an_agent() -> bool:
    call = _running_call()
    return call is not None and call.member("door") == "mcp"


def _file_ref(keys: _Reference) -> _Reference:
    return {"__type__": "file_ref", **keys}


def _in_data_uri(uri: str) -> _Reference:
    import base64

    comma = uri.find(",", 0, MAX_ADDRESS_CHARACTERS)
    if comma < 0:
        raise ValueError("is a data: URI with no comma, where data:text/csv;base64,YSxi has one")
    head = uri[len("data:") : comma]
    content = _core.Gateway.percent_decoded(uri[comma + 1 :])
    mime_type, *settings = head.split(";")
    named = {key.lower(): unquote(value) for key, _, value in (each.partition("=") for each in settings)}
    digits = (content if "base64" in named else base64.b64encode(content)).decode(errors="replace")
    filename = named.get("name") or named.get("filename") or "file" + File("file", mime_type or None, None).extension
    return {"source": "mem", "content": digits, "mime_type": mime_type or None, "filename": filename}
