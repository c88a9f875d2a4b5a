"""What tools, credentials and models have in common."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, ClassVar, NamedTuple

from .. import _core
from .._base.errors import DefinitionError, ToolError
from .._base.log import logger

Complete = Callable[[dict[str, Any]], dict[str, Any]]
"""Fills in a definition's defaults and checks it."""


class Invocation(NamedTuple):
    """The author's function with its arguments bound, and how its result becomes the answer's data."""

    function: Callable[[], Any]
    answer: Callable[[Any], object]


class Feature(Mapping[str, Any]):
    """A tool, a credential or a model. It reads as its definition and its callbacks, by key or by attribute."""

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
    marked: list[Any]
    """The properties, with the marks that lead back to the schema."""


def lowered(
    declared: Mapping[str, Any] | Sequence[Mapping[str, Any]] | None, owner: object, *, with_expressions: bool
) -> Lowered:
    """Makes a form of a JSON Schema or a list of properties. `owner` is the feature's name, for warnings."""
    if not isinstance(declared, Mapping | list | tuple | None):
        raise DefinitionError("parameters: must be a JSON Schema object or a list of properties")
    try:
        if isinstance(declared, Mapping):
            form = _core.lower(declared, with_expressions)
            schema = declared
        else:
            form = _core.mend_properties(declared or [])
            schema = _core.raise_properties(form["properties"])
    except ValueError as error:
        raise DefinitionError(str(error)) from None
    for warning in form["warnings"]:
        logger.warning("%s: %s", owner, warning)
    return Lowered(schema, form["properties"], form["marked"])
