"""The author's classes and functions in a worker, which got them by value and not by importing their modules.

They cross once. A call's arguments then name them by their number, so they keep the worker's own globals.
"""

import importlib
import os
import sys
from collections.abc import Sequence
from dataclasses import dataclass
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from importlib.util import spec_from_file_location
from types import ModuleType
from typing import Any

from ..._base.functions import is_importing_plugin
from ..._base.own_code import lasting_names, send_by_value, stand_in_for_script

_definitions: dict[str, Sequence[Any]] = {}


def definition(token: str, number: int) -> Any:
    return _definitions[token][number]


@dataclass(frozen=True)
class CopiedModule:
    name: str
    lasting_name: str
    path: str | None
    members: dict[str, Any]
    """Those of its classes and functions that have crossed."""
    other_names: frozenset[str]
    """Those that have not."""
    is_script: bool
    """Whether it is the file that the plugin was started from."""

    @property
    def importable_name(self) -> str:
        return self.lasting_name if self.name == "__main__" else self.name

    def member(self, name: str) -> Any:
        if name in self.members:
            return self.members[name]
        if name not in self.other_names or self.path is None:
            raise AttributeError(f"module {self.name!r} has no attribute {name!r}")
        return getattr(importlib.import_module(self.importable_name), name)


@dataclass(frozen=True, eq=False)
class CopiedCode:
    """The author's modules as they travel to a worker. Once installed it is also an import hook.

    `pickle`, and so any pool that a tool starts, wants to find a function in its module. When something imports one
    of these modules, the hook runs its file, if this machine has it, and then puts the copies in their places.
    """

    definitions: Sequence[Any]
    modules: Sequence[CopiedModule]

    def install(self, token: str, *, is_in_plugins_process: bool) -> None:
        _definitions[token] = self.definitions
        if is_in_plugins_process:
            return
        sys.meta_path.insert(0, self)
        for copied in self.modules:
            name = copied.importable_name
            if copied.name == "__main__":
                self._rename_script(name)
            if copied.is_script:
                stand_in_for_script(copied.member)
            if name != copied.lasting_name:
                lasting_names[name] = copied.lasting_name
            if copied.path is not None and getattr(sys.modules.get(name), "__file__", None) == copied.path:
                _fill(sys.modules[name], copied)

    def uninstall(self, token: str) -> None:
        _definitions.pop(token, None)
        if self in sys.meta_path:
            sys.meta_path.remove(self)
        for name in (copied.importable_name for copied in self.modules):
            if getattr(sys.modules.get(name), "__loader__", None) is self:
                del sys.modules[name]

    def _rename_script(self, name: str) -> None:
        """Give the author's script another name. A worker's own `__main__` is another module."""
        for each in self.definitions:
            if each.__module__ == "__main__":
                each.__module__ = name

    def _module_named(self, name: str) -> CopiedModule | None:
        return next((copied for copied in self.modules if copied.importable_name == name), None)

    def find_spec(self, name: str, path: Sequence[str] | None, target: object = None) -> ModuleSpec | None:
        if (copied := self._module_named(name)) is None:
            return None
        is_here = copied.path is not None and os.path.isfile(copied.path)
        file = copied.path if is_here else getattr(PathFinder.find_spec(name, path), "origin", None)
        if file is None:
            return ModuleSpec(name, self)  # type: ignore[arg-type]
        package_folders = [os.path.dirname(file)] if os.path.basename(file) == "__init__.py" else None
        return spec_from_file_location(name, file, loader=self, submodule_search_locations=package_folders)  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        copied = self._module_named(module.__name__)
        assert copied is not None
        token = is_importing_plugin.set(True)
        try:
            if (file := getattr(module, "__file__", None)) is not None:
                SourceFileLoader(module.__name__, file).exec_module(module)
        finally:
            is_importing_plugin.reset(token)
        _fill(module, copied)


def _fill(module: ModuleType, copied: CopiedModule) -> None:
    vars(module).update(copied.members)
    send_by_value(module)
