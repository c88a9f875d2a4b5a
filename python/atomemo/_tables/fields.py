"""A row model's fields, as the core types columns by them. Only a plugin with `Rows` imports this, and pydantic."""

import dataclasses
import datetime
import enum
import pathlib
import typing
import uuid
from collections.abc import Callable, Iterator, Mapping, Sequence, Set
from decimal import Decimal
from typing import Any, Literal, NamedTuple

import annotated_types
import pydantic
from pydantic.fields import FieldInfo

from .. import _core
from .._base.errors import DefinitionError
from .._base.hints import parts_of
from .._values.core_schemas import rewritten
from .._values.declared_cells import CellType
from .._values.results import family_of, plain
from .._values.validators import failing_fast, validator_of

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
# Whether a cell is in the past depends on the time of the call, so pydantic checks that.
_RELATIVE_TO_NOW: dict[Any, type] = {
    pydantic.PastDate: datetime.date,
    pydantic.FutureDate: datetime.date,
    pydantic.PastDatetime: datetime.datetime,
    pydantic.FutureDatetime: datetime.datetime,
}
_CHECKS = ("ge", "gt", "le", "lt", "multiple_of", "min_length", "max_length", "pattern")
_CONSTRAINTS = (*_CHECKS, "decimal_places")
_TEXT_SETTINGS = ("str_strip_whitespace", "str_to_lower", "str_to_upper", "str_min_length", "str_max_length")
_EARLY_MARKERS = {"BeforeValidator", "PlainValidator", "WrapValidator", "Json"}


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
    cell_type: CellType | None
    """`None` where the hint allows several types, or an object with members."""
    needs_pydantic: bool
    has_early_validator: bool
    """Whether the model's own code is the first to see a cell, and so gets it as it arrived."""
    is_null_if_absent: bool
    """It allows `None` and has no default. pydantic would ask for it, and a table need not have it."""
    has_default_for_gaps: bool


class RowModel(NamedTuple):
    fields: list[RowField]
    forbids_others: bool
    validator: Callable[..., list[Any]] | None
    """For a model with rules that the core cannot apply."""
    prepares_cells: bool
    """Whether it changes cells before it checks them. Such a model has the last word on what the core refuses."""


def pydantic_model_of(given: type) -> Any:
    return given if hasattr(given, "__pydantic_fields__") else _as_pydantic(given)


def row_model(given: type) -> RowModel:
    model = pydantic_model_of(given)
    if not getattr(model, "__pydantic_complete__", True) and issubclass(model, pydantic.BaseModel):
        model.model_rebuild()
    infos: dict[str, FieldInfo] = vars(model).get("__pydantic_fields__") or model.__pydantic_fields__
    config = getattr(model, "model_config", None) or getattr(model, "__pydantic_config__", {})
    decorators = model.__pydantic_decorators__
    of_fields = [each.info for each in [*decorators.field_validators.values(), *decorators.validators.values()]]
    of_model = [each.info for each in [*decorators.model_validators.values(), *decorators.root_validators.values()]]
    early = {name for each in of_fields if each.mode != "after" for name in each.fields}
    is_all_early = "*" in early or any(each.mode != "after" for each in of_model)
    fields = [_row_field(name, info, config, is_all_early or name in early) for name, info in infos.items()]
    has_hook = hasattr(given, "__post_init__") or getattr(model, "__pydantic_post_init__", None) is not None
    is_slow = of_fields or of_model or has_hook or any(each.needs_pydantic for each in fields)
    validated: Any = given if dataclasses.is_dataclass(given) else model
    return RowModel(
        fields=fields,
        forbids_others=config.get("extra") == "forbid",
        validator=_validator_of_rows(validated) if is_slow else None,
        prepares_cells=any(each.has_early_validator for each in fields) or any(map(config.get, _TEXT_SETTINGS)),
    )


def _validator_of_rows(model: Any) -> Callable[..., list[Any]]:
    """Makes a validator that finds every bad row, but only the first bad item of a cell, which may have millions."""
    schema = rewritten(pydantic.TypeAdapter(list[model]).core_schema, failing_fast)
    rows = schema["schema"] if schema["type"] == "definitions" else schema
    rows["fail_fast"] = False
    return validator_of(schema)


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


