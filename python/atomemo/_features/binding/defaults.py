"""A parameter's default: whether a form can hold it, and a fresh one for each call."""

import copy
import dataclasses
import enum
import math
from collections import deque
from collections.abc import Mapping, Set
from typing import Any

from ..._values.models import input_values_of, is_model


def fits_in_a_form(default: Any) -> bool:
    """Tells whether a default would come back from JSON. An infinity would be null, a secret stars and bytes Base64.

    The Hub sends a form's default as the value, so such a one is left out, and the function's own applies.
    """
    try:
        return _survives_json(default)
    except RecursionError:
        return False


def _survives_json(value: Any) -> bool:
    if isinstance(value, float):
        return math.isfinite(value)
    if isinstance(value, bytes | bytearray) or hasattr(type(value), "get_secret_value"):
        return False
    if is_model(type(value)):
        return _survives_json(input_values_of(value))
    if dataclasses.is_dataclass(type(value)):
        return all(_survives_json(getattr(value, field.name, None)) for field in dataclasses.fields(value))
    if isinstance(value, Mapping):
        return all(map(_survives_json, value.values()))
    if isinstance(value, list | tuple | Set | deque):
        return all(map(_survives_json, value))
    if hasattr(type(value), "tolist"):
        as_python = value.tolist()
        return type(as_python) is type(value) or _survives_json(as_python)
    return True


def takes_encoded_text(schema: Mapping[str, Any]) -> bool:
    """Tells whether a field's value is decoded from Base64, which its default is not."""
    inner = [*schema.get("anyOf", ()), schema.get("items"), schema.get("additionalProperties")]
    is_encoded = schema.get("format") in ("base64", "base64url")
    return is_encoded or any(takes_encoded_text(each) for each in inner if isinstance(each, dict))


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
