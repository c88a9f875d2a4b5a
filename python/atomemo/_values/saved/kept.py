"""The loaded objects that `Saved(shared=True)` keeps, in a plugin's process or in a worker."""

import threading
from collections import OrderedDict
from collections.abc import Callable
from typing import Any, NamedTuple
from weakref import WeakValueDictionary


class Loaded(NamedTuple):
    value: Any
    differences: str
    """Between the versions that saved it and those that are here. It is empty if there are none."""


class _Entry(NamedTuple):
    loaded: Loaded
    size: int


class _LoadLock:
    """Lets one thread load an object while the others that want it wait."""

    def __init__(self) -> None:
        self.lock = threading.Lock()


class KeptObjects:
    """Keeps loaded objects for later calls.

    Each is kept under its file's signature, which no two organisations share. The least recently used go first.
    """

    def __init__(self, max_bytes: int) -> None:
        self.max_bytes = max_bytes
        self._entries: OrderedDict[bytes, _Entry] = OrderedDict()
        self._bytes = 0
        self._turns: WeakValueDictionary[bytes, _LoadLock] = WeakValueDictionary()
        self._lock = threading.Lock()

    def get(self, signature: bytes) -> Loaded | None:
        with self._lock:
            if signature not in self._entries:
                return None
            self._entries.move_to_end(signature)
            return self._entries[signature].loaded

    def get_or_load(self, signature: bytes, size: int, load: Callable[[], Loaded]) -> Loaded:
        """Returns the kept object, or else loads it.

        It blocks. `size` is that of the pickle, and an object over the whole bound is not kept.
        """
        with self._lock:
            turn = self._turns.setdefault(signature, _LoadLock())
        with turn.lock:
            if (loaded := self.get(signature)) is None:
                loaded = load()
                if size <= self.max_bytes:
                    self._add(signature, _Entry(loaded, size))
            return loaded

    def _add(self, signature: bytes, entry: _Entry) -> None:
        dropped = []  # They are freed outside the lock, since that runs the author's `__del__`.
        with self._lock:
            self._entries[signature] = entry
            self._bytes += entry.size
            while self._bytes > self.max_bytes:
                dropped.append(self._entries.popitem(last=False)[1])
                self._bytes -= dropped[-1].size
