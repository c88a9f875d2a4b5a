"""A running plugin's saved objects: signing those that its tools return, and checking those that calls bring.

Only the plugin's own process has a vault. A worker returns an object unsigned, and gets one that has been checked.
"""

import asyncio
import contextlib
import contextvars
import time
from collections.abc import Awaitable, Callable, Hashable, Iterator, Mapping, Sequence
from types import ModuleType
from typing import TYPE_CHECKING, NamedTuple
from weakref import WeakValueDictionary

from ..._base.call_scope import current_scope
from ..._base.errors import AtomemoError
from ..._base.threads import in_thread
from .kept import KeptObjects

if TYPE_CHECKING:  # Every plugin has a vault, and most never need what that module imports.
    from .envelope import Contents

RECHECK_SECONDS = 60.0
MAX_KNOWN_PLACES = 4096

_current_vault: contextvars.ContextVar["Vault | None"] = contextvars.ContextVar("current_vault", default=None)
"""Every call of a plugin starts in a context that has its vault."""


class Checked(NamedTuple):
    """A file whose signature holds for the running call's organisation."""

    signature: bytes
    contents: "Contents"


class _Known(NamedTuple):
    signature: bytes
    until: float


def _organization_of_call() -> str | None:
    scope = current_scope()
    if scope is None or not scope.calls:
        raise _outside_a_call()
    return scope.calls[0].organization_id  # A batch is of one organisation.


class Vault:
    def __init__(
        self,
        plugin_name: str,
        keys: Callable[[], Sequence[bytes]],
        modules: Mapping[str, ModuleType],
        max_shared_bytes: int,
        organization: Callable[[], str | None] = _organization_of_call,
    ) -> None:
        """Creates a plugin's vault. The first of the `keys` signs. `modules` are the author's."""
        self.modules = modules
        self.kept = KeptObjects(max_shared_bytes)
        self._plugin_name = plugin_name
        self._keys = keys
        self._organization = organization
        self._known: dict[tuple[str | None, Hashable], _Known] = {}
        self._turns: WeakValueDictionary[tuple[str | None, Hashable], asyncio.Lock] = WeakValueDictionary()

    async def sign(self, contents: "Contents") -> bytes:
        """Return the file of a saved object, for the running call's organisation."""
        from . import envelope

        owner = envelope.Owner(self._plugin_name, self._organization())
        return await in_thread(lambda: envelope.signed(contents, self._keys()[0], owner))

    async def check(self, read: Callable[[], Awaitable[bytes]], place: Hashable | None) -> Checked:
        """Read a file and check it. Raises `NotOurs`. `place` names the file, if its content cannot change."""
        from . import envelope

        owner = envelope.Owner(self._plugin_name, self._organization())
        file = await read()
        checked = Checked(*await in_thread(lambda: envelope.verified(file, self._keys(), owner)))
        if place is not None:
            self._known.pop((owner.organization, place), None)
            self._known[owner.organization, place] = _Known(checked.signature, time.monotonic() + RECHECK_SECONDS)
            if len(self._known) > MAX_KNOWN_PLACES:
                del self._known[next(iter(self._known))]
        return checked

    def known_signature(self, place: Hashable | None) -> bytes | None:
        """Return the signature of a file that has lately passed `check` for the running call's organisation."""
        known = self._known.get((self._organization(), place))
        return known.signature if known is not None and known.until > time.monotonic() else None

    def turn_at(self, place: Hashable | None) -> asyncio.Lock:
        """Return the lock under which one call reads a shared file while the others that bring it wait."""
        return (
            asyncio.Lock() if place is None else self._turns.setdefault((self._organization(), place), asyncio.Lock())
        )

    def for_organization(self, organization: str | None) -> "Vault":
        """Return a vault that signs outside any call, with which a test hub sends a file of `File.from_object`."""
        return Vault(self._plugin_name, self._keys, self.modules, 0, lambda: organization)


@contextlib.contextmanager
def running_with(vault: Vault) -> Iterator[None]:
    token = _current_vault.set(vault)
    try:
        yield
    finally:
        _current_vault.reset(token)


def running_vault() -> Vault:
    if (vault := _current_vault.get()) is None:
        raise _outside_a_call()
    return vault


def _outside_a_call() -> AtomemoError:
    return AtomemoError(
        "A saved object is signed for the organisation of a call, and only in the plugin's own process. "
        "Return the file from a tool, instead of reading or sending it here."
    )
