"""The scope of a call: all that the call owns while it runs, such as its figures, secrets, notices and folder.

Whoever runs a call opens one scope in the call's own context, and closes it: the loop, a thread, a batch or a worker.
Work that goes on elsewhere and cannot be cancelled holds the scope, which then ends with the last of its holders.
"""

import threading
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, NamedTuple

from .. import _core
from .call_folder import CallFolder
from .call_local import CallLocals, current_locals
from .log import logger, one_line, report
from .secrets import CallSecrets, mask

if TYPE_CHECKING:
    from pathlib import Path

MAX_NOTICES = 20
MAX_NOTICE_CHARACTERS = 1000

_counting_holds = threading.Lock()


class Audience(NamedTuple):
    """Who is told what calls have to say besides their results."""

    send_notice: Callable[["CallScope", str], None]
    """Takes a notice that is not yet masked, on any thread."""
    advised: set[str]
    """The tools whose author has had advice."""


class _Notices(set[str]):
    """A call-local: the notices that have been sent."""

    def close(self) -> None:
        self.clear()


class CallScope(CallLocals):
    """The owner of a running call's state.

    Making one opens it in the current context. Every call does that, so all else is made when first needed.
    """

    __slots__ = ("_audience", "_extra_holds", "calls", "folder_key", "mates", "name")

    def __init__(self, name: str, calls: Sequence[_core.Call], audience: Audience) -> None:
        """Open the scope. `name` is the tool's. A batch has several `calls`, and a worker none."""
        self._opened = {}
        self._audience: Audience | None = audience
        self.name = name
        self.calls = calls
        self.mates: Sequence[_core.Call] = ()
        """The calls that ran in one batch with this one. What it is told may quote their secrets."""
        self.folder_key: str | None = None
        """Names the folder, where another process may have to remove it."""
        self._extra_holds = 0
        current_locals.set(self)

    @property
    def folder(self) -> "Path":
        return self.local(CallFolder).open(self.folder_key)

    @property
    def secrets(self) -> list[str]:
        """Those that the call has come across while it ran, such as the signature of a URL."""
        return list(self.find(CallSecrets) or ())

    def notice(self, message: str) -> None:
        """Sends each distinct notice once, and at most `MAX_NOTICES`."""
        audience = self._audience
        if audience is None:
            return log_notice(message)
        sent = self.local(_Notices)
        if len(sent) < MAX_NOTICES and message not in sent:
            sent.add(message)
            audience.send_notice(self, message)

    def advise(self, text: str) -> None:
        if self._audience is not None and self.name not in self._audience.advised:
            self._audience.advised.add(self.name)
            logger.warning("%s: %s", self.name, text)

    def hold(self) -> None:
        """Keeps the scope open, and its calls' slots taken, until `release`."""
        with _counting_holds:
            self._extra_holds += 1
        for call in self.calls:
            call.hold()

    def release(self) -> None:
        calls = self.calls
        self.close()
        for call in calls:
            call.release()

    def close(self) -> None:
        """Ends all that the call owns, unless the scope has another holder."""
        if self._extra_holds and self._drop_extra_hold():
            return
        self._audience = None
        self.calls = self.mates = ()  # A task that the tool left behind keeps the scope, but must not keep the call.
        while self._opened:
            _, opened = self._opened.popitem()
            try:
                opened.close()
            except Exception as error:
                report(f"{self.name}: cleaning up after a call raised an exception", error)

    def _drop_extra_hold(self) -> bool:
        with _counting_holds:
            has_one = self._extra_holds > 0
            self._extra_holds -= has_one
            return has_one


def current_scope() -> CallScope | None:
    current = current_locals.get()
    return current if isinstance(current, CallScope) else None


def notice(message: str) -> None:
    """Tells the running call's caller something about its result. Outside a call it logs a warning."""
    if (scope := current_scope()) is None:
        log_notice(message)
    else:
        scope.notice(message)


def log_notice(message: str) -> None:
    """Log a notice that has no caller to go to."""
    logger.warning("%s", one_line(masked_notice(message, ())))


def masked_notice(message: str, secrets: Sequence[str]) -> str:
    """Return a notice as it may be sent. It is masked before it is cut, so that no half of a secret is left."""
    text = mask(message, secrets).encode(errors="replace").decode()
    return text if len(text) <= MAX_NOTICE_CHARACTERS else text[: MAX_NOTICE_CHARACTERS - 1] + "…"


def advise(text: str) -> None:
    """Tells the author of the running tool something, once for each tool."""
    if (scope := current_scope()) is not None:
        scope.advise(text)
