"""`Saved`, and the classes that its hint allows."""

import typing
from dataclasses import KW_ONLY, dataclass
from typing import Any

from ..._base.errors import DefinitionError
from ..._base.hints import is_union, parts_of


@dataclass(frozen=True)
class Saved:
    """Takes a file that `File.from_object` made, and passes its object: `Annotated[Pipeline, Saved()]`.

    Nothing is unpickled unless this plugin has signed the file for the caller's organisation.

    Args:
        shared: Keeps the loaded object for later calls, which must not change it. Otherwise each gets its own copy.
        max_bytes: A larger file is refused.
    """

    __module__ = "atomemo"

    _: KW_ONLY
    shared: bool = False
    max_bytes: int = 1 << 30

    def __post_init__(self) -> None:
        if not isinstance(self.shared, bool) or not isinstance(self.max_bytes, int) or self.max_bytes < 1:
            raise DefinitionError("Saved: shared must be True or False, and max_bytes a whole number of at least 1")

    def __get_pydantic_core_schema__(self, source: object, handler: object) -> Any:
        raise DefinitionError(
            "Saved marks a tool's own parameter, or the items of its list or dict, not a model's field"
        )


def classes_of(hint: Any) -> tuple[type, ...]:
    """Returns the classes of which a saved object must be one. What it holds is not checked."""
    hint = parts_of(hint).core
    if hint is Any:
        return (object,)
    if is_union(hint):
        return tuple(cls for member in typing.get_args(hint) for cls in classes_of(member))
    if isinstance(hint, typing.NewType):
        return classes_of(hint.__supertype__)
    if hasattr(hint, "__value__"):  # An alias, made by the statement `type`.
        return classes_of(hint.__value__)
    cls = dict if hasattr(hint, "__required_keys__") else typing.get_origin(hint) or hint
    try:
        isinstance(None, cls)
    except TypeError:
        remedy = "Name a class, a union of classes or a @runtime_checkable protocol, or Any"
        raise DefinitionError(f"Saved cannot check that an object is a {hint}. {remedy}") from None
    return (cls,)
