"""Giving each call its own pyplot: its own open figures, and its own changes to `rcParams`.

pyplot keeps both in one place for the whole process. Those places are swapped for ones that look at the current
call first, which holds on the loop, on threads and in workers alike. Outside a call nothing changes.
"""

import contextlib
import copy
import functools
import os
import sys
import threading
from collections import OrderedDict
from collections.abc import Callable, Iterator, MutableMapping, Sequence
from importlib.machinery import ModuleSpec
from types import FrameType, ModuleType
from typing import Any

from .call_local import call_local

_PROCESS_WIDE_SETTINGS = ("backend", "backend_fallback")
_CYCLE_SETTING = "axes.prop_cycle"
"""`+=` and `*=` change its value in place before they store it, so a call reads only copies."""


class _CallState:
    def __init__(self) -> None:
        self.figure_managers: OrderedDict[int, Any] = OrderedDict()
        self.settings: dict[str, Any] = {}
        self.open_contexts = 0
        """How many `rc_context` blocks the call is in."""

    def close(self) -> None:
        while self.figure_managers:
            _, manager = self.figure_managers.popitem()
            manager.destroy()


def is_own_figure(figure: object) -> bool:
    """Whether the running call has made it with pyplot, so that no other call draws on it."""
    state = call_local(_CallState)
    return state is not None and any(manager.canvas.figure is figure for manager in state.figure_managers.values())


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


def _is_for_everyone(state: _CallState) -> bool:
    """Tell whether a change of settings is meant for every call.

    A module that sets a style when it is imported does so only once, and means it for everyone.

    That does not hold inside `rc_context`, whose changes are taken back.
    """
    if state.open_contexts:
        return False
    frame: FrameType | None = sys._getframe()
    while frame is not None and not frame.f_code.co_filename.startswith("<frozen importlib"):
        frame = frame.f_back
    return frame is not None


def _is_read_to_find_a_font() -> bool:
    """Tell whether matplotlib reads its settings only to find a font.

    One chart does that over a thousand times, and neither changes nor keeps the lists that it reads.
    """
    reader = sys._getframe(4)  # Past this function, `get`, matplotlib's `__getitem__` and ours.
    return reader.f_code.co_qualname.startswith("FontManager.findfont")


def _keep_settings_apart(matplotlib: Any) -> None:
    """Give each call its own view of matplotlib's settings.

    `_get`, `_set` and `_update_raw` are what matplotlib documents for raw access to its settings.
    """
    shared = matplotlib.rcParams
    settings_class = type(shared)
    if not hasattr(settings_class, "_update_raw"):  # Before 3.10, `rc_context` goes around them.
        return

    # A chart reads thousands of settings. Those that no call has changed, and that are no lists, take a short way.
    same_for_all = {key for key, value in dict.items(shared) if type(value) is not list}
    same_for_all.difference_update(_PROCESS_WIDE_SETTINGS, [_CYCLE_SETTING])
    # A call that sets the value which all have must keep it, if that one changes later.
    set_by_calls: set[str] = set()
    get_item = settings_class.__getitem__
    stored = dict.__getitem__

    def get_item_quickly(settings: Any, key: str) -> Any:
        return stored(settings, key) if key in same_for_all else get_item(settings, key)

    def get(settings: Any, key: str) -> Any:
        value = dict.__getitem__(settings, key)
        state = call_local(_CallState) if settings is shared else None
        if state is None:
            return value
        if type(value) is list:  # `rcParams["font.sans-serif"].insert(0, ...)` changes it in place.
            if state.settings.get(key, value) == value and _is_read_to_find_a_font():
                return value
            return value if _is_for_everyone(state) else state.settings.setdefault(key, value.copy())
        if key in state.settings and not _is_for_everyone(state):
            value = state.settings[key]
        return copy.copy(value) if key == _CYCLE_SETTING else value

    def update(settings: Any, changes: Any) -> None:
        state = call_local(_CallState) if settings is shared else None
        is_for_everyone = state is None or _is_for_everyone(state)
        for key, value in dict.items(changes if isinstance(changes, dict) else dict(changes)):
            if not is_for_everyone:
                set_by_calls.add(key)
            may_differ = settings is shared and key in set_by_calls and value is not dict.get(shared, key)
            if may_differ or type(value) is list:
                same_for_all.discard(key)
            if state is None or is_for_everyone or key in _PROCESS_WIDE_SETTINGS or key not in settings.validate:
                dict.__setitem__(settings, key, value)
                if state is not None:
                    state.settings.pop(key, None)
            else:
                state.settings[key] = value

    settings_class.__getitem__ = get_item_quickly
    settings_class._get = get
    settings_class._set = lambda settings, key, value: update(settings, {key: value})
    settings_class._update_raw = update
    matplotlib.rc_context = _within_the_call(matplotlib.rc_context)


