"""Making pydantic's validators and serializers from changed core schemas, such as to stop at a first problem."""

import contextlib
import threading
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

from pydantic_core import SchemaSerializer, SchemaValidator, core_schema

from .core_schemas import Schema, schema_parts

MAX_PROBLEMS = 100
_COLLECTIONS = ("list", "tuple", "set", "frozenset", "dict")

_hiding = threading.Lock()


def validator_of(schema: Any) -> Callable[..., Any]:
    """Returns the function that validates a Python value by `schema`."""
    validator: SchemaValidator = _built(SchemaValidator, schema)
    return validator.validate_python


def serializer_of(schema: Any, config: Any) -> SchemaSerializer:
    """Returns the serializer for `schema`, with the settings of the outermost model."""
    serializer: SchemaSerializer = _built(SchemaSerializer, schema, config)
    return serializer


def _built(kind: Callable[..., Any], schema: Any, config: Any = None) -> Any:
    try:
        return kind(schema, config, _use_prebuilt=False)
    except TypeError:
        with _as_incomplete(schema):
            return kind(schema, config)


@contextlib.contextmanager
def _as_incomplete(schema: Any) -> Iterator[None]:
    """Marks the schema's models as incomplete, since an older pydantic passes over the schema of a complete one."""
    classes = {part["cls"] for part in schema_parts(schema) if part.get("type") in ("model", "dataclass")}
    with _hiding:
        complete = [cls for cls in classes if vars(cls).get("__pydantic_complete__")]
        try:
            for cls in complete:
                cls.__pydantic_complete__ = False
            yield
        finally:
            for cls in complete:
                cls.__pydantic_complete__ = True


def failing_fast(schema: Schema) -> Any:
    """Changes one part of a core schema so that it finds a bounded number of problems."""
    if schema["type"] in _COLLECTIONS:
        return schema | {"fail_fast": True}
    if not _forbids_extra_keys(schema):
        return schema
    reference = schema.pop("ref", None)
    trim = partial(_with_few_extra_keys, frozenset(_keys_in(schema)))
    return core_schema.no_info_before_validator_function(trim, schema, ref=reference)


def _forbids_extra_keys(schema: Schema) -> bool:
    behaviour = schema.get("extra_behavior") or schema.get("config", {}).get("extra_fields_behavior")
    if behaviour != "forbid" or schema["type"] not in ("model", "dataclass", "typed-dict"):
        return False
    # The model's own validator may make something else of the keys, and the keys of a root model are data.
    return not schema.get("root_model") and not schema.get("schema", {}).get("type", "").startswith("function")


def _keys_in(schema: Schema) -> Iterator[str]:
    """Yields the names and the aliases of the fields, at any depth."""
    for part in schema_parts(schema):
        fields = part.get("fields")
        yield from fields if isinstance(fields, dict) else ()
        yield from _texts_in([part.get("name"), part.get("validation_alias")])


def _texts_in(value: object) -> Iterator[str]:
    if isinstance(value, str):
        yield value
    elif isinstance(value, list):
        for item in value:
            yield from _texts_in(item)


def _with_few_extra_keys(known: frozenset[str], value: object) -> object:
    """Cuts an object that has very many unknown keys.

    An object that is cut here still has enough extra keys to be refused.
    """
    most = len(known) + MAX_PROBLEMS
    if type(value) is not dict or len(value) <= most:
        return value
    first = dict(item for item, _ in zip(value.items(), range(most), strict=False))
    return first | {key: value[key] for key in known if key in value}
