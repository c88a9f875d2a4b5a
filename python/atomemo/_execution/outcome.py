"""What a call comes to, in a form that can cross threads and processes."""

import re
from collections.abc import Mapping, Sized
from typing import Any

from .. import _core
from .._base.errors import ToolError, describe, invalid_parameters
from .._base.log import format_stack
from .._values.results import convert


class Failure(Exception):
    """An error answer, not yet masked."""

    def __init__(self, code: str, name: str, message: str, stack: str | None = None) -> None:
        super().__init__(code, name, message, stack)
        self.code, self.name, self.message, self.stack = code, name, message, stack


Outcome = _core.Encoded | Failure


def is_standard(code: str) -> bool:
    return re.fullmatch(r"(sdk|transient):[a-z_]+", code) is not None


def crash(message: str) -> Failure:
    return Failure("sdk:crash", "ToolError", message)


def failure_of(error: BaseException) -> Failure:
    if isinstance(error, Failure):
        return error
    if isinstance(error, _core.InvalidParameters):
        error = invalid_parameters(error.args[0])
    if isinstance(error, _core.EncodeError):
        return Failure("sdk:invalid_return", "ToolError", str(error))
    code = getattr(error, "code", None) if isinstance(error, ToolError) else None
    stack = None if is_standard(str(code)) or error.__traceback__ is None else format_stack(error)
    return Failure(str(code or "sdk:exception"), type(error).__name__, describe(error), stack)


def outcomes_of(result: Any, batch_size: int | None) -> list[Outcome]:
    """Encodes the result: whole, or one item for each call of a batch."""
    return [_outcome(item) for item in _split(result, batch_size)] if batch_size else [_core.encode(result, convert)]


def _outcome(item: object) -> Outcome:
    try:
        return failure_of(item) if isinstance(item, BaseException) else _core.encode(item, convert)
    except _core.EncodeError as error:
        return failure_of(error)


def _split(result: Any, batch_size: int) -> list[Any]:
    if hasattr(result, "columns"):  # A table iterates by column; its rows are the results.
        rows = _core.encode(result, convert)
        result = None if rows.files else _core.decode(rows.json.decode())
    is_list = isinstance(result, Sized) and not isinstance(result, str | bytes | Mapping | set | frozenset)
    if not is_list or len(result) != batch_size:
        got = f"{len(result)} results" if is_list else f"a {type(result).__name__}"
        message = f"A batch of {batch_size} calls returned {got}. Return a list with one result for each, in order."
        raise Failure("sdk:invalid_return", "ToolError", message)
    return list(result)
