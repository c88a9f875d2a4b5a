"""Giving each call its own pyplot: its own open figures, and its own changes to `rcParams`.

pyplot keeps both in one place for the whole process. Those places are swapped for ones that look at the current
call first, which holds on the loop, on threads and in workers alike. Outside a call nothing changes.
"""

import sys
from collections import OrderedDict
from collections.abc import Callable, Iterator, MutableMapping, Sequence
from importlib.machinery import ModuleSpec
from types import FrameType, ModuleType
from typing import Any

from .._base.call_local import call_local

_FIGURES_MODULE = "matplotlib._pylab_helpers"
_PROCESS_WIDE_SETTINGS = ("backend", "backend_fallback")


class _CallState:
    def __init__(self) -> None:
        self.figure_managers: OrderedDict[int, Any] = OrderedDict()
        self.settings: dict[str, Any] = {}

    def close(self) -> None:
        while self.figure_managers:
            _, manager = self.figure_managers.popitem()
            manager.destroy()


class _FigureManagers(MutableMapping[int, Any]):
    """Stands in for pyplot's ordered dict of open figures."""

    def __init__(self, outside_calls: "OrderedDict[int, Any]") -> None:
        self._outside_calls = outside_calls

    def _current(self) -> "OrderedDict[int, Any]":
        state = call_local(_CallState)
        return self._outside_calls if state is None else state.figure_managers

    def __getitem__(self, number: int) -> Any:
        return self._current()[number]

    def __setitem__(self, number: int, manager: Any) -> None:
        self._current()[number] = manager

    def __delitem__(self, number: int) -> None:
        del self._current()[number]

    def __iter__(self) -> Iterator[int]:
        return iter(self._current())

    def __len__(self) -> int:
        return len(self._current())

    def values(self) -> Any:
        return self._current().values()

    def move_to_end(self, number: int, last: bool = True) -> None:
        self._current().move_to_end(number, last)


def _is_importing() -> bool:
    """A module that sets a style when it is imported does so only once, and means it for everyone."""
    frame: FrameType | None = sys._getframe()
    while frame is not None and not frame.f_code.co_filename.startswith("<frozen importlib"):
        frame = frame.f_back
    return frame is not None


def _keep_settings_apart(shared: Any) -> None:
    """`_get`, `_set` and `_update_raw` are what matplotlib documents for raw access to its settings."""
    settings_class = type(shared)
    if not hasattr(settings_class, "_update_raw"):  # Before 3.10, `rc_context` goes around them.
        return

    def get(settings: Any, key: str) -> Any:
        value = dict.__getitem__(settings, key)
        state = call_local(_CallState) if settings is shared else None
        if state is None:
            return value
        if type(value) is list:  # `rcParams["font.sans-serif"].insert(0, ...)` changes it in place.
            return value if _is_importing() else state.settings.setdefault(key, value.copy())
        return state.settings.get(key, value)

    def update(settings: Any, changes: Any) -> None:
        state = call_local(_CallState) if settings is shared else None
        is_for_everyone = state is None or _is_importing()
        for key, value in dict.items(changes if isinstance(changes, dict) else dict(changes)):
            if state is None or is_for_everyone or key in _PROCESS_WIDE_SETTINGS or key not in settings.validate:
                dict.__setitem__(settings, key, value)
            else:
                state.settings[key] = value

    settings_class._get = get
    settings_class._set = lambda settings, key, value: update(settings, {key: value})
    settings_class._update_raw = update


def _isolate(figures_module: ModuleType) -> None:
    if not isinstance(figures_module.Gcf.figs, _FigureManagers):
        figures_module.Gcf.figs = _FigureManagers(figures_module.Gcf.figs)
        _keep_settings_apart(sys.modules["matplotlib"].rcParams)


class _AfterImport:
    """An import hook, since a tool may be the first to import pyplot, as `Series.plot()` does."""

    def find_spec(self, name: str, path: Sequence[str] | None, target: object = None) -> ModuleSpec | None:
        if name != _FIGURES_MODULE:
            return None
        other_finders = (finder for finder in sys.meta_path if finder is not self)
        spec = next(filter(None, (finder.find_spec(name, path) for finder in other_finders)), None)
        if spec is None or spec.loader is None:
            return None
        execute: Callable[[ModuleType], None] = spec.loader.exec_module

        def execute_and_isolate(module: ModuleType) -> None:
            execute(module)
            if module.__name__ == _FIGURES_MODULE:
                _isolate(module)

        spec.loader.exec_module = execute_and_isolate  # type: ignore[method-assign]
        return spec


_hook = _AfterImport()


def keep_figures_apart() -> None:
    if _FIGURES_MODULE in sys.modules:
        _isolate(sys.modules[_FIGURES_MODULE])
    elif _hook not in sys.meta_path:
        sys.meta_path.insert(0, _hook)
