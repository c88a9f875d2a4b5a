"""What the core's `Binder` is told, so that it can bind a tool's usual calls by itself."""

from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

from ... import _core
from ..._base.errors import Problem, ToolError

MAX_SMALL_BYTES = 2 << 10
"""The size of the largest small input, which cannot have so many problems that listing them all would cost much."""


class Validator(NamedTuple):
    validate: Callable[[Any], Any]
    refusal_class: type[Exception]
    after_refusal: Callable[[Any, Any, list[Problem], str], Any]
    """Lists a refusal's problems. It takes the refusal, the values, the problems so far and the root of their paths."""


class CredentialPlan(NamedTuple):
    key: str
    name: str
    form: _core.CompiledSchema
    validator: Validator


class BindingPlan(NamedTuple):
    form: _core.CompiledSchema
    max_bytes: int
    validator: Validator | None
    """Validates the parameters that are more than a plain scalar."""
    scalars: list[str]
    defaults: list[str]
    """The parameters that have a default."""
    fresh_default: Callable[[str], Any]
    selectors: list[tuple[str, str]]
    """Each parameter that holds an instance id, with its credential's name."""
    credentials: list[CredentialPlan]
    contexts: list[str]
    invalid_parameters: Callable[[Iterable[Problem]], ToolError]
