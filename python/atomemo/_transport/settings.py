"""Where the Hub is: from the options, else the environment, else `.env`."""

import os
from typing import NamedTuple
from urllib.parse import quote, urlsplit, urlunsplit

from .._base import secrets
from .._base.errors import ConfigError
from .._base.log import logger
from . import env_file
from .options import TransporterOptions

_NAMES = ("HUB_WS_URL", "HUB_MODE", "HUB_DEBUG_API_KEY", "DEBUG", "NODE_ENV", "ATOMEMO_HEALTH_ADDRESS")
LOCAL_HUB_FLAG = "ATOMEMO_LOCAL_HUB"
"""Set for a process whose `HUB_WS_URL` is another process's local Hub."""

REFRESH_HINT = "The debug API key is missing or has expired. Run `atomemo plugin refresh-key` to get a new one."


def environment() -> dict[str, str]:
    values = env_file.read(_NAMES) | {name: os.environ[name] for name in _NAMES if name in os.environ}
    return {name: value.strip() for name, value in values.items() if value.strip()}


class Settings(NamedTuple):
    url: str | None
    mode: str = "debug"
    api_key: str | None = None
    is_production: bool = False
    logs_frames: bool = False
    is_local_hub: bool = False

    def __repr__(self) -> str:
        return secrets.mask(f"Settings(url={self.url!r}, mode={self.mode!r})")

    @classmethod
    def read(cls, options: TransporterOptions) -> "Settings":
        found = environment()
        is_local_hub = LOCAL_HUB_FLAG in os.environ
        if is_local_hub:
            options = TransporterOptions()
        mode = (options.mode or found.get("HUB_MODE", "debug")).lower()
        if mode not in ("debug", "release"):
            raise ConfigError(f'HUB_MODE is "{mode}"; it must be "debug" or "release"')
        api_key = options.api_key or found.get("HUB_DEBUG_API_KEY")
        if api_key:
            secrets.remember(api_key, lasting=True)
        is_production = found.get("NODE_ENV", "").lower() == "production"
        return cls(
            options.url or found.get("HUB_WS_URL"), mode, api_key, is_production, logs_frames(found), is_local_hub
        )

    def topic(self, name: str, version: str) -> str:
        return f"debug_plugin:{name}" if self.mode == "debug" else f"release_plugin:{name}__release__{version}"

    def socket_url(self) -> str:
        if self.url is None:
            raise ConfigError("HUB_WS_URL is not set. Set it to the Hub's ws:// or wss:// address.")
        try:
            parts = urlsplit(self.url)
            is_valid = parts.scheme in ("ws", "wss") and parts.hostname and parts.port != 0
        except ValueError:
            is_valid = False
        if not is_valid:
            raise ConfigError(f'HUB_WS_URL is "{secrets.mask(self.url)}"; it must be a ws:// or wss:// address')
        query = [parts.query] if parts.query else []
        if self.mode == "debug" and not self.is_production:
            self._check_key(parts.scheme, parts.hostname or "")
            query += [f"api_key={quote(self.api_key, safe='')}"] if self.api_key else []
        path = f"{parts.path.rstrip('/')}/{self.mode}_socket/websocket"
        return urlunsplit((parts.scheme, parts.netloc, path, "&".join([*query, "vsn=2.0.0"]), ""))

    def _check_key(self, scheme: str, host: str) -> None:
        if is_loopback(host):
            return
        if not self.api_key:
            raise ConfigError(f"HUB_DEBUG_API_KEY is not set. {REFRESH_HINT}")
        if scheme == "ws":
            logger.warning("The debug API key will travel unencrypted to %s. Use a wss:// address.", host)


def logs_frames(found: dict[str, str]) -> bool:
    return found.get("DEBUG", "").lower() in ("true", "1")


def is_loopback(host: str) -> bool:
    from ipaddress import ip_address

    try:
        return ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"
