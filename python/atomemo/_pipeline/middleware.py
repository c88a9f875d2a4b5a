"""What a middleware sees of a call, and the chain of them."""

from collections.abc import Awaitable, Callable, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

from .._base.tasks import resolved
from .._features.context import Context


@dataclass
class ToolCall:
    """One call of a tool, as a middleware sees it.

    Args:
        tool: The tool's name.
        arguments: The validated arguments, by Python name, with defaults and credentials. They may be changed.
        context: The call's `Context`.
    """

    __module__ = "atomemo"

    tool: str
    arguments: dict[str, Any] = field(repr=False)
    context: Context


Proceed = Callable[[ToolCall], Awaitable[Any]]
Middleware = Callable[[ToolCall, Proceed], Awaitable[Any]]


def chain(middleware: Sequence[Middleware], run_tool: Proceed) -> Proceed:
    """Wrap the tool's run in the middleware. The first one is the outermost."""
    proceed = run_tool
    for each in reversed(middleware):
        proceed = partial(_step, each, proceed)
    return proceed


async def _step(middleware: Middleware, proceed: Proceed, call: ToolCall) -> Any:
    return await resolved(middleware(call, proceed))
