"""The `DEBUG=true` log of every frame."""

import logging
import sys
from collections.abc import Callable, Iterable
from typing import Any

from .. import _core
from .._base import secrets
from .._base.log import wants_colour
from .._base.log_output import show_logs

MAX_SHOWN_CHARACTERS = 2000
_SECRET_KEYS = frozenset({"credential", "credentials", "parameters_patch", "api_key", "headers"})
# The answer to these calls is made from a credential.
_SECRET_ANSWERS = ("credential_auth_spec_response", "oauth2_get_token_response", "oauth2_refresh_token_response")

logger = logging.getLogger("atomemo.frames")


class FrameLog:
    def __init__(self, secrets_of: Callable[[Any], Iterable[str]]) -> None:
        self._secrets_of = secrets_of
        self._is_coloured = wants_colour(sys.stderr) and not logging.getLogger().handlers
        show_logs()
        logger.setLevel(logging.DEBUG)

    def note(self, kind: str, message: str, data: str = "") -> None:
        # Masked before it is cut, so that no half of a secret is left.
        shown = secrets.mask(data[: 8 * MAX_SHOWN_CHARACTERS])[:MAX_SHOWN_CHARACTERS]
        shown += f"… ({len(data)} characters)" if len(data) > MAX_SHOWN_CHARACTERS else ""
        layout = "\x1b[1;33m%s\x1b[0m \x1b[36m%s\x1b[0m %s" if self._is_coloured else "%s %s %s"
        logger.debug(layout, kind.upper(), secrets.mask(message), shown)

    def frame(self, is_inbound: bool, frame: list[Any] | None) -> None:
        kind = "receive" if is_inbound else "push"
        if frame is None:
            return self.note(kind, "a message that is not a Phoenix frame")
        join_ref, ref, topic, event, payload = frame
        for secret in self._secrets_of(payload) if is_inbound else ():
            secrets.remember(secret)
        if event in _SECRET_ANSWERS and isinstance(payload, dict):
            payload = {**payload, "data": _starred(payload.get("data"))}
        elif event != "register_plugin":
            payload = _without_secrets(payload)
        if event == "oauth2_get_token" and isinstance(payload, dict):
            payload = {**payload, "code": secrets.STARS}
        try:
            data = _core.encode(payload).json.decode()
        except _core.EncodeError as error:
            data = str(error)
        self.note(kind, f"{topic} {event} ({join_ref}, {ref})", data)


def _without_secrets(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: (_starred if key in _SECRET_KEYS else _without_secrets)(item) for key, item in value.items()}
    return [_without_secrets(item) for item in value] if isinstance(value, list) else value


def _starred(value: Any) -> Any:
    return {key: _starred(item) for key, item in value.items()} if isinstance(value, dict) else secrets.STARS
