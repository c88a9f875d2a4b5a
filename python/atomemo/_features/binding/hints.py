"""Resolving a function's type hints."""

import inspect
import sys
import types
import typing
from collections.abc import Callable
from typing import Any, NamedTuple

from ..._base.errors import DefinitionError
from ..._base.functions import innermost, signature_of

NO_DEFAULT: Any = inspect.Parameter.empty


class Parameter(NamedTuple):
    name: str
    hint: Any
    default: Any


def parameters_of(function: Callable[..., Any]) -> list[Parameter]:
    """Lists a function's parameters, without `self` and without what a partial has bound."""
    source = innermost(function)
    bound: set[str] = set()
    layer: Any = function
    while hasattr(layer, "func") and hasattr(layer, "keywords"):
        bound |= set(layer.keywords)
        layer = layer.func
    parameters = []
    for name, parameter in signature_of(function).parameters.items():
        if parameter.kind not in (parameter.POSITIONAL_OR_KEYWORD, parameter.KEYWORD_ONLY):
            raise DefinitionError(
                f"parameter {parameter}: a form has named fields only. "
                "Remove *args, **kwargs and /; a decorator must use functools.wraps."
            )
        if name not in bound:
            parameters.append(Parameter(name, _resolved(parameter, source), parameter.default))
    return parameters


def return_hint_of(function: Callable[..., Any]) -> Any:
    """Resolves a function's return hint.

    It only describes the result, so one that cannot be resolved counts as `Any`.
    """
    hint = signature_of(function).return_annotation
    try:
        return Any if hint is inspect.Signature.empty else _evaluated(hint, innermost(function))
    except DefinitionError:
        raise
    except Exception:
        return Any


def _resolved(parameter: inspect.Parameter, source: Any) -> Any:
    if parameter.annotation is parameter.empty:
        return type(parameter.default) if type(parameter.default) in (str, int, float, bool) else Any
    try:
        return _evaluated(parameter.annotation, source)
    except DefinitionError:
        raise
    except Exception as error:
        raise DefinitionError(
            f"parameter {parameter.name}: its type hint cannot be resolved ({error}). "
            "Define or import the type above the function, outside `if TYPE_CHECKING`."
        ) from None


def _evaluated(hint: Any, source: Any) -> Any:
    if type(hint) is type:
        return hint
    holder = types.SimpleNamespace(__annotations__={"hint": hint})
    module = getattr(source, "__globals__", {})
    return typing.get_type_hints(holder, module, _locals_around(module), include_extras=True)["hint"]


def _locals_around(module: dict[str, Any]) -> dict[str, Any]:
    """Collects the local names of the module's running functions.

    A postponed hint may name a class that is local to the function in which the decorator runs.
    """
    names: dict[str, Any] = {}
    frame: types.FrameType | None = sys._getframe()
    while frame is not None:
        if frame.f_globals is module and frame.f_locals is not module:
            names = {**frame.f_locals, **names}
        frame = frame.f_back
    return names
