"""What a call comes to, in a form that can cross threads and processes."""

import re
from typing import Any

from .. import _core
from .._base.errors import PassingFailure, ToolError, describe, invalid_parameters
from .._base.log import format_stack


class Failure(ToolError):
    """An error answer, not yet masked. It has no traceback of the tool's, and so keeps none of its memory."""

    def __init__(
        self, code: str, name: str, message: str, stack: str | None = None, is_deliberate: bool = False
    ) -> None:
        super().__init__(message, code)
        self.name = name
        self.stack = stack
        self.is_deliberate = is_deliberate
        """Whether it was raised as a `ToolError`, other than a `PassingFailure`."""

    def __reduce__(self) -> tuple[Any, ...]:
        return Failure, (self.code, self.name, self.message, self.stack, self.is_deliberate)


Outcome = _core.Encoded | Failure


def is_standard(code: str) -> bool:
    return re.fullmatch(r"(sdk|transient):[a-z_]+", code) is not None


def crash(message: str) -> Failure:
    return Failure("sdk:crash", "ToolError", message)


def invalid_return(message: str) -> Failure:
    return Failure("sdk:invalid_return", "ToolError", message)


def failure_of(error: BaseException) -> Failure:
    """Turn an exception into a failure. It never raises, whatever the author's exception does when it is looked at."""
    if isinstance(error, Failure):
        return error
    if isinstance(error, PassingFailure):
        return Failure(_code_of(error), "ToolError", describe(error))
    if isinstance(error, _core.EncodeError):
        cause = error.__cause__  # A returned generator may raise the tool's own error.
        return failure_of(cause) if isinstance(cause, ToolError) else invalid_return(str(error))
    if isinstance(error, _core.InvalidParameters):
        error = invalid_parameters(error.problems)
    code = _code_of(error)
    has_stack = not (isinstance(error, ToolError) and is_standard(code)) and error.__traceback__ is not None
    stack = format_stack(error) if has_stack else None
    return Failure(code, type(error).__name__, describe(error), stack, isinstance(error, ToolError))


def _code_of(error: BaseException) -> str:
    try:
        return str(error.code) if isinstance(error, ToolError) and error.code else "sdk:exception"
    except BaseException:
        return "sdk:exception"


def drop_tracebacks(error: BaseException) -> None:
    """Remove the tracebacks of an error and of its causes.

    A traceback holds the tool's variables, often in a cycle that only a garbage collection would free.
    """
    seen = set()
    pending: list[BaseException | None] = [error]
    while pending:
        current = pending.pop()
        if current is None or id(current) in seen:
            continue
        seen.add(id(current))
        BaseException.with_traceback(current, None)
        pending += [current.__cause__, current.__context__]
        pending += current.exceptions if isinstance(current, BaseExceptionGroup) else ()