def _within_the_call(rc_context: Callable[..., Any]) -> Callable[..., Any]:
    @contextlib.contextmanager
    @functools.wraps(rc_context)
    def own_rc_context(*arguments: Any, **keywords: Any) -> Iterator[None]:
        state = call_local(_CallState) or _CallState()
        before = {key: value.copy() if type(value) is list else value for key, value in state.settings.items()}
        state.open_contexts += 1
        try:
            with rc_context(*arguments, **keywords):
                yield
        finally:
            state.open_contexts -= 1
            state.settings = before

    return own_rc_context


def _keep_figure_lists_apart(helpers: Any) -> None:
    helpers.Gcf.figs = _FigureManagers(helpers.Gcf.figs)


def _parse_formulas_in_turns(mathtext: Any) -> None:
    """Put a lock around the parsing of formulas.

    One parser serves the whole process, and the labels of a logarithmic axis are formulas too.
    """
    parse = mathtext.MathTextParser.parse
    parsing = threading.RLock()

    @functools.wraps(parse)
    def parse_in_turn(*arguments: Any, **keywords: Any) -> Any:
        with parsing:
            return parse(*arguments, **keywords)

    def forget_other_threads() -> None:
        nonlocal parsing
        parsing = threading.RLock()

    mathtext.MathTextParser.parse = parse_in_turn
    if hasattr(os, "register_at_fork"):
        os.register_at_fork(after_in_child=forget_other_threads)


_CHANGES: dict[str, Callable[[Any], None]] = {
    "matplotlib": _keep_settings_apart,
    "matplotlib._pylab_helpers": _keep_figure_lists_apart,
    "matplotlib.mathtext": _parse_formulas_in_turns,
}


def _change_once(module: ModuleType) -> None:
    if module.__name__ in _CHANGES and not hasattr(module, "_is_kept_apart_by_atomemo"):
        vars(module)["_is_kept_apart_by_atomemo"] = True
        _CHANGES[module.__name__](module)


class _AfterImport:
    """An import hook that acts once a module has been imported.

    A tool may be the first to import pyplot, as `Series.plot()` does.
    """

    def find_spec(self, name: str, path: Sequence[str] | None, target: object = None) -> ModuleSpec | None:
        if name not in _CHANGES:
            return None
        other_finders = (finder for finder in sys.meta_path if finder is not self)
        spec = next(filter(None, (finder.find_spec(name, path) for finder in other_finders)), None)
        if spec is None or spec.loader is None:
            return None
        execute: Callable[[ModuleType], None] = spec.loader.exec_module

        def execute_and_isolate(module: ModuleType) -> None:
            execute(module)
            _change_once(module)

        spec.loader.exec_module = execute_and_isolate  # type: ignore[method-assign]
        return spec


_hook = _AfterImport()


def keep_figures_apart() -> None:
    imported = [sys.modules[name] for name in _CHANGES if sys.modules.get(name) is not None]
    for module in imported:
        _change_once(module)
    if len(imported) < len(_CHANGES) and _hook not in sys.meta_path:
        sys.meta_path.insert(0, _hook)
