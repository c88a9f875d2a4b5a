"""A row model's fields, as the core types columns by them. Only a plugin with `Rows` imports this, and pydantic."""

import dataclasses
import datetime
import enum
import typing
from collections.abc import Iterator
from decimal import Decimal
from typing import Any, Literal, NamedTuple

import annotated_types
import pydantic
from pydantic.fields import FieldInfo

from .. import _core
from .._base.errors import DefinitionError
from .._base.hints import parts_of
from .._values.results import plain

_KINDS: dict[Any, dict[str, Any]] = {
    str: {"kind": "text"},
    int: {"kind": "integer"},
    float: {"kind": "float"},
    bool: {"kind": "flag"},
    Decimal: {"kind": "decimal"},
    datetime.date: {"kind": "date"},
    datetime.datetime: {"kind": "datetime"},
    pydantic.AwareDatetime: {"kind": "datetime", "has_offset": True},
    pydantic.NaiveDatetime: {"kind": "datetime", "has_offset": False},
    datetime.time: {"kind": "time"},
    datetime.timedelta: {"kind": "duration"},
}
_CONSTRAINTS = ("ge", "gt", "le", "lt", "multiple_of", "min_length", "max_length", "pattern", "decimal_places")
_TEXT_SETTINGS = ("str_strip_whitespace", "str_to_lower", "str_to_upper", "str_min_length", "str_max_length")


class RowField(NamedTuple):
    name: str
    key: str
    """The key by which pydantic validates it."""
    spellings: tuple[str, ...]
    hint: Any
    description: str | None
    is_required: bool
    default: Any
    spec: dict[str, Any] | None
    """For the core. `None` if the column keeps the type that it has."""
    needs_pydantic: bool


class RowModel(NamedTuple):
    fields: list[RowField]
    forbids_others: bool
    validator: "pydantic.TypeAdapter[list[Any]] | None"
    """For a model with rules that the core cannot apply."""
    has_early_validators: bool


def pydantic_model_of(given: type) -> Any:
    return given if hasattr(given, "__pydantic_fields__") else _as_pydantic(given)


def row_model(given: type) -> RowModel:
    model = pydantic_model_of(given)
    if not getattr(model, "__pydantic_complete__", True) and issubclass(model, pydantic.BaseModel):
        model.model_rebuild()
    infos: dict[str, FieldInfo] = vars(model).get("__pydantic_fields__") or model.__pydantic_fields__
    config = getattr(model, "model_config", None) or getattr(model, "__pydantic_config__", {})
    fields = [_row_field(name, info) for name, info in infos.items()]
    decorators = model.__pydantic_decorators__
    groups = (
        decorators.field_validators,
        decorators.model_validators,
        decorators.validators,
        decorators.root_validators,
    )
    modes = [each.info.mode for group in groups for each in group.values()]
    markers = [type(each).__name__ for info in infos.values() for each in _markers_of(info)]
    has_hook = hasattr(given, "__post_init__") or getattr(model, "__pydantic_post_init__", None) is not None
    is_slow = modes or has_hook or any(map(config.get, _TEXT_SETTINGS)) or any(each.needs_pydantic for each in fields)
    is_early = {*modes} - {"after"} or {"BeforeValidator", "PlainValidator", "WrapValidator"} & {*markers}
    validated: Any = given if dataclasses.is_dataclass(given) else model
    return RowModel(
        fields=fields,
        forbids_others=config.get("extra") == "forbid",
        validator=pydantic.TypeAdapter(list[validated]) if is_slow else None,
        has_early_validators=bool(is_early or any(map(config.get, _TEXT_SETTINGS))),
    )


