"""Where the Hub is: from the options, else the environment, else `.env`."""

import os
from typing import NamedTuple
from urllib.parse import quote, urlsplit, urlunsplit

from .._base import secrets
from .._base.errors import ConfigError
from .._base.log import logger
from . import env_file
from .options import TransporterOptions

_NAMES = (
    "HUB_WS_URL",
    "HUB_MODE",
    "HUB_DEBUG_API_KEY",
    "DEBUG",
    "NODE_ENV",
    "ATOMEMO_HEALTH_ADDRESS",
    "ATOMEMO_ALLOW_HOSTS",
    "ATOMEMO_API_TOKEN",
    "ATOMEMO_CALLBACK_HOSTS",
    "ATOMEMO_CREDENTIAL_",
    "ATOMEMO_DATABASE_URL",
    "ATOMEMO_CORS_ORIGINS",
    "ATOMEMO_DRAIN_DELAY",
    "ATOMEMO_FILE_",
    "ATOMEMO_JOB_",
    "ATOMEMO_MAX_MEMORY_BYTES",
    "ATOMEMO_MAX_UPLOAD_BYTES",
    "ATOMEMO_MCP_",
    "ATOMEMO_SECRET_KEY",
    "ATOMEMO_SHARED_OBJECT_BYTES",
    "ATOMEMO_STATE_DIR",
    "ATOMEMO_WEBHOOK_SECRET",
    "ATOMEMO_TOKEN_FOR_",
)
LOCAL_HUB_FLAG = "ATOMEMO_LOCAL_HUB"
"""The variable that marks a process whose `HUB_WS_URL` is another process's local Hub."""

REFRESH_HINT = "The debug API key is missing or has expired. Run `atomemo plugin refresh-key` to get a new one."


def environment() -> dict[str, str]:
    """Returns our variables, from the environment and else from `.env`.

    An empty one counts as unset, but for an organisation's token: to overlook that could open the server.
    """
    values = {**env_file.read(_NAMES), **os.environ}
    ours = {name: value.strip() for name, value in values.items() if name.startswith(_NAMES)}
    return {name: value for name, value in ours.items() if value or name.startswith("ATOMEMO_TOKEN_FOR_")}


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

    @property
    def host(self) -> str:
        return urlsplit(self.url or "").hostname or ""

    @property
    def _sends_key(self) -> bool:
        return self.mode == "debug" and not self.is_production

    def check(self) -> None:
        if self.url is None:
            raise ConfigError("HUB_WS_URL is not set. Set it to the Hub's ws:// or wss:// address.")
        try:
            parts = urlsplit(self.url)
            is_valid = parts.scheme in ("ws", "wss") and parts.hostname and parts.port != 0
        except ValueError:
            is_valid = False
        if not is_valid:
            raise ConfigError(f'HUB_WS_URL is "{secrets.mask(self.url)}"; it must be a ws:// or wss:// address')
        if self._sends_key and not self.api_key and not is_loopback(self.host):
            raise ConfigError(f"HUB_DEBUG_API_KEY is not set. {REFRESH_HINT}")

    def socket_url(self) -> str:
        self.check()
        parts = urlsplit(self.url or "")
        query = [parts.query] if parts.query else []
        # The real Hub's release socket takes no key. The local one does, since any program here can reach it.
        if self.api_key and (self._sends_key or self.is_local_hub):
            query.append(f"api_key={quote(self.api_key, safe='')}")
            if parts.scheme == "ws" and not is_loopback(self.host):
                logger.warning("The debug API key will travel unencrypted to %s. Use a wss:// address.", self.host)
        path = f"{parts.path.rstrip('/')}/{self.mode}_socket/websocket"
        return urlunsplit((parts.scheme, parts.netloc, path, "&".join([*query, "vsn=2.0.0"]), ""))


def allowed_hosts() -> list[str]:
    """Returns the hosts that a caller's URL may name although they are not public."""
    return environment().get("ATOMEMO_ALLOW_HOSTS", "").replace(",", " ").split()


def logs_frames(found: dict[str, str]) -> bool:
    return found.get("DEBUG", "").lower() in ("true", "1")


def is_loopback(host: str) -> bool:
    from ipaddress import ip_address

    try:
        return ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"
