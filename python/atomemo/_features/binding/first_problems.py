"""Finding the first problems of a large input, for no more than a valid one costs.

pydantic lists every problem, and each takes far more memory than the value that has it. So here each collection stops
at its first bad item, and only the outermost list is then searched for further ones.
"""

import contextlib
from collections.abc import Callable, Sequence
from typing import Any

from pydantic_core import ValidationError

from ..._base.errors import Problem, problems_in
from ..._values.validators import MAX_PROBLEMS

ITEMS_AT_ONCE = 1000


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
    """Finds each outermost list that has a bad item, and that item's index, by the keys that lead to the list."""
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
