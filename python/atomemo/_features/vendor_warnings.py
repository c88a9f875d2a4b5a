"""Warnings about a callback's answer that the vendor's validators would refuse. The core has those for definitions."""

import functools
import re

from .._base.log import logger

MAPPED_TYPES = ("string", "number", "integer", "boolean", "object", "array")
_URL_WITH_A_DOMAIN = re.compile(r"https?://([^/?#]*@)?([a-z0-9-]+\.)+[a-z]{2,}(:\d*)?([/?#]|$)", re.IGNORECASE)


def warn_about_mapped_type(kind: object) -> None:
    if kind not in MAPPED_TYPES:
        _warn_once("MappedField", f"the type {kind!r:.40}", f"Use one of {', '.join(MAPPED_TYPES)}")


def warn_about_endpoint(endpoint: str) -> None:
    """Warns if an adapter's endpoint has no domain name. It is not quoted, since it may be part of a credential."""
    if endpoint.isascii() and not _URL_WITH_A_DOMAIN.match(endpoint):
        what = "an endpoint with no domain name, such as localhost or an IP address"
        _warn_once("authenticate", what, "Use a name that the platform can reach")


@functools.lru_cache(maxsize=64)
def _warn_once(source: str, what: str, remedy: str) -> None:
    logger.warning("%s: The vendor's validators refuse %s, so the Hub may too. %s.", source, what, remedy)
