"""The author's own classes and functions, under names that hold however the plugin was started.

A pickle names a class by its module. That is `__main__` under `python main.py` and `main` under our commands, and
it has yet another name while a second plugin with a main.py is loaded. Its lasting name is always `main`.
"""

import os
import sys
import weakref
from collections.abc import Callable
from types import ModuleType
from typing import Any

_SCRIPT_NAMES = ("__main__", "__mp_main__")
_CLOUDPICKLES = ("cloudpickle", "joblib.externals.cloudpickle")

lasting_names: dict[str, str] = {}
"""For each module that runs under another name than its file's."""
loaded_files: "weakref.WeakSet[ModuleType]" = weakref.WeakSet()
"""The plugins' files that the loader has run. Like a script, they go to workers by value."""


def lasting_name(module_name: str) -> str:
    if module_name in _SCRIPT_NAMES:
        return name_of_script(vars(sys.modules[module_name])) or "__main__"
    return lasting_names.get(module_name, module_name)


def name_of_script(script: dict[str, Any]) -> str | None:
    """The name by which another module would import it. A notebook has none."""
    path = str(script.get("__file__"))
    if not path.endswith(".py") or is_library_path(path):
        return None
    return getattr(script.get("__spec__"), "name", None) or os.path.basename(path).removesuffix(".py")


def is_own(module: ModuleType) -> bool:
    """Tell whether a module is a file of the author's, and not of Python, of a library or of this package."""
    path = getattr(module, "__file__", None)
    return bool(path) and not is_library_path(str(path)) and module.__name__.partition(".")[0] != "atomemo"


def is_library_path(path: str) -> bool:
    return "site-packages" in path or "dist-packages" in path or path.startswith(os.path.dirname(os.__file__))


def send_by_value(module: ModuleType) -> None:
    """Make joblib and Dask send a module's functions as they send a script's: with the globals that they use."""
    for name in _CLOUDPICKLES:
        if name in sys.modules and sys.modules.get(module.__name__) is module:
            sys.modules[name].register_pickle_by_value(module)


def stand_in_for_script(find: Callable[[str], Any]) -> None:
    """Let a pickle that a script wrote, which names `__main__`, load in a process that something else started."""

    def find_in_script(name: str) -> Any:
        if name.startswith("__"):
            raise AttributeError(name)
        return find(name)

    vars(sys.modules["__main__"])["__getattr__"] = find_in_script
