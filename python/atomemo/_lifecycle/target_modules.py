"""Running a plugin's file as a module, under a name that pickles and child processes can use.

main.py is the module `main`, which a child imports from `sys.path`. When another plugin's main.py takes that name,
the earlier one is set aside as `main_of_<plugin>`. No name but an alias for older pickles depends on the path.
"""

import atexit
import functools
import gc
import hashlib
import os
import re
import sys
from types import FunctionType, ModuleType
from typing import Any

from .._base.own_code import lasting_names, loaded_files, send_by_value, stand_in_for_script

_LOADED_FILES = "_ATOMEMO_LOADED_FILES"
"""The environment variable that tells child processes which files are served already."""

_spare_names: dict[ModuleType, str] = {}
"""The modules that have their file's name, each with the name that it takes when it loses that."""


def run_file(path: str, *, may_take_name: bool) -> ModuleType:
    """Run a file as a new module. With `may_take_name` it replaces a module of the same name."""
    stem = os.path.basename(path).removesuffix(".py")
    identifier = re.sub(r"\W", "_", stem)
    name = identifier if "." in stem else stem
    old_name = f"{identifier}_{hashlib.sha256(os.fsencode(path)).hexdigest()[:8]}"
    # A file beside it may say `from main import plugin`, which must not run it again and make a second plugin.
    free_names = [each for each in (name, identifier) if may_take_name or each not in sys.modules]
    module = ModuleType(name if name in free_names else old_name)
    module.__file__ = path
    loaded_files.add(module)
    sys.modules.update(dict.fromkeys([old_name, *free_names], module))
    set_displaced_aside()
    _tell_children_of(path)
    if _is_started_by_command():
        stand_in_for_script(functools.partial(getattr, module))
    try:
        with open(path, "rb") as file:
            exec(compile(file.read(), path, "exec", dont_inherit=True), vars(module))
    except BaseException:
        for each in free_names:
            sys.modules.pop(each, None)
        raise
    return module


def name_after_plugin(module: ModuleType, plugin_name: str) -> None:
    """Give a module from `run_file` its spare name: as an alias, or at once if it cannot be imported by its own."""
    stem = os.path.basename(str(module.__file__)).removesuffix(".py")
    spare_name = re.sub(r"\W", "_", f"{stem}_of_{plugin_name}")
    lasting_names[spare_name] = stem
    sys.modules[spare_name] = module
    if module.__name__ == stem:
        _spare_names[module] = spare_name
        send_by_value(module)
    else:
        _rename(module, spare_name)


def set_displaced_aside() -> None:
    """Rename each module whose name has gone to another plugin's."""
    for module in [each for each in _spare_names if sys.modules.get(each.__name__) is not each]:
        _rename(module, _spare_names.pop(module))


def _rename(module: ModuleType, name: str) -> None:
    old_name = module.__name__
    module.__name__ = name
    functions = [each for each in gc.get_referrers(vars(module)) if isinstance(each, FunctionType)]
    unseen: list[Any] = [*functions, *vars(module).values()]
    while unseen:
        value = unseen.pop()
        is_definition = isinstance(value, type | FunctionType | type(functools.cache(len)))
        if is_definition and value.__module__ == old_name:
            value.__module__ = name
            unseen += vars(value).values() if isinstance(value, type) else ()
    send_by_value(module)
    _make_importable(name, str(module.__file__))


def _make_importable(name: str, path: str) -> None:
    """Let a spawned child import the module by its name.

    A spawned child inherits only `sys.path`, so it needs a file of that name.
    """
    source = (
        "import sys\n"
        f"__file__ = {path!a}\n"
        f"sys.path.insert(0, {os.path.dirname(path)!a})\n"
        "with open(__file__, 'rb') as __source:\n"
        "    exec(compile(__source.read(), __file__, 'exec'))\n"
    )
    try:
        with open(os.path.join(_folder_of_aliases(), f"{name}.py"), "w") as file:
            file.write(source)
    except OSError:  # With no temporary folder, all but spawned children still work.
        pass


@functools.cache
def _folder_of_aliases() -> str:
    import shutil
    import tempfile

    folder = tempfile.mkdtemp(prefix="atomemo-modules-")
    owner = os.getpid()

    @atexit.register
    def remove() -> None:
        if os.getpid() == owner:
            shutil.rmtree(folder, ignore_errors=True)

    sys.path.append(folder)
    return folder


def _is_started_by_command() -> bool:
    entry_point = vars(sys.modules["__main__"]).get("main")
    return str(getattr(entry_point, "__module__", "")).startswith("atomemo._cli")


def _tell_children_of(path: str) -> None:
    if path not in (loaded := _loaded_files()):
        os.environ[_LOADED_FILES] = os.pathsep.join([*loaded, path])


def _loaded_files() -> list[str]:
    return [path for path in os.environ.get(_LOADED_FILES, "").split(os.pathsep) if path]


def is_imported_by_child(caller: dict[str, Any]) -> bool:
    """Tell whether these are the globals of a plugin's file that a child process imports only for its functions."""
    if caller.get("__name__") == "__mp_main__":
        return True
    is_being_imported = getattr(caller.get("__spec__"), "_initializing", False)
    return is_being_imported and caller.get("__file__") in _loaded_files()


def lend_name_to_script(caller: dict[str, Any]) -> None:
    """Let another file's `from main import plugin` find the plugin that is being made under `python main.py`."""
    if caller.get("__name__") == "__main__" and str(caller.get("__file__")).endswith(".py"):
        name = getattr(caller.get("__spec__"), "name", None) or os.path.basename(caller["__file__"]).removesuffix(".py")
        sys.modules.setdefault(name, sys.modules["__main__"])
        _tell_children_of(os.path.abspath(caller["__file__"]))
