"""Moving bytes to and from the Hub's file store."""

import asyncio
from collections.abc import Awaitable, Callable
from typing import Any

from .. import _core
from .._base import http
from .._base.errors import HubError, ToolError, TransportError
from .._base.secrets import mask, remember
from .._transport.hub_calls import Hub

ATTEMPTS = 4
FIRST_PAUSE_SECONDS = 0.2


async def signed_url(hub: Hub, res_key: str) -> str:
    return _url_in(await hub.call("get_file_url", {"res_key": res_key}), "url")


async def download(
    hub: Hub, name: str, res_key: str | None, url: str | None, save_to: str | None, max_bytes: int | None
) -> bytes:
    async def attempt(is_first: bool) -> http.Response:
        address = url if url and (is_first or res_key is None) else await signed_url(hub, str(res_key))
        return await http.exchange("GET", _remembered(address), save_to=save_to, max_bytes=max_bytes)

    return (await _retrying(attempt, f"Cannot download {name}", "transient:download_failed")).body


async def upload(hub: Hub, name: str, body: object, extension: str, mime_type: str, prefix: str | None) -> str:
    """Returns the stored file's key."""
    res_key = ""

    async def attempt(_: bool) -> http.Response:
        nonlocal res_key
        # The Hub's own SDKs spell the prefix differently.
        answer = await hub.call("get_upload_url", {"extension": extension, "key_prefix": prefix, "prefixKey": prefix})
        url = _url_in(answer, "presigned_url")
        res_key = answer.get("res_key")
        if not isinstance(res_key, str):
            raise HubError("the Hub's answer has no res_key")
        return await http.exchange("PUT", url, headers={"content-type": mime_type}, body=body, max_bytes=1 << 20)

    await _retrying(attempt, f"Cannot upload {name}", "transient:upload_failed")
    return res_key


async def _retrying(attempt: Callable[[bool], Awaitable[http.Response]], what: str, code: str) -> http.Response:
    """Every attempt after the first has a fresh URL. A refusal is tried once more, in case the URL had expired."""
    for number in range(ATTEMPTS):
        try:
            response = await attempt(number == 0)
        except _core.HttpError as error:
            reason, may_work = error.args
        except (HubError, TransportError) as error:
            reason, may_work = str(error), False
        else:
            if response.is_success:
                return response
            reason, may_work = response.reason(), response.is_transient
            if not may_work and number == 0:
                continue
        if not may_work or number == ATTEMPTS - 1:
            break
        await asyncio.sleep(FIRST_PAUSE_SECONDS * 2**number)
    raise ToolError(mask(f"{what}: {reason}"), code)


def _url_in(answer: Any, key: str) -> str:
    if not isinstance(answer, dict) or not isinstance(answer.get(key), str):
        raise HubError(f"the Hub's answer has no {key}")
    return _remembered(answer[key])


def _remembered(url: str) -> str:
    """A server may quote the signature by itself, outside any URL."""
    for part in url.partition("?")[2].split("&"):
        name, _, value = part.partition("=")
        if any(word in name.lower() for word in ("sig", "token", "credential")) and len(value) >= 8:
            remember(value)
    return url
