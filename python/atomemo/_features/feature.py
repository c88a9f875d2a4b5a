"""What tools, credentials and models have in common."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, ClassVar, NamedTuple

from .. import _core
from .._base.errors import DefinitionError, ToolError

Complete = Callable[[dict[str, Any]], dict[str, Any]]
"""Fills in a definition's defaults and checks it."""


class Invocation(NamedTuple):
    """The author's function with its arguments bound, and how its result becomes the answer's data."""

    function: Callable[[], Any]
    answer: Callable[[Any], object]


class Feature(Mapping[str, Any]):
    """Reads as its definition and its callbacks, by key or by attribute."""

    kind: ClassVar[str]

    def __init__(self, definition: dict[str, Any], callbacks: Mapping[str, Any], origin: object = None) -> None:
        self.name = str(definition["name"])
        self.definition = definition
        self.callbacks = {name: callback for name, callback in callbacks.items() if callback}
        self.origin = origin
        for name, callback in self.callbacks.items():
            for each in callback.values() if isinstance(callback, Mapping) else [callback]:
                if not callable(each):
                    raise DefinitionError(f"{name} must be a function, not {type(each).__name__}")

    def __getitem__(self, key: str) -> Any:
        return self.callbacks[key] if key in self.callbacks else self.definition[key]

    def __iter__(self) -> Iterator[str]:
        return iter({**self.definition, **self.callbacks})

    def __len__(self) -> int:
        return len({**self.definition, **self.callbacks})

    def __getattr__(self, key: str) -> Any:
        if key in vars(self).get("definition", ()) or key in vars(self).get("callbacks", ()):
            return self[key]
        raise AttributeError(key)

    def __repr__(self) -> str:
        return f"<{self.kind} {self.name}>"


class Model(Feature):
    kind = "model"


def given(**keys: Any) -> dict[str, Any]:
    return {key: value for key, value in keys.items() if value is not None}


def not_supported(message: str) -> ToolError:
    return ToolError(message, "sdk:method_not_supported")


class Lowered(NamedTuple):
    """The same parameters as JSON Schema and as the Hub's form."""

    schema: Mapping[str, Any]
    properties: list[Any]


def lowered(declared: Mapping[str, Any] | Sequence[Mapping[str, Any]] | None, *, with_expressions: bool) -> Lowered:
    """From a JSON Schema or from a list of properties."""
    try:
        if isinstance(declared, Mapping):
            return Lowered(declared, _core.lower(declared, with_expressions))
        if not isinstance(declared, list | tuple | None):
            raise ValueError("parameters: must be a JSON Schema object or a list of properties")
        return Lowered(_core.raise_properties(declared or []), list(declared or []))
    except ValueError as error:
        raise DefinitionError(str(error)) from None
