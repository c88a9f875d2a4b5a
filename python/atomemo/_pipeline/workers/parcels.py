"""Pickling code and arguments for workers."""

import contextlib
import functools
import io
import os
import sys
import threading
import typing
from collections import Counter
from collections.abc import Callable, Collection, Iterator, Mapping
from types import ModuleType
from typing import Any, NamedTuple

import cloudpickle

from ..._base.errors import DefinitionError, describe
from ..._base.functions import innermost
from ..._base.own_code import is_own, lasting_name, loaded_files
from ..._features.binding.hints import parameters_of
from ..._features.binding.saved_parameters import SavedForWorker
from ..._features.tools import Tool
from ..batches import Splitter
from ..outcome import crash
from .copied_code import CopiedCode, CopiedModule, definition
from .settings import read_settings
from .worker import Bundle, Code, Sealed

_CACHED_FUNCTION = type(functools.cache(len))

# cloudpickle's list of modules to send by value is global. This counts the picklers that need each on it.
_users: Counter[ModuleType] = Counter()
_registering = threading.Lock()


class _Pickler(cloudpickle.Pickler):  # type: ignore[misc]
    def __init__(self, output: io.BytesIO, token: str, numbers: Mapping[int, int]) -> None:
        """Prepare to pickle into `output`.

        `numbers` has, by its id, the number of each definition that the workers hold already.
        """
        super().__init__(output)
        self._token = token
        self._numbers = numbers
        self.copied: list[Any] = []
        """The classes and functions that have gone by value."""
        self.saved: list[SavedForWorker] = []

    def reducer_override(self, value: Any) -> Any:
        if (number := self._numbers.get(id(value))) is not None:
            return definition, (self._token, number)
        if type(value) is SavedForWorker:
            self.saved.append(value)
        reduced = _reduce_cached(value) if type(value) is _CACHED_FUNCTION else super().reducer_override(value)
        if reduced is not NotImplemented:
            self.copied.append(value)
        return reduced


def _reduce_cached(function: Any) -> Any:
    """Pickle a cached function by value.

    A cached function pickles as its name, which a worker cannot look up in a module that goes by value.
    """
    by_value = {"__main__", *cloudpickle.list_registry_pickle_by_value()}
    if function.__module__ in by_value or "<locals>" in function.__qualname__:
        return _cached_anew, (function.__wrapped__, function.cache_parameters())
    return NotImplemented


def _cached_anew(function: Callable[..., Any], parameters: dict[str, Any]) -> Any:
    return functools.lru_cache(**parameters)(function)


class _Inventory:
    """Pickles as the `CopiedCode` of all that its pickler has met before it."""

    def __init__(self, pickler: _Pickler, modules: Collection[ModuleType]) -> None:
        self._pickler = pickler
        self._modules = {*modules, sys.modules["__main__"]}
        self.definitions: list[Any] = []

    def __reduce__(self) -> tuple[Any, ...]:
        self.definitions = list(self._pickler.copied)
        ids = set(map(id, self.definitions))
        names = {each.__module__ for each in self.definitions}
        modules = [_copy_of(module, ids) for module in self._modules if module.__name__ in names]
        return CopiedCode, (self.definitions, modules)


def _copy_of(module: ModuleType, copied_ids: Collection[int]) -> CopiedModule:
    members = {name: value for name, value in vars(module).items() if id(value) in copied_ids}
    lasting = lasting_name(module.__name__)
    path = None if lasting == "__main__" else os.path.abspath(str(module.__file__))
    other_names = frozenset(vars(module).keys() - members.keys())
    return CopiedModule(module.__name__, lasting, path, members, other_names, _is_script(module))


def _is_script(module: ModuleType) -> bool:
    return module.__name__ == "__main__" or module in loaded_files


class Parcel(NamedTuple):
    arguments: Sealed
    saved: list[SavedForWorker]
    """The saved objects among them."""


