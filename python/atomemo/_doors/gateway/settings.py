"""What the environment and the command line say about serving."""

import re
from collections.abc import Mapping
from typing import NamedTuple
from urllib.parse import urlsplit

from ..._base.errors import ConfigError


class _Amount(NamedTuple):
    default: int
    least: int
    most: int
    unit: str


_AMOUNTS = {
    "ATOMEMO_FILE_LIFETIME": _Amount(default=24 * 3600, least=1, most=1 << 31, unit="seconds"),
    "ATOMEMO_FILE_STORE_BYTES": _Amount(default=2 << 30, least=4096, most=1 << 60, unit="bytes"),
    "ATOMEMO_MAX_MEMORY_BYTES": _Amount(default=1 << 60, least=64 << 20, most=1 << 60, unit="bytes"),
    "ATOMEMO_MAX_UPLOAD_BYTES": _Amount(default=1 << 30, least=1, most=1 << 60, unit="bytes"),
    "ATOMEMO_JOB_STORE_BYTES": _Amount(default=4 << 30, least=4096, most=1 << 60, unit="bytes"),
    "ATOMEMO_SHARED_OBJECT_BYTES": _Amount(default=1 << 30, least=0, most=1 << 60, unit="bytes"),
    "ATOMEMO_JOB_LEASE": _Amount(default=10, least=1, most=3600, unit="seconds"),
    "ATOMEMO_MCP_WAIT": _Amount(default=50, least=0, most=24 * 3600, unit="seconds"),
    "ATOMEMO_MCP_RESULT_BYTES": _Amount(default=32 << 10, least=4096, most=1 << 60, unit="bytes"),
}


class Address(NamedTuple):
    host: str
    port: int
    public_url: str | None = None
    is_trial: bool = False
    """Whether it is for a notebook or a test, where a server with no token is no cause for alarm."""


class Streams(NamedTuple):
    """The descriptors of the client's pipes."""

    input: int
    output: int


def checked_public_url(url: str | None) -> str | None:
    if url is None:
        return None
    try:
        parts = urlsplit(url)
        is_valid = parts.scheme in ("http", "https") and parts.hostname and parts.port != 0
    except ValueError:
        is_valid = False
    if not is_valid or not url.isprintable() or not set(url).isdisjoint('?#@"\\ '):
        raise ConfigError("The public URL must be an http(s) address with no query, as https://tools.example.com is.")
    return url.rstrip("/")


def number(found: Mapping[str, str], name: str) -> int:
    amount = _AMOUNTS[name]
    text = found.get(name, str(amount.default))
    if not text.isdecimal() or not amount.least <= int(text) <= amount.most:
        expected = f"a whole number of {amount.unit}, from {amount.least} to {amount.most}"
        raise ConfigError(f'{name} is "{text}". It must be {expected}.')
    return int(text)


def cors_origins(found: Mapping[str, str]) -> list[str]:
    """Return the origins as browsers write them: in lower case, with no path and no default port."""
    origins = []
    for text in found.get("ATOMEMO_CORS_ORIGINS", "").replace(",", " ").split():
        origin = text.lower().removesuffix("/")
        if not re.fullmatch(r"[a-z][a-z0-9+.-]*://([a-z0-9._-]+|\[[0-9a-f:]+\])(:[0-9]+)?", origin):
            raise ConfigError(f'ATOMEMO_CORS_ORIGINS has "{text}". Name each origin, as in https://app.example.com.')
        origins.append(origin.removesuffix({"http": ":80", "https": ":443"}.get(origin.partition(":")[0], "")))
    return origins
