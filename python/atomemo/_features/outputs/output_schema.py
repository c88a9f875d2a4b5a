"""The JSON Schema of a result as it is encoded, from a return hint. What cannot be known is left open."""

import collections.abc
import copy
import dataclasses
import datetime
import enum
import os
import typing
from collections.abc import Mapping
from typing import Annotated, Any, Literal

from ... import _core
from ..._base.hints import is_union, parts_of
from ..._tables.typed import Rows, Typer
from ..._values import models
from ..._values.results import family_of, plain

Schema = dict[str, Any]

KIND_KEY = "x-atomemo-type"
"""Says more than JSON's types can: "file", "table", "datetime" and so on."""
MAX_DEPTH = 12
_FILE: Schema = {
    "type": "object",
    KIND_KEY: "file",
    "properties": {
        "filename": {"type": "string"},
        "mime_type": {"type": "string"},
        "size": {"type": ["integer", "null"]},
    },
}
_FAMILIES: dict[str, Schema] = {
    "file": _FILE,
    "table": {"type": "array", KIND_KEY: "table", "items": {"type": "object"}},
    "series": {"type": ["object", "array"], KIND_KEY: "series"},
    "list": {"type": "array"},
    "text": {"type": "string"},
    "object": {"type": "object"},
}
# A subclass stands before its base.
_SCALARS: list[tuple[Any, Schema]] = [
    (type(None), {"type": "null"}),
    (bool, {"type": "boolean"}),
    (int, {"type": "integer"}),
    (float, {"type": ["number", "null"], KIND_KEY: "float"}),  # NaN is sent as null.
    (str | os.PathLike, {"type": "string"}),
    (bytes | bytearray, {"type": "string", "contentEncoding": "base64"}),
    (datetime.datetime, {"type": "string", KIND_KEY: "datetime"}),  # JSON Schema's own format needs an offset.
    (datetime.date, {"type": "string", "format": "date"}),
    (datetime.time, {"type": "string", KIND_KEY: "time"}),
    (datetime.timedelta, {"type": "string", KIND_KEY: "duration"}),
]
_PRINTED = {"decimal": {"type": "string", KIND_KEY: "decimal"}, "uuid": {"type": "string", "format": "uuid"}}


class TableSchema(dict[str, Any]):
    """The schema of a table with `Rows`, which is also checked."""

    typer: Typer


def output_schema(hint: Any, around: tuple[Any, ...] = ()) -> Schema:
    """Returns the schema for a return hint.

    `around` has the classes that are being described, so that one which holds itself ends.
    """
    origin = typing.get_origin(hint) or hint
    arguments = typing.get_args(hint)
    if hint is Any or len(around) > MAX_DEPTH or any(hint is outer for outer in around):
        return {}
    if origin is Annotated:
        return _of_annotated(arguments[0], arguments[1:], around)
    if origin is Literal:
        return _of_choices(arguments)
    if is_union(hint):
        return _of_union([output_schema(member, around) for member in arguments])
    if (meant := getattr(hint, "__supertype__", None) or getattr(origin, "__value__", None)) is not None:
        return output_schema(meant, (*around, hint))
    if hint is None:
        return {"type": "null"}
    return _of_class(origin, arguments, (*around, hint)) if isinstance(origin, type) else {}


def _of_annotated(hint: Any, markers: tuple[Any, ...], around: tuple[Any, ...]) -> Schema:
    if any(type(marker).__name__.endswith("Serializer") for marker in markers):
        return {}
    rows = next((marker for marker in markers if isinstance(marker, Rows)), None)
    schema = output_schema(hint, around) if rows is None else _of_rows(rows, around)
    if rows is not None and parts_of(hint).is_nullable:
        schema = {"anyOf": [schema, {"type": "null"}]}
    for marker in markers:
        if isinstance(description := getattr(marker, "description", None), str):
            schema = copy.copy(schema)
            schema["description"] = description
    return schema


def _of_rows(rows: Rows, around: tuple[Any, ...]) -> Schema:
    typer = Typer(rows)
    properties = {}
    for field in typer.fields:
        may_be_null = field.spec is not None and field.spec["is_nullable"] and not parts_of(field.hint).is_nullable
        column = output_schema(field.hint | None if may_be_null else field.hint, around)
        properties[field.name] = column | ({"description": field.description} if field.description else {})
    schema = TableSchema(
        _FAMILIES["table"], items={"type": "object", "properties": properties, "required": [*properties]}
    )
    schema.typer = typer
    return schema


def _of_choices(choices: typing.Iterable[object]) -> Schema:
    try:
        return {"enum": plain(list(choices))}
    except _core.EncodeError:
        return {}


