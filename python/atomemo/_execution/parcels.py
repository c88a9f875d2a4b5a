"""Pickling code and arguments for workers."""

import contextlib
import os
import sys
import threading
from collections.abc import Callable, Iterator, Mapping
from types import ModuleType
from typing import Any

import cloudpickle

from .._base.errors import DefinitionError, describe
from .._base.functions import innermost
from .._features.tools import Tool
from .outcome import crash
from .worker_side import Bundle, Sealed

# cloudpickle's list of modules to send by value is global.
_pickling = threading.Lock()


class Packer:
    """The plugin's own modules go by value, since a worker may be unable to import them."""

    def __init__(self, tools: Mapping[str, Tool], lifespan: Callable[..., Any] | None, name: str, config: Any) -> None:
        sources = {f'tool "{name}"': tool.source for name, tool in tools.items()}
        sources |= {"the lifespan": lifespan} if lifespan else {}
        modules = (sys.modules.get(getattr(innermost(source), "__module__", "")) for source in sources.values())
        self._modules = {module for module in modules if module is not None and _is_own(module)}
        content: dict[str, Any] = {"tools": {name: tool.function for name, tool in tools.items()}, "lifespan": lifespan}
        content |= {"name": name, "config": config}
        try:
            pickled = self._dumps(content)
        except Exception as error:
            blamed = next((what for what, source in sources.items() if not self._can_dump(source)), "the configuration")
            problem = DefinitionError(
                f"{blamed} cannot be sent to a worker: {describe(error)}. It uses a global or a closure variable "
                "that cannot be pickled; create that in @plugin.lifespan and read it from ctx.state."
            )
            pickled = self._by_reference(content, problem)
        self.bundle = Bundle(os.urandom(12).hex(), Sealed(pickled))

    def _by_reference(self, content: object, problem: DefinitionError) -> bytes:
        """A module that a worker can import makes its own globals there."""
        from importlib.machinery import PathFinder

        self._modules = {module for module in self._modules if not PathFinder.find_spec(module.__name__.split(".")[0])}
        try:
            return self._dumps(content)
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
        with self._sending_by_value():
            return bytes(cloudpickle.dumps(value))

    @contextlib.contextmanager
    def _sending_by_value(self) -> Iterator[None]:
        with _pickling, contextlib.ExitStack() as stack:
            for module in self._modules:
                is_current = sys.modules.get(module.__name__) is module
                if is_current and module.__name__ not in cloudpickle.list_registry_pickle_by_value():
                    cloudpickle.register_pickle_by_value(module)
                    stack.callback(cloudpickle.unregister_pickle_by_value, module)
            yield


def _is_own(module: ModuleType) -> bool:
    path = getattr(module, "__file__", None) or ""
    is_library = "site-packages" in path or path.startswith(os.path.dirname(os.__file__))
    return bool(path) and not is_library and module.__name__.partition(".")[0] != "atomemo"
