"""A `Saved` parameter on its way from a file to an object, in the plugin's process or in a worker."""

import contextvars
from collections.abc import Hashable
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple

from ..._base.call_scope import notice
from ..._base.errors import ToolError, invalid_parameters
from ..._base.threads import in_thread
from ..._tables.pending import Pending
from ..._values.file import File, lasting_place_of
from ..._values.saved import pickles
from ..._values.saved.envelope import Contents, NotOurs
from ..._values.saved.kept import KeptObjects, Loaded
from ..._values.saved.pickles import CannotLoad
from ..._values.saved.vault import running_vault

kept_by_worker: contextvars.ContextVar[KeptObjects] = contextvars.ContextVar("kept_by_worker")


class Wanted(NamedTuple):
    """What a parameter asks of its object."""

    classes: tuple[type, ...]
    is_shared: bool
    max_bytes: int


class _Parameter(NamedTuple):
    path: str
    filename: str
    wanted: Wanted

    def refusal(self, problem: object) -> ToolError:
        return invalid_parameters([(self.path, f"{self.filename} {problem}")])

    def accepted(self, loaded: Loaded) -> Any:
        if not isinstance(loaded.value, self.wanted.classes):
            names = " or ".join(cls.__name__ for cls in self.wanted.classes)
            raise self.refusal(f"holds a {type(loaded.value).__name__}, and the tool takes a {names}.")
        if loaded.differences:
            notice(f"{self.path}: {self.filename} was saved with {loaded.differences}. Its results may differ.")
        return loaded.value


class _Payload(NamedTuple):
    """All that it takes to unpickle a file whose signature has been checked."""

    contents: Contents
    own: dict[str, Any]

    def load(self, parameter: _Parameter, signature: bytes, kept: KeptObjects) -> Loaded:
        load = partial(pickles.load, self.contents, self.own)
        try:
            return (
                kept.get_or_load(signature, len(self.contents.pickled), load) if parameter.wanted.is_shared else load()
            )
        except CannotLoad as error:
            raise parameter.refusal(error) from None


@dataclass(frozen=True)
class PendingSaved(Pending):
    file: File
    wanted: Wanted

    async def load(self, path: str) -> Any:
        vault = running_vault()
        parameter = _Parameter(path, self.file.filename, self.wanted)
        place = self._shared_place()
        async with vault.turn_at(place):
            signature = vault.known_signature(place)
            loaded = None if signature is None else vault.kept.get(signature)
            if loaded is None:
                signature, payload = await self.fetch(parameter)
                loaded = await in_thread(payload.load, parameter, signature, vault.kept)
        return parameter.accepted(loaded)

    async def load_for_worker(self, path: str) -> "SavedForWorker":
        """Checks the file, and leaves it to a worker to unpickle."""
        vault = running_vault()
        parameter = _Parameter(path, self.file.filename, self.wanted)
        place = self._shared_place()
        async with vault.turn_at(place):
            if (signature := vault.known_signature(place)) is not None:
                return SavedForWorker(self, parameter, signature, None)
            return SavedForWorker(self, parameter, *await self.fetch(parameter))

    def _shared_place(self) -> Hashable | None:
        return lasting_place_of(self.file) if self.wanted.is_shared else None

    async def fetch(self, parameter: _Parameter) -> tuple[bytes, _Payload]:
        """Reads and checks the file. Every way to `pickle` leads through here."""
        vault = running_vault()
        try:
            checked = await vault.check(self._read, self._shared_place())
            own = await in_thread(pickles.find_own, checked.contents.manifest, vault.modules)
        except (NotOurs, CannotLoad) as error:
            raise parameter.refusal(error) from None
        return checked.signature, _Payload(checked.contents, own)

    async def _read(self) -> bytes:
        if (self.file.size or 0) > self.wanted.max_bytes:
            raise NotOurs(f"has {self.file.size} bytes, and Saved(max_bytes=) allows {self.wanted.max_bytes}.")
        return await self.file.read(max_bytes=self.wanted.max_bytes)


class NotKept(Exception):
    """Says that a worker lacks the shared object whose signature alone it was sent. The tool has not run."""


@dataclass
class SavedForWorker:
    """Stands for the object in the plugin's process, and arrives in a worker as the object."""

    pending: PendingSaved = field(repr=False)
    parameter: _Parameter = field(repr=False)
    signature: bytes = field(repr=False)
    payload: _Payload | None = field(repr=False)
    """What to unpickle; `None` if the file is shared and known, so that the worker is likely to have it."""

    async def complete(self) -> None:
        if self.payload is None:
            self.signature, self.payload = await self.pending.fetch(self.parameter)

    def __reduce__(self) -> tuple[Any, ...]:
        return _load_in_worker, (self.parameter, self.signature, self.payload)


def _load_in_worker(parameter: _Parameter, signature: bytes, payload: _Payload | None) -> Any:
    kept = kept_by_worker.get()
    loaded = kept.get(signature) if payload is None else payload.load(parameter, signature, kept)
    if loaded is None:
        raise NotKept
    return parameter.accepted(loaded)
