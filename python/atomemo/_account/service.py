"""Logging in (RFC 8628), and what a login gives."""

import asyncio
import time
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from .. import _core
from .._base import http
from .._base.errors import ConfigError, HubError, TransportError
from .._base.secrets import mask, remember
from .config import AccountFile

CLIENT_ID = "atomemo_plugin_cli"
POLL_SECONDS = 5
SLOW_DOWN_SECONDS = 5
LOGIN_SECONDS = 30 * 60
MAX_FAILED_POLLS = 5
_LOG_IN = "Run `atomemo auth login`."
_ENDINGS = {
    "access_denied": "The login was denied in the browser.",
    "expired_token": f"The code expired before it was confirmed. {_LOG_IN}",
}


class Invitation(NamedTuple):
    url: str
    user_code: str


async def log_in(account: AccountFile, invite: Callable[[Invitation], None]) -> None:
    base = f"{account.endpoint('auth')}/v1/auth/device"
    started = _answer(await _request(f"{base}/code", body={"client_id": CLIENT_ID}), "start a login")
    url = started.get("verification_uri_complete") or started.get("verification_uri")
    if not all(isinstance(text, str) for text in (url, started.get("device_code"), started.get("user_code"))):
        raise HubError("The login server's answer has no device code.")
    remember(started["device_code"])
    invite(Invitation(str(url), started["user_code"]))
    account.save_access_token(await _poll(f"{base}/token", started))


async def _poll(url: str, started: Mapping[str, Any]) -> str:
    grant = {"grant_type": "urn:ietf:params:oauth:grant-type:device_code", "client_id": CLIENT_ID}
    interval = _seconds(started.get("interval"), POLL_SECONDS)
    ends_at = time.monotonic() + _seconds(started.get("expires_in"), LOGIN_SECONDS)
    failures = 0
    while time.monotonic() < ends_at:
        await asyncio.sleep(interval)
        try:
            response = await _request(url, body={**grant, "device_code": started["device_code"]})
            answer = response.json_object()
            if response.is_transient and answer.get("error") not in ("slow_down", "authorization_pending"):
                raise TransportError(f"Cannot finish the login: {response.reason()}")
        except TransportError:
            if (failures := failures + 1) == MAX_FAILED_POLLS:
                raise
            continue
        failures = 0
        error = str(answer.get("error"))
        if isinstance(token := answer.get("access_token"), str):
            return token
        if error == "slow_down":
            interval += SLOW_DOWN_SECONDS
        elif error != "authorization_pending":
            raise HubError(_ENDINGS.get(error) or f"Cannot finish the login: {response.reason()}", error)
    raise HubError(_ENDINGS["expired_token"], "expired_token")


async def current_user(account: AccountFile) -> dict[str, Any]:
    response = await _authorized(account, f"{account.endpoint('auth')}/v1/auth/get-session")
    user = _answer(response, "read the session").get("user")
    if not isinstance(user, dict):
        raise ConfigError(f"The login has expired. {_LOG_IN}")
    return user


async def debug_key(account: AccountFile) -> str:
    response = await _authorized(account, f"{account.endpoint('hub')}/api/v1/debug_api_key")
    key = _answer(response, "get a debug key").get("api_key")
    if not isinstance(key, str) or not key:
        raise HubError("The Hub's answer has no api_key.")
    return key


async def _authorized(account: AccountFile, url: str) -> http.Response:
    if account.access_token is None:
        raise ConfigError(f"You are not logged in. {_LOG_IN}")
    response = await _request(url, token=account.access_token)
    if response.status == 401:
        raise ConfigError(f"The login has expired. {_LOG_IN}")
    return response


async def _request(url: str, *, body: object = None, token: str | None = None) -> http.Response:
    headers = {"accept": "application/json"}
    headers |= {"authorization": f"Bearer {token}"} if token else {"content-type": "application/json"}
    method, content = ("GET", None) if body is None else ("POST", _core.encode(body).json)
    try:
        return await http.exchange(method, url, headers=headers, body=content, max_bytes=1 << 20, stall_timeout=15)
    except _core.HttpError as error:
        raise TransportError(mask(f"Cannot reach {url}: {error}")) from None


def _answer(response: http.Response, purpose: str) -> dict[str, Any]:
    if not response.is_success:
        raise HubError(f"Cannot {purpose}: {response.reason()}")
    return response.json_object()


def _seconds(value: object, default: float) -> float:
    return value if isinstance(value, int | float) and 0 <= value < 1e6 else default
