"""Finding the first problems of a large input, for no more than a valid one costs.

pydantic lists every problem, and each takes far more memory than the value that has it. So here each collection stops
at its first bad item, and only the outermost list is then searched for further ones.
"""

import contextlib
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any

from pydantic_core import ValidationError, core_schema

from .._base.errors import Problem, problems_in
from .._values.core_schemas import Schema, schema_parts

MAX_PROBLEMS = 100
ITEMS_AT_ONCE = 1000
_COLLECTIONS = ("list", "tuple", "set", "frozenset", "dict")


def failing_fast(schema: Schema) -> Any:
    """Changes one part of a core schema so that it finds a bounded number of problems."""
    if schema["type"] in _COLLECTIONS:
        return schema | {"fail_fast": True}
    if not _forbids_extra_keys(schema):
        return schema
    reference = schema.pop("ref", None)
    trim = partial(_with_few_extra_keys, frozenset(_keys_in(schema)))
    return core_schema.no_info_before_validator_function(trim, schema, ref=reference)


def _forbids_extra_keys(schema: Schema) -> bool:
    behaviour = schema.get("extra_behavior") or schema.get("config", {}).get("extra_fields_behavior")
    if behaviour != "forbid" or schema["type"] not in ("model", "dataclass", "typed-dict"):
        return False
    # The model's own validator may make something else of the keys, and the keys of a root model are data.
    return not schema.get("root_model") and not schema.get("schema", {}).get("type", "").startswith("function")


def _keys_in(schema: Schema) -> Iterator[str]:
    """The names and the aliases of the fields, at any depth."""
    for part in schema_parts(schema):
        fields = part.get("fields")
        yield from fields if isinstance(fields, dict) else ()
        yield from _texts_in([part.get("name"), part.get("validation_alias")])


def _texts_in(value: object) -> Iterator[str]:
    if isinstance(value, str):
        yield value
    elif isinstance(value, list):
        for item in value:
            yield from _texts_in(item)


def _with_few_extra_keys(known: frozenset[str], value: object) -> object:
    """An object that is cut here still has enough extra keys to be refused."""
    most = len(known) + MAX_PROBLEMS
    if type(value) is not dict or len(value) <= most:
        return value
    first = dict(item for item, _ in zip(value.items(), range(most), strict=False))
    return first | {key: value[key] for key in known if key in value}


def further_problems(
    validate: Callable[[Any], object], values: object, error: ValidationError, root: str
) -> list[Problem]:
    """Finds the problems after the item at which `validate`, which fails fast, has stopped in each outermost list."""
    problems: list[Problem] = []
    for keys, (items, bad_index) in _failed_lists(values, error).items():
        path = ".".join([root, *keys]).lstrip(".")
        start = bad_index + 1
        while start < len(items) and len(problems) < MAX_PROBLEMS:
            window = items[start : start + ITEMS_AT_ONCE]
            found = _first_bad_item(validate, keys, window)
            if found is None:
                start += len(window)
                continue
            index, window_error = found
            in_window = f"{path}[{index}]"
            for place, message in problems_in(window_error, root):
                if place.startswith(in_window):
                    problems.append(Problem(f"{path}[{start + index}]{place.removeprefix(in_window)}", message))
            start += index + 1
    return problems


def _failed_lists(values: object, error: ValidationError) -> dict[tuple[str, ...], tuple[list[Any], int]]:
    """Each outermost list that has a bad item, and that item's index, by the keys that lead to the list."""
    found = {}
    for detail in error.errors(include_url=False, include_input=False, include_context=False):
        value = values
        keys: list[str] = []
        for step in detail["loc"]:
            if type(value) is list and isinstance(step, int):
                found[tuple(keys)] = (value, step)
            if type(value) is not dict or not isinstance(step, str):
                break
            value = value.get(step)
            keys.append(step)
    return found


def _first_bad_item(
    validate: Callable[[Any], object], keys: Sequence[str], items: list[Any]
) -> tuple[int, ValidationError] | None:
    alone: object = items
    for key in reversed(keys):
        alone = {key: alone}
    with contextlib.suppress(Exception):  # The author's validator may not expect the rest to be missing.
        try:
            validate(alone)
        except ValidationError as error:
            if (failed := _failed_lists(alone, error).get(tuple(keys))) is not None:
                return failed[1], error
    return None
