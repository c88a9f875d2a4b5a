"""Keeping secrets out of logs, errors and reprs."""

import re
from collections import deque
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

STARS = "***"
# A shorter value would blot out ordinary words and numbers.
MIN_SECRET_LENGTH = 4

_SIGNED_QUERY = (
    r"(?i)(\b(?:https?|wss?)://[^\s?\"'<>]{1,2000}\?)(?=[^\s\"'<>]*(?:sig|token|key|secret|code))[^\s\"'<>]+"
)
_PASSWORD_IN_URL = r"(://[^\s/:@]{0,200}:)[^\s/@]{1,200}@"

_lasting: set[str] = set()
_recent: deque[str] = deque(maxlen=256)


def remember(secret: str, *, lasting: bool = False) -> None:
    """Masks `secret` everywhere from now on: for good, or until 256 newer ones have come."""
    if lasting:
        _lasting.add(secret)
    elif secret not in _recent.copy():
        _recent.append(secret)


def mask(text: str, secrets: Iterable[str] = ()) -> str:
    known = {secret for secret in (*secrets, *_lasting, *_recent.copy()) if len(secret) >= MIN_SECRET_LENGTH}
    for spelling in sorted({each for secret in known for each in _spellings(secret)}, key=len, reverse=True):
        text = text.replace(spelling, STARS)
    if "://" in text:
        text = re.sub(_PASSWORD_IN_URL, rf"\1{STARS}@", re.sub(_SIGNED_QUERY, rf"\1{STARS}", text))
    return text


def _spellings(secret: str) -> set[str]:
    """The ways in which an exception is likely to quote a secret."""
    import base64
    import json
    from urllib.parse import quote, quote_plus

    raw = secret.encode(errors="replace")
    quoted = {
        repr(secret)[1:-1],
        repr(raw)[2:-1],
        json.dumps(secret)[1:-1],
        quote(raw),
        quote(raw, ""),
        quote_plus(raw),
    }
    lines = {line.strip() for line in secret.splitlines() if len(line.strip()) >= 16}
    # pydantic quotes a long input by its two ends.
    ends = {secret[:24] + "...", "..." + secret[-23:]} if len(secret) > 48 else set()
    return {secret, base64.b64encode(raw).decode().rstrip("="), *quoted, *lines, *ends}


def texts_in(value: object) -> Iterator[str]:
    """Every string, and every long number, at any depth of a JSON value."""
    if isinstance(value, str):
        yield value
    elif isinstance(value, int) and abs(value) >= 1000:
        yield str(value)
    elif isinstance(value, Mapping | list):
        for item in value.values() if isinstance(value, Mapping) else value:
            yield from texts_in(item)


class SecretDict(dict[str, Any]):
    """A dict that prints its keys only."""

    def __repr__(self) -> str:
        shown = (f"{key!r}: {item if isinstance(item, SecretDict) else STARS}" for key, item in self.items())
        return "{" + ", ".join(shown) + "}"

    def copy(self) -> "SecretDict":
        return SecretDict(self)
