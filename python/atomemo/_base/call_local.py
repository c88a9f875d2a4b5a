"""State that belongs to one call, and ends with it."""

import contextvars
import sys
from collections.abc import Callable
from typing import Any, Protocol


class Closable(Protocol):
    def close(self) -> None: ...


CallLocals = dict[type[Any], Closable]
"""What a call has opened, by class. It is empty for most calls."""

call_locals: contextvars.ContextVar[CallLocals | None] = contextvars.ContextVar("call_locals", default=None)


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
