"""Importing a plugin from `file.py` or `module`, either with `:name`."""

import contextlib
import importlib
import os
import re
import sys
from types import ModuleType

from .._base.errors import AtomemoError, ConfigError, did_you_mean
from .._base.functions import is_importing_plugin
from .._base.log import format_stack, logger
from .._base.secrets import mask
from .blueprint import PluginBase, blueprint_of
from .target_modules import name_after_plugin, run_file, set_displaced_aside

_neighbours: dict[str, str] = {}
"""The folder of each top-level module that was imported from beside a plugin."""


class ImportFailed(ConfigError):
    """The plugin's own code raised while it was imported."""


def split_target(target: str) -> tuple[str, str | None]:
    match = re.fullmatch(r"(.+):([^\W\d]\w*)", target)
    return (match[1], match[2]) if match else (target, None)


def load_plugin(target: str, folder: str, *, afresh: bool = False) -> PluginBase:
    """Import a target, and return its plugin.

    `afresh` runs the code as it is on disk now, with that of the modules beside it.
    """
    place, name = split_target(target)
    is_file = place.endswith(".py")
    path = os.path.normpath(os.path.join(folder, place))
    if is_file and not os.path.isfile(path):
        files = [each for each in _listing(os.path.dirname(path)) if each.endswith(".py")]
        raise ConfigError(f"There is no file {place}.{did_you_mean(os.path.basename(place), files)}")
    if not is_file and not all(part.isidentifier() for part in place.split(".")):
        raise ConfigError(f'"{place}" is not a Python file, a module or a manifest.')
    module_name = None if is_file else place
    if is_file and _has_relative_imports(path):
        _prepare_imports(os.path.dirname(path), afresh, None)
        folder, module_name = _place_in_package(path)
    elif is_file:
        folder = os.path.dirname(path)
    _prepare_imports(folder, afresh, module_name and module_name.partition(".")[0])
    stem = os.path.basename(path).removesuffix(".py")
    before = set(sys.modules)
    token = is_importing_plugin.set(True)
    try:
        if module_name is None:
            module = run_file(path, may_take_name=_neighbours.get(stem) == folder)
        else:
            module = importlib.import_module(module_name)
        plugin = _find(module, name, place)
    except (Exception, SystemExit) as error:
        if isinstance(error, ModuleNotFoundError) and not is_file and f"{place}.".startswith(f"{error.name}."):
            raise ConfigError(f'There is no module "{place}". For a file, give its name with .py.') from None
        if isinstance(error, _NoPlugin):
            raise ConfigError(str(error)) from None
        raise ImportFailed(f"Cannot load {place}:\n{mask(_explain(error))}") from error
    finally:
        is_importing_plugin.reset(token)
        imported = {each.partition(".")[0] for each in sys.modules.keys() - before}
        _neighbours.update({each: folder for each in imported if _comes_from(each, folder)})
    modules = {key: each for key, each in sys.modules.copy().items() if _is_from(key, each, folder)}
    if module_name is None:
        name_after_plugin(module, plugin.name)
        modules[stem] = module
    blueprint_of(plugin).modules.update(modules)
    blueprint_of(plugin).target = module.__file__
    return plugin


def _explain(error: BaseException) -> str:
    """Word an error of the import for the author.

    A broken rule needs only the author's line, not a traceback through this package.
    """
    if not isinstance(error, AtomemoError):
        return format_stack(error).rstrip()
    import traceback

    package = os.path.dirname(os.path.dirname(__file__))
    frames = [
        each for each in traceback.extract_tb(error.__traceback__) if not each.filename.startswith((package, "<"))
    ]
    return f"{frames[-1].filename}:{frames[-1].lineno}: {error}" if frames else str(error)


def _listing(folder: str) -> list[str]:
    return os.listdir(folder) if os.path.isdir(folder) else []


def _is_in(name: str, folder: str) -> bool:
    return os.path.isfile(os.path.join(folder, f"{name}.py")) or os.path.isdir(os.path.join(folder, name))


def _comes_from(name: str, folder: str) -> bool:
    module = sys.modules.get(name)
    places = [getattr(module, "__file__", None), *getattr(module, "__path__", ())]
    return name != "atomemo" and any(place and os.path.dirname(place) == folder for place in places)


def _is_from(name: str, module: ModuleType, folder: str) -> bool:
    return _neighbours.get(name.partition(".")[0]) == folder and getattr(module, "__name__", None) == name


def _prepare_imports(folder: str, afresh: bool, package: str | None) -> None:
    """Two plugins may each have a `utils.py`; the earlier one keeps the module that it has imported."""
    stale = {name for name, home in _neighbours.items() if (afresh if home == folder else _is_in(name, folder))}
    stale |= {package} if afresh and package and package != "atomemo" else set()
    for name in [name for name in sys.modules if name.partition(".")[0] in stale]:
        cached = getattr(sys.modules.pop(name), "__cached__", None)
        with contextlib.suppress(OSError):  # Bytecode is trusted if the source's size and second are the same.
            if afresh and cached:
                os.remove(cached)
    set_displaced_aside()
    sys.path[:] = [folder, *(entry for entry in sys.path if entry != folder)]
    importlib.invalidate_caches()


def _has_relative_imports(path: str) -> bool:
    with open(path, "rb") as file:
        source = file.read()
    if not re.search(rb"\bfrom\s*\.", source):
        return False
    import ast

    with contextlib.suppress(SyntaxError, ValueError):  # Running the file reports it.
        return any(isinstance(node, ast.ImportFrom) and node.level for node in ast.walk(ast.parse(source)))
    return False


def _place_in_package(path: str) -> tuple[str, str]:
    """The folder from which the file can be imported as part of a package, and its name there."""
    package = os.path.dirname(path)
    while os.path.isfile(os.path.join(os.path.dirname(package), "__init__.py")) and os.path.basename(package):
        package = os.path.dirname(package)
    root = os.path.dirname(package)
    return root, os.path.relpath(path, root).removesuffix(".py").replace(os.sep, ".")


class _NoPlugin(Exception):
    pass


def _find(module: ModuleType, name: str | None, place: str) -> PluginBase:
    plugins = {key: value for key, value in vars(module).items() if isinstance(value, PluginBase)}
    if name is None:
        others = [key for key, each in plugins.items() if each is not plugins.get("plugin", each)]
        if others:
            logger.warning(
                '%s has several plugins, and "plugin" is used. For another, write %s:%s', place, place, others[0]
            )
        if len(set(map(id, plugins.values()))) == 1 or "plugin" in plugins:
            return plugins.get("plugin") or next(iter(plugins.values()))
        if plugins:
            raise _NoPlugin(f"{place} has several plugins. Name one, as in {place}:{next(iter(plugins))}")
        raise _NoPlugin(f'{place} has no plugin. Add one at its top level: plugin = Plugin("my-plugin")')
    found = getattr(module, name, None)
    found = found() if callable(found) else found
    if not isinstance(found, PluginBase):
        raise _NoPlugin(
            f'"{name}" in {place} is not a Plugin or a function that returns one.{did_you_mean(name, plugins)}'
        )
    return found
