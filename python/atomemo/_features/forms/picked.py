"""What a locator's or a mapper's tagged value stands for."""

import re
from collections.abc import Mapping
from typing import Any

from ... import _core
from ..._base.errors import Problem
from .properties import Property, has_type

PICKER_TYPES = ("resource_locator", "resource_mapper")
MAX_URL_CHARACTERS = 8192


def unpick_members(
    properties: Mapping[str, Property], values: dict[str, Any], path: str, problems: list[Problem]
) -> None:
    for key, item in properties.items():
        if values.get(key) is None:
            continue
        try:
            values[key] = _unpicked(item, values[key], f"{path}{key}", problems)
        except ValueError as error:
            problems.append(Problem(f"{path}{key}", str(error)))
            del values[key]
            continue
        if values[key] is None and item.get("required") and not item.get("display"):
            problems.append(Problem(f"{path}{key}", "is required"))


def _unpicked(item: Property, value: Any, path: str, problems: list[Problem]) -> Any:
    """Returns a value with each picker's tag taken off. An expression may give a picker its bare value."""
    is_tagged = isinstance(value, dict) and value.get("__type__") == item["type"]
    if item["type"] == "resource_locator":
        if is_tagged or (isinstance(value, dict) and "mode_name" in value):
            return _located_id(item, value.get("value"), value.get("mode_name"))
        return _located_id(item, value, None)
    if item["type"] == "resource_mapper":
        return _mapped_fields(value.get("value") if is_tagged else value)
    if item["type"] == "array" and isinstance(value, list):
        items = [_unpicked(item["items"], each, f"{path}[{index}]", problems) for index, each in enumerate(value)]
        return [each for each in items if each is not None or item["items"]["type"] not in PICKER_TYPES]
    if item["type"] == "array" and item["items"]["type"] == "resource_locator":
        return _unpicked(item, [value], path, problems)
    if isinstance(value, dict):
        variants = item.get("any_of") or [item]
        children = [child for variant in variants for child in variant.get("properties") or ()]
        pickers = {child["name"]: child for child in children if has_type(child, PICKER_TYPES)}
        unpick_members(pickers, value, f"{path}.", problems)
    return value


def _located_id(item: Property, value: object, mode: str | None) -> str | None:
    if value is None or value == "":
        return None
    if not isinstance(value, str | int):
        raise ValueError("expected an id, a URL or a choice from the list")
    text = str(value)
    patterns = [each["extract_value"]["regex"] for each in item.get("modes") or () if each.get("extract_value")]
    is_url = mode == "url" or (mode is None and "://" in text)
    if not patterns or not is_url:
        return text
    # The Hub's patterns are JavaScript's, which spells a named group without the P.
    match = re.search(re.sub(r"\(\?<(?=\w)", "(?P<", patterns[0]), text[:MAX_URL_CHARACTERS])
    if match is None:
        raise ValueError(f"expected a URL that matches {patterns[0]}")
    return _id_in(match)


def _id_in(match: re.Match[str]) -> str:
    """Returns the first group that matched.

    A pattern with alternatives may wrap them in one, which is then passed over.
    """
    matched = [number for number in range(1, match.re.groups + 1) if match[number]]
    if "|" not in match.re.pattern:
        return match[matched[0] if matched else 0]
    chosen = 0
    for number in matched:
        is_inside_chosen = match.start(chosen) <= match.start(number) and match.end(number) <= match.end(chosen)
        if not is_inside_chosen:
            break
        chosen = number
    return match[chosen]


def _mapped_fields(value: object) -> dict[str, Any]:
    if isinstance(value, str):
        try:
            value = _core.decode(value.strip() or "{}")
        except ValueError:
            raise ValueError("expected an object of fields, or its JSON text") from None
    if not isinstance(value or {}, dict):
        raise ValueError("expected an object of fields, or its JSON text")
    return value if isinstance(value, dict) else {}
