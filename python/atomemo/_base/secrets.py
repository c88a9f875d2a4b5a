"""Keeping secrets out of logs, errors and reprs. Masking takes time in proportion to the text, whatever it holds."""

import binascii
import re
from collections import deque
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from .call_local import call_local, current_locals

STARS = "***"
# A shorter value would blot out ordinary words and numbers.
MIN_SECRET_LENGTH = 4
MAX_SECRETS = 1000
MAX_MASKED_CHARACTERS = 256 << 10
MAX_REMEMBERED = 256
MAX_REMEMBERED_CHARACTERS = 2048
"""Of a longer secret only the start is masked, without which the rest is of no use."""

_URL = r"(?i)\b(?:https?|wss?)://[^\s\"'<>]++"
_PASSWORD_IN_URL = r"(://[^\s/:@]{0,200}+:)[^\s/]{1,200}@"
_BASIC_AUTHORIZATION = r"(?i)(\bbasic[ +]++)([A-Za-z0-9+/]{4,}+=*+)"
_SIGNING_WORDS = r"(?i)sig|token|key|secret|code"
_SECRET_NAME = (
    r"(?i)token|key|secret|pass|pwd|auth|credential|signature|cookie|session|private|cert|salt|bearer|jwt|dsn|webhook"
    r"|connection|(?<![a-z])(?:pin|pat|otp|pw|code)(?![a-z])"
)
_SECRET_VALUE = (
    r"(?i:secret|token|password|-----BEGIN)|://[^\s/]*+(?<=@)|://[^\s/@]{0,200}@|^(?:sk|pk|rk|xox\w|gh\w|glpat|hf)[-_]"
    r"|^(?:AKIA|ASIA|AIza|eyJ)"
)


class CallSecrets:
    """A call-local: the newest secrets that the call has come across. They are bounded, since a caller chooses some."""

    def __init__(self) -> None:
        self._newest: deque[str] = deque(maxlen=MAX_REMEMBERED)

    def add(self, secret: str) -> None:
        start = secret[:MAX_REMEMBERED_CHARACTERS]
        if start not in self._newest.copy():
            self._newest.append(start)

    def __iter__(self) -> Iterator[str]:
        return iter(self._newest.copy())

    def close(self) -> None:
        self._newest.clear()


_lasting: set[str] = set()
_outside_calls = CallSecrets()


def remember(secret: str, *, lasting: bool = False) -> None:
    """Masks `secret` from now on: everywhere and for good, or else in the running call and until it ends.

    One that comes up outside any call is masked everywhere, until 256 newer ones have come.
    """
    if lasting:
        _lasting.add(secret)
    else:
        (call_local(CallSecrets) or _outside_calls).add(secret)


def _remembered() -> list[str]:
    current = current_locals.get()
    own = None if current is None else current.find(CallSecrets)
    return [*_lasting, *_outside_calls, *(own or ())]


def looks_secret(name: str, value: str) -> bool:
    """Whether a field that is not of a secret type should be masked all the same."""
    if re.search(_SECRET_NAME, name) or len(value) > 1000 or re.search(_SECRET_VALUE, value):
        return True
    long_words = re.findall(r"[A-Za-z0-9+=]{16,}|[0-9a-fA-F-]{32,}", value)
    return any(not word.isalpha() for word in long_words)


def mask(text: str, secrets: Iterable[str] = ()) -> str:
    known = {secret for secret in (*secrets, *_remembered()) if len(secret) >= MIN_SECRET_LENGTH}
    if len(known) > MAX_SECRETS:
        return f"(withheld: the call has over {MAX_SECRETS} secret values to keep out of it)"
    if len(text) > MAX_MASKED_CHARACTERS:
        text = text[:MAX_MASKED_CHARACTERS] + "…"
    text = re.sub(_BASIC_AUTHORIZATION, _without_basic_pair, text)
    spellings = {spelling for secret in known for spelling in _spellings(secret[:MAX_MASKED_CHARACTERS])}
    for spelling in sorted(spellings, key=len, reverse=True):
        text = text.replace(spelling, STARS)
    if "://" in text:
        text = re.sub(_URL, _without_signed_query, text)
        text = re.sub(_PASSWORD_IN_URL, rf"\1{STARS}@", text)
    return text


def _without_signed_query(url: re.Match[str]) -> str:
    address, _, query = url[0].partition("?")
    return f"{address}?{STARS}" if re.search(_SIGNING_WORDS, query) else url[0]


def _without_basic_pair(header: re.Match[str]) -> str:
    """Mask the encoded pair of a Basic header.

    After "Basic" may also come an ordinary word, which does not decode to `user:password`.
    """
    try:
        pair = binascii.a2b_base64(header[2] + "==").decode()
    except ValueError:
        return header[0]
    return header[1] + STARS if ":" in pair and pair.isprintable() else header[0]


def _spellings(secret: str) -> set[str]:
    """The ways in which an exception is likely to quote a secret."""
    import json
    from urllib.parse import quote, quote_plus

    raw = secret.encode(errors="replace")
    spellings = {secret, repr(secret)[1:-1], repr(raw)[2:-1], json.dumps(secret)[1:-1]}
    spellings |= {quote(raw), quote(raw, ""), quote_plus(raw)}
    spellings |= set(_in_base64(raw))
    spellings |= {line.strip() for line in secret.splitlines()[:200] if len(line.strip()) >= 16}
    if len(secret) > 48:  # pydantic quotes a long input by its two ends.
        spellings |= {secret[:24] + "...", "..." + secret[-23:]}
    return spellings


def _in_base64(raw: bytes) -> Iterator[str]:
    """Yield the secret's spellings in base64: by itself, and inside a longer text, where it may begin at any of three
    places in a group of digits.
    """
    yield binascii.b2a_base64(raw, newline=False).decode().rstrip("=")
    for skipped in range(3):
        whole_groups = raw[skipped : len(raw) - (len(raw) - skipped) % 3]
        if len(whole_groups) >= 6:
            yield binascii.b2a_base64(whole_groups, newline=False).decode()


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
