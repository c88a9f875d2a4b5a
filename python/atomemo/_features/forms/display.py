"""Whether the form shows a field, by its `show` and `hide` filters."""

import operator
import re
from collections.abc import Callable, Mapping
from typing import Any

Filter = Mapping[str, Any]


def is_shown(form_keys: Mapping[str, Any], siblings: Mapping[str, Any]) -> bool:
    if "hide" in form_keys and _matches(form_keys["hide"], siblings):
        return False
    return _matches(form_keys.get("show", {}), siblings)


def _matches(rule: Filter, siblings: Mapping[str, Any]) -> bool:
    return all(_holds(key, condition, siblings) for key, condition in rule.items())


def _holds(key: str, condition: Any, siblings: Mapping[str, Any]) -> bool:
    if key in _JOINERS:
        return _JOINERS[key]([_matches(rule, siblings) for rule in condition])
    value: Any = siblings
    for step in key.split("."):
        value = value.get(step) if isinstance(value, Mapping) else None
    if not isinstance(condition, Mapping) or not any(word.startswith("$") for word in condition):
        return _equals(value, condition)
    return all(_passes(value, word, condition) for word in condition)


def _passes(value: Any, word: str, condition: Filter) -> bool:
    if word == "$regex":
        flags = re.IGNORECASE if "i" in condition.get("$options", "") else 0
        return isinstance(value, str) and re.search(condition[word], value, flags) is not None
    try:
        return bool(_OPERATORS[word](value, condition[word]))
    except (TypeError, ZeroDivisionError):
        return False


def _equals(value: object, wanted: object) -> bool:
    return value == wanted or (isinstance(value, list) and wanted in value)


_JOINERS: dict[str, Callable[[list[bool]], bool]] = {"$and": all, "$or": any, "$nor": lambda held: not any(held)}
_OPERATORS: dict[str, Callable[[Any, Any], object]] = {
    "$eq": _equals,
    "$ne": lambda value, other: not _equals(value, other),
    "$gt": operator.gt,
    "$gte": operator.ge,
    "$lt": operator.lt,
    "$lte": operator.le,
    "$in": lambda value, choices: any(_equals(value, choice) for choice in choices),
    "$nin": lambda value, choices: not any(_equals(value, choice) for choice in choices),
    "$exists": lambda value, is_wanted: (value is not None) == is_wanted,
    "$size": lambda value, size: isinstance(value, list) and len(value) == size,
    "$mod": lambda value, pair: value % pair[0] == pair[1],
    "$options": lambda value, options: True,
}