class Packer:
    """Pickles a plugin's code and its calls for the workers.

    The plugin's own modules go by value, since a worker may be unable to import them.
    """

    def __init__(
        self,
        tools: Mapping[str, Tool],
        lifespan: Callable[..., Any] | None,
        plugin_name: str,
        config: Any,
        max_shared_bytes: int,
    ) -> None:
        sources = {f'tool "{name}"': tool.source for name, tool in tools.items()}
        if lifespan is not None:
            sources["the lifespan"] = lifespan
        modules = (sys.modules.get(getattr(innermost(source), "__module__", "")) for source in sources.values())
        self._modules = {module for module in modules if module is not None and is_own(module)}
        self._modules |= {module for module in loaded_files if sys.modules.get(module.__name__) is module}
        self._token = os.urandom(12).hex()
        self._definitions: list[Any] = []
        self._numbers: dict[int, int] = {}
        splitters = {
            name: Splitter(name, tool.signature.return_hint)
            for name, tool in tools.items()
            if tool.placement.batch is not None and tool.signature is not None
        }
        functions = {name: tool.function for name, tool in tools.items()}
        hinted = [cls for tool in tools.values() for cls in _hinted_classes(tool) if self._is_copied(cls)]
        code = Code(
            plugin_name, config, lifespan, functions, splitters, max_shared_bytes, read_settings(self._dumps), hinted
        )
        try:
            pickled = self._dump_code(code)
        except Exception as error:
            blamed = next((what for what, source in sources.items() if not self._can_dump(source)), "the configuration")
            problem = DefinitionError(
                f"{blamed} cannot be sent to a worker: {describe(error)}. It uses a global or a closure variable "
                "that cannot be pickled; create that in @plugin.lifespan and read it from ctx.state."
            )
            pickled = self._by_reference(code, problem)
        self.bundle = Bundle(self._token, Sealed(pickled), os.getpid())

    def _is_copied(self, cls: type) -> bool:
        is_by_value = cls.__module__ == "__main__" or sys.modules.get(cls.__module__) in self._modules
        return is_by_value and self._can_dump(cls)

    def _by_reference(self, code: Code, problem: DefinitionError) -> bytes:
        """Pickle the code without copying the modules that a worker can import.

        Such a module makes its own globals there.
        """
        from importlib.machinery import PathFinder

        self._modules = {
            module
            for module in self._modules
            if _is_script(module) or not PathFinder.find_spec(module.__name__.split(".")[0])
        }
        try:
            return self._dump_code(code)
        except Exception:
            raise problem from None

    def _dump_code(self, code: Code) -> bytes:
        output = io.BytesIO()
        pickler = _Pickler(output, self._token, {})
        inventory = _Inventory(pickler, self._modules)
        with _sending_by_value(self._modules):
            pickler.dump((code, inventory))
        self._definitions = inventory.definitions  # Keeping them keeps their ids theirs.
        self._numbers = {id(each): number for number, each in enumerate(self._definitions)}
        return output.getvalue()

    def pack(self, arguments: Mapping[str, Any]) -> Parcel:
        output = io.BytesIO()
        pickler = _Pickler(output, self._token, self._numbers)
        try:
            with _sending_by_value(self._modules):
                pickler.dump(arguments)
        except Exception as error:
            raise crash(f"The arguments cannot be sent to a worker: {describe(error)}") from None
        return Parcel(Sealed(output.getvalue()), pickler.saved)

    def _can_dump(self, value: object) -> bool:
        with contextlib.suppress(Exception):
            return bool(self._dumps(value))
        return False

    def _dumps(self, value: object) -> bytes:
        output = io.BytesIO()
        with _sending_by_value(self._modules):
            _Pickler(output, self._token, self._numbers).dump(value)
        return output.getvalue()


def _hinted_classes(tool: Tool) -> Iterator[type]:
    """Yield the classes that a tool's hints name.

    A postponed hint is only text, so its class would not cross with the function.
    """
    hints: list[Any] = []
    with contextlib.suppress(DefinitionError):
        hints += [] if tool.signature is None else [each.hint for each in parameters_of(tool.source)]
    while hints:
        hint = hints.pop()
        hints += typing.get_args(hint)
        if isinstance(hint, type):
            yield hint


@contextlib.contextmanager
def _sending_by_value(modules: Collection[ModuleType]) -> Iterator[None]:
    with _registering:
        by_the_author = cloudpickle.list_registry_pickle_by_value() - {module.__name__ for module in _users}
        ours = [
            each for each in modules if sys.modules.get(each.__name__) is each and each.__name__ not in by_the_author
        ]
        for module in ours:
            cloudpickle.register_pickle_by_value(module)
        _users.update(ours)
    try:
        yield
    finally:
        with _registering:
            _users.subtract(ours)
            for module in ours:
                if not _users[module]:
                    del _users[module]
                    cloudpickle.unregister_pickle_by_value(module)
