"""State that belongs to one call, and ends with it. `call_scope` opens and closes it."""

import contextvars
import sys
from collections.abc import Callable
from typing import Any, Protocol, TypeVar


class Closable(Protocol):
    def close(self) -> None: ...


Local = TypeVar("Local", bound=Closable)


class CallLocals:
    """Holds at most one object of each class, made when it is first asked for. Most calls ask for none."""

    __slots__ = ("_opened",)

    def __init__(self) -> None:
        self._opened: dict[type[Any], Any] = {}

    def local(self, kind: type[Local]) -> Local:
        """Returns the call's own `kind()`, whose `close` runs when the call ends."""
        found: Local | None = self._opened.get(kind)
        return self._opened.setdefault(kind, kind()) if found is None else found

    def find(self, kind: type[Local]) -> Local | None:
        """Returns the call's own `kind()` only if it has been made."""
        return self._opened.get(kind)


current_locals: contextvars.ContextVar[CallLocals | None] = contextvars.ContextVar("current_locals", default=None)


def call_local(kind: type[Local]) -> Local | None:
    """Returns the running call's own `kind()`, or `None` outside a call."""
    current = current_locals.get()
    return None if current is None else current.local(kind)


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
