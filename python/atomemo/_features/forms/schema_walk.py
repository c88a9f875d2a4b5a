"""Changing every part of a JSON Schema."""

from collections.abc import Callable, Mapping
from typing import Any

_HOLDS_A_SCHEMA = ("items", "additionalProperties", "not", "if", "then", "else", "contains", "propertyNames")
_HOLDS_A_LIST = ("anyOf", "oneOf", "allOf", "prefixItems")
_HOLDS_BY_NAME = ("properties", "patternProperties", "$defs", "definitions")


def rewritten(schema: Any, change: Callable[[dict[str, Any]], dict[str, Any]]) -> Any:
    """Returns a copy, with `change` applied to each schema in it, the inner ones first."""
    if not isinstance(schema, Mapping):
        return schema
    copied = dict(schema)
    for keyword, held in schema.items():
        if keyword in _HOLDS_A_SCHEMA:
            copied[keyword] = rewritten(held, change)
        elif keyword in _HOLDS_A_LIST and isinstance(held, list | tuple):
            copied[keyword] = [rewritten(each, change) for each in held]
        elif keyword in _HOLDS_BY_NAME and isinstance(held, Mapping):
            copied[keyword] = {name: rewritten(each, change) for name, each in held.items()}
    return change(copied)