def _of_union(members: list[Schema]) -> Schema:
    return {"anyOf": members} if all(members) else {}


def _or_null(schema: Schema) -> Schema:
    """Returns the schema with null allowed, for a field such as `age: int = None`, whose default nothing checks."""
    described = {"description": schema["description"]} if "description" in schema else {}
    return {"anyOf": [schema, {"type": "null"}]} | described if schema else {}


def _of_class(cls: type, arguments: tuple[Any, ...], around: tuple[Any, ...]) -> Schema:
    if issubclass(cls, enum.Enum):
        return {"type": "integer"} if issubclass(cls, enum.Flag) else _of_choices(cls)
    if (scalar := next((schema for base, schema in _SCALARS if issubclass(cls, base)), None)) is not None:
        return scalar
    if cls.__module__ in _PRINTED:
        return _PRINTED[cls.__module__]
    if models.is_model(cls):
        return _of_model(cls, around)
    if (family := family_of(cls)) in _FAMILIES and not arguments:
        return _FAMILIES[str(family)]
    if hasattr(cls, "_fields") and any(isinstance(outer, type) and models.is_model(outer) for outer in around):
        return {"type": "array"}  # As pydantic writes a named tuple.
    if dataclasses.is_dataclass(cls) or hasattr(cls, "__required_keys__") or hasattr(cls, "_fields"):
        return _of_record(cls, around)
    if issubclass(cls, Mapping):
        values = output_schema(arguments[1], around) if len(arguments) == 2 else {}
        return {"type": "object", "additionalProperties": values} if values else {"type": "object"}
    is_iterable = cls in (collections.abc.Iterable, collections.abc.Collection)
    if is_iterable or issubclass(cls, collections.abc.Sequence | collections.abc.Set | collections.abc.Iterator):
        places = [each for each in arguments if each is not ...] if issubclass(cls, tuple) else arguments[:1]
        return _of_items([output_schema(place, around) for place in places])
    return _FAMILIES.get(str(family), {})


def _of_items(places: list[Schema]) -> Schema:
    distinct = [place for index, place in enumerate(places) if place not in places[:index]]
    items = distinct[0] if len(distinct) == 1 else _of_union(distinct) if distinct else {}
    return {"type": "array", "items": items} if items else {"type": "array"}


def _of_record(cls: Any, around: tuple[Any, ...]) -> Schema:
    try:
        hints = typing.get_type_hints(cls, include_extras=True)
    except Exception:  # A postponed hint may name what only a type checker sees.
        return {"type": "object"}
    names = [field.name for field in dataclasses.fields(cls)] if dataclasses.is_dataclass(cls) else list(hints)
    properties = {}
    for name in names:
        is_wrapped = typing.get_origin(hints[name]) in (typing.Required, typing.NotRequired)
        properties[name] = output_schema(typing.get_args(hints[name])[0] if is_wrapped else hints[name], around)
        default = getattr(cls, "_field_defaults", {}).get(name, getattr(cls, name, ...))
        if default is None and not parts_of(hints[name]).is_nullable:
            properties[name] = _or_null(properties[name])
    required = [name for name in names if name in getattr(cls, "__required_keys__", names)]
    return {"type": "object", "properties": properties, "required": required}


def _of_model(cls: Any, around: tuple[Any, ...]) -> Schema:
    decorators = cls.__pydantic_decorators__
    config = getattr(cls, "model_config", None) or getattr(cls, "__pydantic_config__", {})
    has_json_settings = any(key.startswith(("ser_json_", "json_encoders")) for key in config)
    if decorators.model_serializers or models.has_own_dump(cls):
        return {}
    serialized = {name for each in decorators.field_serializers.values() for name in each.info.fields}
    properties = {}
    required = []
    for name, field in cls.__pydantic_fields__.items():
        is_known = not has_json_settings and serialized.isdisjoint({name, "*"})
        schema = _of_annotated(field.annotation, (*field.metadata, field), around) if is_known else {}
        if field.default is None and not parts_of(field.annotation).is_nullable:
            schema = _or_null(schema)
        if getattr(cls, "__pydantic_root_model__", False):
            return schema
        key = (field.serialization_alias or name) if config.get("serialize_by_alias") else name
        if not field.exclude:
            properties[key] = schema
            required += [] if getattr(field, "exclude_if", None) else [key]
    for name, computed in decorators.computed_fields.items():
        getter = getattr(computed.info.wrapped_property, "fget", None)
        properties[name] = output_schema(getattr(getter, "__annotations__", {}).get("return"), around) if getter else {}
        if properties[name] == {"type": "null"} or name in serialized:
            properties[name] = {}
    return {"type": "object", "properties": properties, "required": required}
