"""Moving bytes to and from the Hub's file store."""

from collections.abc import Sequence
from functools import partial
from typing import Any

from .._base import http
from .._base.errors import HubError
from .._platform.hub import Hub
from .._values.store import Description, FileStore, download_from, remember_signature, retrying

MAX_UPLOAD_REPLY_BYTES = 1 << 20


class HubStore(FileStore):
    """Uploads to the Hub's file store and downloads from it. Every attempt asks the Hub for a fresh URL."""

    def __init__(self, hub: Hub, trusted_hosts: Sequence[str]) -> None:
        self._hub = hub
        self.trusted_hosts = trusted_hosts

    async def upload(
        self, description: Description, body: bytes | str, prefix: str | None, saved_for: float | None = None
    ) -> str:
        key = ""

        async def attempt() -> http.Response:
            nonlocal key
            # The Hub's own SDKs spell the prefix differently.
            data = {"extension": description.extension, "key_prefix": prefix, "prefixKey": prefix}
            answer = await self._hub.call("get_upload_url", data)
            url = remember_signature(_text_in(answer, "presigned_url"))
            key = _text_in(answer, "res_key")
            headers = {"content-type": description.mime_type}
            return await http.exchange("PUT", url, headers=headers, body=body, max_bytes=MAX_UPLOAD_REPLY_BYTES)

        await retrying(attempt, f"Cannot upload {description.filename}", "transient:upload_failed")
        return key

    async def download(self, filename: str, key: str, save_to: str | None, max_bytes: int | None) -> bytes:
        return await download_from(partial(self._signed_url, key), filename, save_to, max_bytes)

    async def url_of(self, description: Description, key: str) -> str:
        return await self._signed_url(key)

    async def _signed_url(self, key: str) -> str:
        return remember_signature(_text_in(await self._hub.call("get_file_url", {"res_key": key}), "url"))


def _text_in(answer: Any, key: str) -> str:
    if not isinstance(answer, dict) or not isinstance(answer.get(key), str):
        raise HubError(f"the Hub's answer has no {key}")
    return str(answer[key])