def _row_field(name: str, info: FieldInfo, config: Mapping[str, Any], is_early: bool) -> RowField:
    parts = parts_of(info.annotation)
    aliases = [
        each for each in getattr(info.validation_alias, "choices", [info.validation_alias]) if isinstance(each, str)
    ]
    default = None if info.is_required() or info.default_factory else info.default
    markers = list(_markers_of(info))
    settings = {key: value for marker in markers for key, value in _settings_of(marker).items()}
    is_strict = settings.pop("strict", config.get("strict", False))
    is_early = is_early or any(type(marker).__name__ in _EARLY_MARKERS for marker in markers)
    spec = _type_of(parts.core)
    if spec is None:
        needs_pydantic = parts.core is not Any or bool(settings) or info.default_factory is not None
    else:
        spec |= {key: settings[key] for key in _CONSTRAINTS if key in settings}
        spec |= {"is_nullable": parts.is_nullable or (default is None and not info.is_required())}
        spec |= {"default": default, "is_strict": bool(is_strict)}
        has_other_rules = bool(settings.keys() - _CONSTRAINTS) or _is_ruled_by(config, spec["kind"])
        needs_pydantic = has_other_rules or parts.core in _RELATIVE_TO_NOW or info.default_factory is not None
        if needs_pydantic or not _is_for_the_core(spec):
            # pydantic may change a cell before it checks it, as when it strips spaces, so the checks are its alone.
            spec = {key: value for key, value in spec.items() if key not in (*_CHECKS, "default")}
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
        cell_type=_cell_type_of(parts.core),
        needs_pydantic=needs_pydantic or is_early,
        has_early_validator=is_early,
        is_null_if_absent=info.is_required() and parts.is_nullable,
        has_default_for_gaps=not (info.is_required() or parts.is_nullable or is_early or parts.core is Any),
    )


def _is_ruled_by(config: Mapping[str, Any], kind: str) -> bool:
    if kind == "text":
        return any(map(config.get, _TEXT_SETTINGS))
    return kind == "float" and config.get("allow_inf_nan") is False


def _settings_of(marker: Any) -> dict[str, Any]:
    if type(marker).__module__.partition(".")[0] not in ("annotated_types", "pydantic"):
        is_validator = hasattr(marker, "__get_pydantic_core_schema__") and not hasattr(marker, "keys")
        return {"validates": True} if is_validator else {}
    names = [each.name for each in dataclasses.fields(marker)] if dataclasses.is_dataclass(marker) else vars(marker)
    if not names and hasattr(marker, "__get_pydantic_core_schema__"):  # Such as PastDate(), which is a rule by itself.
        return {"validates": True}
    return {name: value for name in names if (value := getattr(marker, name)) is not None}


def _type_of(hint: Any) -> dict[str, Any] | None:
    if typing.get_origin(hint) is Literal:
        choices = plain(typing.get_args(hint))
    elif isinstance(hint, type) and issubclass(hint, enum.Enum):
        choices = plain(list(hint))
    elif set(typing.get_args(hint)) == {int, float} and typing.get_origin(hint) not in (tuple, dict):
        return {"kind": "float"}
    else:
        cls = _RELATIVE_TO_NOW.get(hint, hint) if isinstance(hint, type) else None
        return dict(_KINDS[cls]) if cls in _KINDS else None
    kinds = set(map(type, choices))
    return {**_KINDS[kinds.pop()], "choices": choices} if len(kinds) == 1 and kinds <= _KINDS.keys() else None


def _cell_type_of(hint: Any) -> CellType | None:
    hint = parts_of(hint).core
    origin = typing.get_origin(hint)
    arguments = typing.get_args(hint)
    is_list = origin in (list, set, frozenset, Sequence, Set) or (origin is tuple and arguments[1:] == (...,))
    if is_list and arguments:
        item = _cell_type_of(arguments[0])
        return item and item._replace(depth=item.depth + 1)
    if (spec := _type_of(hint)) is not None:
        return CellType(spec["kind"])
    if origin is not None or not isinstance(hint, type):
        return None
    if hasattr(hint, "get_secret_value"):
        return CellType("secret")
    if hint is bytes:
        return CellType("bytes")
    is_text = issubclass(hint, str | uuid.UUID | pathlib.PurePath | pydantic.EmailStr) or family_of(hint) == "text"
    return CellType("text") if is_text else None


def _is_for_the_core(spec: dict[str, Any]) -> bool:
    try:
        _core.ColumnTyper(plain(spec), 0)
    except ValueError:
        return False
    return True
