"""Carrying to a worker the settings of Python and of libraries that a plugin makes at the top of its module.

A worker does not run that module. Only what differs from the default travels, to spare it imports.
"""

import contextlib
import importlib
import os
import pickle
import sys
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

from ..._base.errors import describe
from ..._base.log import logger

_NUMPY_DEFAULT_ERRORS = {"divide": "warn", "over": "warn", "under": "ignore", "invalid": "warn"}


class _Setting(NamedTuple):
    module: str
    read: Callable[[Any], Any]
    """Takes the module, and returns something false if there is nothing to carry."""
    apply: Callable[[Any, Any], object]


def _numpy_errors(numpy: Any) -> dict[str, str]:
    return {kind: action for kind, action in numpy.geterr().items() if action != _NUMPY_DEFAULT_ERRORS.get(kind)}


def _numpy_printing(numpy: Any) -> dict[str, Any]:
    defaults = {"precision": 8, "threshold": 1000, "edgeitems": 3, "linewidth": 75, "suppress": False, "legacy": False}
    options = numpy.get_printoptions()
    return {name: options[name] for name, default in defaults.items() if options[name] != default}


def _pandas_options(config: Any) -> dict[str, Any]:
    registered = config._registered_options  # noqa: SLF001  # Nothing public has the defaults.
    with warnings.catch_warnings(action="ignore"):  # Reading a deprecated option warns.
        values = {name: config.get_option(name) for name in registered}
    return {name: value for name, value in values.items() if value != registered[name].defval}


def _set_pandas_options(config: Any, options: dict[str, Any]) -> None:
    for name, value in options.items():
        config.set_option(name, value)


def _style(matplotlib: Any) -> dict[str, Any]:
    names = [name for name in matplotlib.rcParams if not name.startswith(("backend", "interactive"))]
    return {name: value for name in names if (value := matplotlib.rcParams[name]) != matplotlib.rcParamsOrig[name]}


def _added_fonts(fonts: Any) -> list[str]:
    built_in = sys.modules["matplotlib"].get_data_path()
    return sorted({font.fname for font in fonts.fontManager.ttflist if not font.fname.startswith(built_in)})


def _add_fonts(fonts: Any, paths: list[str]) -> None:
    for path in set(paths) - set(_added_fonts(fonts)):
        if os.path.isfile(path):
            fonts.fontManager.addfont(path)


def _warning_filters(_: Any) -> list[dict[str, Any]]:
    """Return the filters of warnings.

    A category goes by its name, since importing the library of each would be slow.
    """
    return [
        {
            "action": action,
            "message": getattr(message, "pattern", message) or "",
            "category": (category.__module__, category.__name__),
            "module": getattr(module, "pattern", module and rf"{module}\Z") or "",
            "lineno": line,
        }
        for action, message, category, module, line in warnings.filters
        if isinstance(category, type)
    ]


def _set_warning_filters(_: Any, filters: list[dict[str, Any]]) -> None:
    for each in reversed(filters):
        module_name, class_name = each["category"]
        if (category := getattr(sys.modules.get(module_name), class_name, None)) is not None:
            warnings.filterwarnings(**{**each, "category": category})


def _plotly_template(io: Any) -> str | None:
    return None if io.templates.default == "plotly" else str(io.templates.default)


_SETTINGS = {
    "decimal context": _Setting("decimal", lambda it: it.getcontext(), lambda it, value: it.setcontext(value)),
    "locale": _Setting("locale", lambda it: it.setlocale(it.LC_ALL), lambda it, value: it.setlocale(it.LC_ALL, value)),
    "recursion limit": _Setting(
        "sys", lambda it: it.getrecursionlimit(), lambda it, value: it.setrecursionlimit(value)
    ),
    "NumPy error handling": _Setting("numpy", _numpy_errors, lambda it, value: it.seterr(**value)),
    "NumPy print options": _Setting("numpy", _numpy_printing, lambda it, value: it.set_printoptions(**value)),
    "pandas options": _Setting("pandas._config.config", _pandas_options, _set_pandas_options),
    "matplotlib style": _Setting("matplotlib", _style, lambda it, value: it.rcParams.update(value)),
    "matplotlib fonts": _Setting("matplotlib.font_manager", _added_fonts, _add_fonts),
    "plotly template": _Setting("plotly.io", _plotly_template, lambda it, name: setattr(it.templates, "default", name)),
    "scikit-learn configuration": _Setting("sklearn", lambda it: it.get_config(), lambda it, to: it.set_config(**to)),
    "warning filters": _Setting("warnings", _warning_filters, _set_warning_filters),
}
_ONLY_IF_IMPORTED = ("matplotlib fonts", "scikit-learn configuration")
"""Nothing tells whether these have been changed, so they are for a worker whose tools have imported the library."""


def read_settings(dumps: Callable[[object], bytes]) -> dict[str, bytes]:
    """Return each setting pickled by itself, so that one which cannot cross does not stop the others."""
    found = {}
    for name, setting in _SETTINGS.items():
        with contextlib.suppress(Exception):
            if setting.module in sys.modules and (value := setting.read(sys.modules[setting.module])):
                found[name] = dumps(value)
    return found


def apply_settings(found: dict[str, bytes]) -> None:
    for name, pickled in found.items():
        setting = _SETTINGS[name]
        if name in _ONLY_IF_IMPORTED and setting.module.partition(".")[0] not in sys.modules:
            continue
        try:
            setting.apply(importlib.import_module(setting.module), pickle.loads(pickled))
        except Exception as error:
            logger.warning("A worker cannot take the plugin's %s: %s. Set it in the lifespan.", name, describe(error))
