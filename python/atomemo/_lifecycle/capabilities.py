"""What plugins offer each other, and wait for."""

import asyncio
import contextlib
from collections.abc import Callable
from contextlib import AbstractAsyncContextManager
from typing import Any, NamedTuple

from .._base.threads import settle
from .phases import LifecycleError


class Capability(NamedTuple):
    """Something that a plugin offers to the others.

    Args:
        name: What the others wait for.
        metadata: Anything, also a live object such as a model.
        owner: The plugin's name, or "host".
    """

    name: str
    metadata: Any
    owner: str


class CapabilityTimeout(LifecycleError, TimeoutError):
    """A capability was not marked ready in time.

    Args:
        message: What went wrong.
        session: The plugin's session, if it has one.
    """

    __module__ = "atomemo.host"


class _Offer(NamedTuple):
    capability: Capability
    party: "Capabilities"


class _Wait(NamedTuple):
    name: str
    party: "Capabilities"


class CapabilityTable:
    """One host's capabilities, each with the party that offers it."""

    def __init__(self) -> None:
        self.offers: dict[str, _Offer] = {}
        self.waits: dict[asyncio.Future[Capability], _Wait] = {}


class Capabilities:
    """One party's access to its host's capabilities."""

    def __init__(
        self,
        table: CapabilityTable,
        owner: str,
        while_waiting: Callable[[str], AbstractAsyncContextManager[Any]] = contextlib.nullcontext,
    ) -> None:
        self._table = table
        self._owner = owner
        self._while_waiting = while_waiting

    async def mark_ready(self, name: str, metadata: Any = None) -> Capability:
        """Offers `name` until this plugin stops. Doing it again replaces the metadata."""
        earlier = self._table.offers.get(name)
        if earlier is not None and earlier.party is not self:
            raise LifecycleError(f'The capability "{name}" is already offered by {earlier.capability.owner}.')
        capability = Capability(name, {} if metadata is None else metadata, self._owner)
        self._table.offers[name] = _Offer(capability, self)
        for ready, wait in self._table.waits.items():
            if wait.name == name:
                settle(ready, capability)
        return capability

    async def wait(self, name: str, timeout: float | None = 15) -> Capability:
        """Returns the capability once it is ready. After `timeout` seconds it raises a `TimeoutError`."""
        if name in self._table.offers:
            return self._table.offers[name].capability
        ready: asyncio.Future[Capability] = asyncio.get_running_loop().create_future()
        self._table.waits[ready] = _Wait(name, self)
        try:
            async with self._while_waiting(name), asyncio.timeout(timeout):
                return await ready
        except TimeoutError:
            raise CapabilityTimeout(
                f'The capability "{name}" was not ready within {timeout:g} s. Start the plugin that offers it.'
            ) from None
        finally:
            del self._table.waits[ready]

    def snapshot(self) -> dict[str, Capability]:
        """Every capability that is ready now, by name."""
        return {name: offer.capability for name, offer in self._table.offers.items()}

    def withdraw(self, name: str) -> None:
        offer = self._table.offers.get(name)
        if offer is not None and offer.party is self:
            del self._table.offers[name]

    def _withdraw_all(self) -> None:
        for name in list(self._table.offers):
            self.withdraw(name)
        for ready, wait in self._table.waits.items():
            if wait.party is self:
                ready.cancel()
