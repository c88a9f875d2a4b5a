"""State that belongs to one call, and ends with it."""

import contextvars
import sys
from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

from .log import logger


class Closable(Protocol):
    def close(self) -> None: ...


CallLocals = dict[type[Any], Closable]
"""What a call has opened, by class. It is empty for most calls."""

call_locals: contextvars.ContextVar[CallLocals | None] = contextvars.ContextVar("call_locals", default=None)


class Advice(NamedTuple):
    """What the author of the running tool should be told, once."""

    text: str

    def close(self) -> None:
        pass


def advise(text: str) -> None:
    if (opened := call_locals.get()) is not None:
        opened[Advice] = Advice(text)


def give_advice(opened: CallLocals, tool_name: str, advised: set[str]) -> None:
    """`advised` has the tools that have had theirs."""
    if isinstance(advice := opened.get(Advice), Advice) and tool_name not in advised:
        advised.add(tool_name)
        logger.warning("%s: %s", tool_name, advice.text)


def close_all(opened: CallLocals) -> None:
    for each in list(opened.values()):
        each.close()
    opened.clear()


def fresh_contexts() -> Callable[[], contextvars.Context]:
    """Returns a function that makes copies of the context as it is now."""
    origin = contextvars.copy_context()
    decimal_context = getattr(sys.modules.get("decimal"), "Context", ())
    # `decimal.getcontext().prec = 3` changes the variable's value in place, which a plain copy would share.
    changeable = [(variable, value.copy()) for variable, value in origin.items() if isinstance(value, decimal_context)]

    def copy_with_own_values() -> contextvars.Context:
        context = origin.copy()
        for variable, value in changeable:
            context.run(variable.set, value.copy())
        return context

    return copy_with_own_values if changeable else origin.copy
