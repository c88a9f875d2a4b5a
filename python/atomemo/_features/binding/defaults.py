"""A parameter's default, fresh for each call."""

import copy
import dataclasses
import enum
from typing import Any


def is_changeable(default: object) -> bool:
    """Tells whether a default is data that a tool could change in place.

    An object that equals only itself, such as a sentinel, a client or a lock, is meant to be that very object.
    """
    if isinstance(default, str | bytes | int | float | complex | range | type | enum.Enum | None):
        return False
    is_data = type(default).__eq__ is not object.__eq__ or dataclasses.is_dataclass(default)
    if not is_data:
        return False
    try:
        return copy.deepcopy(default) is not default
    except Exception:
        return False


class Defaults:
    def __init__(self, values: dict[str, Any]) -> None:
        self.values = values
        self._changeable = {name for name, value in values.items() if is_changeable(value)}

    @property
    def has_changeable(self) -> bool:
        return bool(self._changeable)

    def fresh(self, name: str) -> Any:
        value = self.values.get(name)
        return copy.deepcopy(value) if name in self._changeable else value

    def fill_in(self, arguments: dict[str, Any]) -> None:
        for name in self.values:
            if name not in arguments:
                arguments[name] = self.fresh(name)
