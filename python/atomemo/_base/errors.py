"""The public exceptions."""

from collections.abc import Iterable
from typing import Any, NamedTuple


class AtomemoError(Exception):
    """The base of every error that this package raises."""

    __module__ = "atomemo"


class DefinitionError(AtomemoError):
    """A plugin or one of its features breaks a rule of the Hub."""

    __module__ = "atomemo"


class FeatureNotRegistered(AtomemoError, LookupError):
    """No feature of this kind has the name."""

    __module__ = "atomemo"


class ConfigError(AtomemoError):
    """A setting, a manifest or a configuration is missing or wrong."""

    __module__ = "atomemo"


class TableError(AtomemoError, ValueError):
    """A file cannot be read as a table. The message names the cause and the remedy."""

    __module__ = "atomemo"


class TransportError(AtomemoError):
    """The Hub cannot be reached or joined, or the connection was lost."""

    __module__ = "atomemo"


class HubError(AtomemoError):
    """The Hub refused a request.

    Args:
        message: The Hub's reason.
        code: The Hub's code for it, if it gave one.
    """

    __module__ = "atomemo"

    def __init__(self, message: str, code: str | None = None) -> None:
        super().__init__(message)
        self.message = message
        self.code = code


class ToolError(AtomemoError):
    """Raise it in a tool to choose the message, and the code, that the user sees.

    Args:
        message: What the user sees.
        code: For a workflow to tell errors apart, such as "shop:closed"; by default "sdk:exception".
    """

    __module__ = "atomemo"

    name: str = "ToolError"
    """The class of the exception that the tool raised."""
    stack: str | None = None
    """Its traceback, where the plugin sent one."""

    def __init__(self, message: str, code: str | None = None) -> None:
        super().__init__(message)
        self.message = message
        self.code = code


class PassingFailure(ToolError):
    """Another server has failed, and may work later. Nothing is wrong with the call, so over HTTP it is not 422."""


class Problem(NamedTuple):
    """What is wrong with the value at a path, such as `order.lines[2].count`."""

    path: str
    message: str


class BadParts(ValueError):
    """What is wrong inside one value. Each path goes on from the value's own, as `[3].revenue` does."""

    def __init__(self, problems: list[Problem], count: int = 0) -> None:
        super().__init__("; ".join(f"{path} {message}".strip() for path, message in problems))
        self._problems = problems
        self._unlisted = count - len(problems)

    def problems_at(self, root: str) -> list[Problem]:
        more = [Problem(root, f"and {self._unlisted:,} more")] if self._unlisted > 0 else []
        return [Problem(root + path, message) for path, message in self._problems] + more


def invalid_parameters(problems: Iterable[tuple[str, str]]) -> ToolError:
    lines = "".join(f"\n{path}: {problem}" for path, problem in problems)
    return ToolError(f"Invalid parameters:{lines}", "sdk:invalid_parameter")


NOT_IN_JSON = (
    *("date_type", "datetime_type", "time_type", "time_delta_type", "bytes_type", "is_instance_of"),
    *("tuple_type", "set_type", "frozen_set_type", "dataclass_exact_type"),
)
"""pydantic's errors for what a strict model asks for, and JSON can only describe."""


def problems_in(error: Any, root: str = "") -> list[Problem]:
    """The paths and messages of a pydantic `ValidationError`, without the values, which may be secrets."""
    problems = []
    for detail in error.errors(include_url=False, include_input=False)[:100]:
        path = root + "".join(f"[{step}]" if isinstance(step, int) else f".{step}" for step in detail["loc"])
        message = "is required" if detail["type"] == "missing" else detail["msg"].removeprefix("Value error, ")
        path = path.lstrip(".") or "value"
        cause = detail.get("ctx", {}).get("error")
        problems += cause.problems_at(path) if isinstance(cause, BadParts) else [Problem(path, message)]
    return problems


def describe(error: BaseException) -> str:
    """An exception's message, even if it has none or its `__str__` is broken."""
    try:
        return str(error) or type(error).__name__
    except BaseException:
        return type(error).__name__


def did_you_mean(name: str, known: Iterable[str]) -> str:
    from difflib import get_close_matches

    matches = get_close_matches(name, list(known), n=1)
    return f' Did you mean "{matches[0]}"?' if matches else ""