def _as_pydantic(given: Any) -> Any:
    if not dataclasses.is_dataclass(given) and not hasattr(given, "__required_keys__"):
        raise DefinitionError("Rows takes a pydantic model, a dataclass or a TypedDict, as in Rows(Sale)")
    hints = typing.get_type_hints(given, include_extras=True)
    fields: dict[str, Any] = {}
    if dataclasses.is_dataclass(given):
        for each in dataclasses.fields(given):
            default = ... if each.default is dataclasses.MISSING else each.default
            factory = each.default_factory
            fields[each.name] = (
                hints[each.name],
                default if factory is dataclasses.MISSING else pydantic.Field(default_factory=factory),
            )
    for name, hint in hints.items() if hasattr(given, "__required_keys__") else ():
        is_optional = typing.get_origin(hint) is typing.NotRequired or name not in given.__required_keys__
        hint = typing.get_args(hint)[0] if typing.get_origin(hint) in (typing.Required, typing.NotRequired) else hint
        fields[name] = (hint | None, None) if is_optional else (hint, ...)
    return pydantic.create_model(given.__name__, __config__=getattr(given, "__pydantic_config__", None), **fields)


def _markers_of(info: FieldInfo) -> Iterator[object]:
    pending = [*info.metadata, *parts_of(info.annotation).metadata]
    for marker in pending:
        if isinstance(marker, FieldInfo):
            pending += marker.metadata
        elif isinstance(marker, annotated_types.GroupedMetadata):
            pending += marker
        elif marker is not None:
            yield marker


def _row_field(name: str, info: FieldInfo) -> RowField:
    parts = parts_of(info.annotation)
    aliases = [
        each for each in getattr(info.validation_alias, "choices", [info.validation_alias]) if isinstance(each, str)
    ]
    default = None if info.is_required() or info.default_factory else info.default
    spec = _type_of(parts.core)
    needs_pydantic = (spec is None and parts.core is not Any) or info.default_factory is not None
    for marker in _markers_of(info):
        settings = _settings_of(marker)
        needs_pydantic |= spec is None or not settings.keys() <= {*_CONSTRAINTS, "strict"}
        spec = spec and spec | {key: settings[key] for key in _CONSTRAINTS if key in settings}
    if spec is not None:
        spec |= {"is_nullable": parts.is_nullable or (default is None and not info.is_required()), "default": default}
        if not _is_for_the_core(spec):
            spec = {key: value for key, value in spec.items() if key not in (*_CONSTRAINTS, "default")}
            needs_pydantic = True
    return RowField(
        name=name,
        key=aliases[0] if aliases else name,
        spellings=(name, *aliases, *filter(None, [info.serialization_alias])),
        hint=info.annotation,
        description=info.description,
        is_required=info.is_required() and not parts.is_nullable,
        default=default,
        spec=spec and plain(spec),
        needs_pydantic=needs_pydantic,
    )


def _settings_of(marker: Any) -> dict[str, Any]:
    if type(marker).__module__.partition(".")[0] not in ("annotated_types", "pydantic"):
        is_validator = hasattr(marker, "__get_pydantic_core_schema__") and not hasattr(marker, "keys")
        return {"validates": True} if is_validator else {}
    names = [each.name for each in dataclasses.fields(marker)] if dataclasses.is_dataclass(marker) else vars(marker)
    return {name: value for name in names if (value := getattr(marker, name)) is not None}


def _type_of(hint: Any) -> dict[str, Any] | None:
    if typing.get_origin(hint) is Literal:
        choices = plain(typing.get_args(hint))
    elif isinstance(hint, type) and issubclass(hint, enum.Enum):
        choices = plain(list(hint))
    elif set(typing.get_args(hint)) == {int, float} and typing.get_origin(hint) not in (tuple, dict):
        return {"kind": "float"}
    else:
        return dict(_KINDS[hint]) if isinstance(hint, type) and hint in _KINDS else None
    kinds = set(map(type, choices))
    return {**_KINDS[kinds.pop()], "choices": choices} if len(kinds) == 1 and kinds <= _KINDS.keys() else None


def _is_for_the_core(spec: dict[str, Any]) -> bool:
    try:
        _core.type_column(0, plain(spec))
    except ValueError:
        return False
    return True
