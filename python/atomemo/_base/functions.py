"""Seeing through partials, decorators, methods and callable objects."""

import contextvars
import functools
import inspect
import re
import sys
from collections.abc import Callable
from typing import Any

is_importing_plugin = contextvars.ContextVar("is_importing_plugin", default=False)
"""While it is set, a module's own `plugin.run()` does nothing: its importer has other plans for the plugin."""


def innermost(function: Any) -> Any:
    """The function that the author wrote, which has the docstring and the globals for its hints."""
    for _ in range(100):
        if isinstance(function, functools.partial):
            function = function.func
        elif inspect.ismethod(function):
            function = function.__func__
        elif hasattr(function, "__wrapped__"):
            function = function.__wrapped__
        elif not inspect.isroutine(function) and not inspect.isclass(function) and callable(function):
            function = type(function).__call__
        else:
            break
    return function


def is_async(function: Callable[..., Any]) -> bool:
    while isinstance(function, functools.partial):
        function = function.func
    return inspect.iscoroutinefunction(function) or inspect.iscoroutinefunction(type(function).__call__)


def name_of(function: Any) -> str:
    while isinstance(function, functools.partial) and not hasattr(function, "__name__"):
        function = function.func
    return str(getattr(function, "__name__", None) or snake_case(type(function).__name__))


def snake_case(name: str) -> str:
    return re.sub(r"(?<=[a-z0-9])(?=[A-Z])|(?<=[A-Z]{2})(?=[A-Z][a-z])", "_", name).lower()


def origin_of(function: Any) -> tuple[str, str] | None:
    """Return what identifies a function, also when it is defined again, as when a notebook cell runs twice."""
    function = innermost(function)
    name = getattr(function, "__qualname__", "<lambda>")
    return None if name.endswith("<lambda>") else (getattr(function, "__module__", ""), name)


def signature_of(function: Callable[..., Any]) -> inspect.Signature:
    """Return a function's signature.

    From Python 3.14 on, this evaluates the hints, and some may exist only under `TYPE_CHECKING`.
    """
    if sys.version_info >= (3, 14):
        from annotationlib import Format

        return inspect.signature(function, annotation_format=Format.FORWARDREF)
    return inspect.signature(function)


def takes_argument(function: Callable[..., Any]) -> bool:
    return bool(signature_of(function).parameters)
