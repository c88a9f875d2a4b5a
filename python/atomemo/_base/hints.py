"""Taking type hints apart."""

import types
import typing
from typing import Annotated, Any, NamedTuple, Union


class Parts(NamedTuple):
    """The parts of `Annotated[T | None, ...]`, however its layers were nested."""

    core: Any
    is_nullable: bool
    metadata: tuple[Any, ...]


def is_union(hint: Any) -> bool:
    return typing.get_origin(hint) in (Union, types.UnionType)


def union_of(members: typing.Iterable[Any]) -> Any:
    return Union[tuple(members)]  # noqa: UP007


def annotated(hint: Any, *metadata: Any) -> Any:
    return Annotated[(hint, *metadata)] if metadata else hint


def parts_of(hint: Any) -> Parts:
    if typing.get_origin(hint) is Annotated:
        inner = parts_of(hint.__origin__)
        return inner._replace(metadata=(*inner.metadata, *hint.__metadata__))
    if is_union(hint) and type(None) in (members := typing.get_args(hint)):
        return parts_of(union_of(member for member in members if member is not type(None)))._replace(is_nullable=True)
    return Parts(hint, False, ())
