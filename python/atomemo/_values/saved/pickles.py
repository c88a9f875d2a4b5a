"""Pickling and unpickling a saved object.

The author's own classes and functions go by their lasting names, through `pkgutil.resolve_name`. So a saved object
holds none of the plugin's code or globals, and loads however the plugin was started and wherever the tool runs.
"""

import functools
import importlib
import io
import pickle
import pkgutil
import sys
from collections.abc import Mapping
from types import FunctionType, ModuleType
from typing import Any

from ..._base.errors import AtomemoError, describe
from ..._base.own_code import is_own, lasting_name
from .envelope import Contents, Manifest
from .kept import Loaded

_PROTOCOL = 5
_DEFINITIONS = (type, FunctionType, type(functools.cache(len)))


class CannotLoad(ValueError):
    """Says that a saved object is ours, but does not fit today's code. The message follows the file's name."""


class _Pickler(pickle.Pickler):
    def __init__(self, output: io.BytesIO) -> None:
        super().__init__(output, _PROTOCOL)
        self.packages: set[str] = set()
        self.own_names: set[str] = set()

    def reducer_override(self, value: Any) -> Any:
        if not isinstance(value, _DEFINITIONS):
            return NotImplemented
        module_name = str(value.__module__)
        module = sys.modules.get(module_name)
        if module is not None and module_name != "__main__" and not is_own(module):  # A worker lacks the author's.
            self.packages.add(module_name.partition(".")[0])
            return NotImplemented
        name = value.__qualname__
        if "<" in name:
            raise pickle.PicklingError(
                f"{name} has no name by which to find it again. Define it at a module's top level"
            )
        own_name = f"{lasting_name(module_name)}:{name}"
        self.own_names.add(own_name)
        return pkgutil.resolve_name, (own_name,)


def dump(value: object) -> Contents:
    output = io.BytesIO()
    pickler = _Pickler(output)
    try:
        pickler.dump(value)
    except Exception as error:
        raise AtomemoError(f"File.from_object cannot save this {type(value).__name__}: {describe(error)}") from error
    versions = {name: version for name in ["Python", *sorted(pickler.packages)] if (version := _version_of(name))}
    return Contents(Manifest(versions, sorted(pickler.own_names)), output.getvalue())


def find_own(manifest: Manifest, modules: Mapping[str, ModuleType]) -> dict[str, Any]:
    """Return the definition for each of the author's names. `modules` come before those that can be imported."""
    found = {}
    for own_name in manifest.own_names:
        module_name, _, name = own_name.partition(":")
        try:
            module = modules.get(module_name) or importlib.import_module(module_name)
            found[own_name] = functools.reduce(getattr, name.split("."), module)
        except (ImportError, AttributeError):
            raise CannotLoad(f"needs {name} of {module_name}, which the plugin does not have. Make it again.") from None
    return found


class Unpickler(pickle.Unpickler):
    """Loads a saved object. It is the only way from such a file to `pickle`."""

    def __init__(self, pickled: bytes | memoryview, own: Mapping[str, Any]) -> None:
        super().__init__(io.BytesIO(pickled))
        self._own = own

    def find_class(self, module_name: str, name: str) -> Any:
        if (module_name, name) == ("pkgutil", "resolve_name"):
            return self._resolve
        return super().find_class(module_name, name)

    def _resolve(self, name: str) -> Any:
        return self._own[name] if name in self._own else pkgutil.resolve_name(name)


def load(contents: Contents, own: Mapping[str, Any]) -> Loaded:
    """Unpickle what `envelope.verified` has returned, and never anything else."""
    try:
        value = Unpickler(contents.pickled, own).load()
    except Exception as error:
        differences = _differences(contents.manifest)
        cause = f" It was saved with {differences}." if differences else ""
        raise CannotLoad(
            f"cannot be loaded ({type(error).__name__}: {describe(error)}).{cause} Make it again."
        ) from None
    return Loaded(value, _differences(contents.manifest))


def _differences(manifest: Manifest) -> str:
    here = {name: _version_of(name) for name in manifest.versions}
    changed = [name for name, version in manifest.versions.items() if here[name] not in (version, None)]
    return ", ".join(f"{name} {manifest.versions[name]} (here {here[name]})" for name in changed)


def _version_of(package: str) -> str | None:
    if package == "Python":
        return f"{sys.version_info.major}.{sys.version_info.minor}"
    if package in sys.stdlib_module_names or package == "atomemo" or package not in sys.modules:
        return None
    version = vars(sys.modules[package]).get("__version__")
    return None if version is None else str(version)
