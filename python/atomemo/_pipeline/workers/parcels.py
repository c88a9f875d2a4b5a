"""Pickling code and arguments for workers."""

import contextlib
import functools
import io
import os
import sys
import threading
from collections import Counter
from collections.abc import Callable, Collection, Iterator, Mapping
from types import ModuleType
from typing import Any

import cloudpickle

from ..._base.errors import DefinitionError, describe
from ..._base.functions import innermost
from ..._features.tools import Tool
from ..batches import Splitter
from ..outcome import crash
from .worker import Bundle, Code, Sealed

_CACHED_FUNCTION = type(functools.cache(len))

# cloudpickle's list of modules to send by value is global. This counts the picklers that need each on it.
_users: Counter[ModuleType] = Counter()
_registering = threading.Lock()


class _Pickler(cloudpickle.Pickler):  # type: ignore[misc]
    def reducer_override(self, value: Any) -> Any:
        """A cached function pickles as its name, which a worker cannot look up in a module that goes by value."""
        by_value = {"__main__", *cloudpickle.list_registry_pickle_by_value()}
        if type(value) is _CACHED_FUNCTION and (value.__module__ in by_value or "<locals>" in value.__qualname__):
            return _cached_anew, (value.__wrapped__, value.cache_parameters())
        return super().reducer_override(value)


def _cached_anew(function: Callable[..., Any], parameters: dict[str, Any]) -> Any:
    return functools.lru_cache(**parameters)(function)


class Packer:
    """The plugin's own modules go by value, since a worker may be unable to import them."""

    def __init__(
        self, tools: Mapping[str, Tool], lifespan: Callable[..., Any] | None, plugin_name: str, config: Any
    ) -> None:
        sources = {f'tool "{name}"': tool.source for name, tool in tools.items()}
        if lifespan is not None:
            sources["the lifespan"] = lifespan
        modules = (sys.modules.get(getattr(innermost(source), "__module__", "")) for source in sources.values())
        self._modules = {module for module in modules if module is not None and _is_own(module)}
        splitters = {
            name: Splitter(name, tool.signature.return_hint)
            for name, tool in tools.items()
            if tool.placement.batch is not None and tool.signature is not None
        }
        code = Code(plugin_name, config, lifespan, {name: tool.function for name, tool in tools.items()}, splitters)
        try:
            pickled = self._dumps(code)
        except Exception as error:
            blamed = next((what for what, source in sources.items() if not self._can_dump(source)), "the configuration")
            problem = DefinitionError(
                f"{blamed} cannot be sent to a worker: {describe(error)}. It uses a global or a closure variable "
                "that cannot be pickled; create that in @plugin.lifespan and read it from ctx.state."
            )
            pickled = self._by_reference(code, problem)
        self.bundle = Bundle(os.urandom(12).hex(), Sealed(pickled), os.getpid())

    def _by_reference(self, code: Code, problem: DefinitionError) -> bytes:
        """A module that a worker can import makes its own globals there."""
        from importlib.machinery import PathFinder

        self._modules = {module for module in self._modules if not PathFinder.find_spec(module.__name__.split(".")[0])}
        try:
            return self._dumps(code)
        except Exception:
            raise problem from None

    def pack(self, arguments: Mapping[str, Any]) -> Sealed:
        try:
            return Sealed(self._dumps(arguments))
        except Exception as error:
            raise crash(f"The arguments cannot be sent to a worker: {describe(error)}") from None

    def _can_dump(self, value: object) -> bool:
        with contextlib.suppress(Exception):
            return bool(self._dumps(value))
        return False

    def _dumps(self, value: object) -> bytes:
        output = io.BytesIO()
        with _sending_by_value(self._modules):
            _Pickler(output).dump(value)
        return output.getvalue()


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


def _is_own(module: ModuleType) -> bool:
    path = getattr(module, "__file__", None) or ""
    is_library = "site-packages" in path or path.startswith(os.path.dirname(os.__file__))
    return bool(path) and not is_library and module.__name__.partition(".")[0] != "atomemo"
