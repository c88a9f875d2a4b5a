"""pydantic's models and dataclasses as results.

They are dumped to Python values, so that a date, a `Decimal` or a file in one is encoded as it is anywhere else. A
class whose author has said how it looks in JSON is dumped as pydantic's own JSON.
"""

import dataclasses
import itertools
import os
import sys
from collections.abc import Callable, Collection, Iterator
from contextvars import ContextVar
from functools import lru_cache, partial
from typing import Any

from .. import _core
from .._base.budget import check_memory
from .._base.errors import ToolError
from .core_schemas import Schema, rewritten, schema_parts

MAX_ITERABLE_BYTES = 256 << 20
"""The most JSON that any door sends."""
_BYTES_IN_A_PIECE = 1 << 20
_PLAIN_KINDS = frozenset({"str", "int", "float", "bool", "none", "list", "dict", "nullable", "union", "default"})
_MAX_OPEN_MODELS = 8
_open_models: ContextVar[tuple[int, ...]] = ContextVar("open_models", default=())


def is_model(cls: type) -> bool:
    return hasattr(cls, "__pydantic_fields__")


def python_values_of(model: Any) -> object:
    return model.model_dump() if hasattr(model, "model_dump") else model.__pydantic_serializer__.to_python(model)


def input_values_of(model: Any) -> object:
    """Returns the fields under the keys by which they are validated."""
    if getattr(model, "__pydantic_root_model__", False):
        return model.root
    values = {}
    for name, field in type(model).__pydantic_fields__.items():
        aliases = getattr(field.validation_alias, "choices", [field.validation_alias])
        values[next((alias for alias in aliases if isinstance(alias, str)), name)] = getattr(model, name, None)
    return values | (getattr(model, "__pydantic_extra__", None) or {})


def has_own_dump(cls: type) -> bool:
    base_model = getattr(sys.modules.get("pydantic.main"), "BaseModel", None)
    return getattr(cls, "model_dump", None) not in (None, getattr(base_model, "model_dump", None))


def dumper_for(cls: Any) -> Callable[[Any], object]:
    """Returns the function that turns an instance into values that the encoder knows."""
    if has_own_dump(cls) or not getattr(cls, "__pydantic_complete__", True):
        return python_values_of
    return _dumper_by_schema(cls)


def _dumper_by_schema(cls: Any) -> Callable[[Any], object]:
    if _has_json_rule(cls):
        return partial(_json_values_of, _serializer_with(cls, _within_the_limit))
    to_python: Callable[[Any], object] = _serializer_with(cls, _as_in_json).to_python
    return to_python


def may_use_up_iterators(cls: Any) -> bool:
    """Returns whether dumping an instance may read an iterator in it, so that a second dump would find no items."""
    if not getattr(cls, "__pydantic_complete__", True):
        return False
    kinds = {part["type"] for part in schema_parts(cls.__pydantic_core_schema__)}
    return "generator" in kinds or ("any" in kinds and _has_json_rule(cls))


def _serializer_with(cls: Any, rule_for: Callable[[Schema], Schema | None]) -> Any:
    """Returns a serializer in which each field follows the rule that `rule_for` has for it, if any."""
    parts = schema_parts(cls.__pydantic_core_schema__)
    if not any(rule_for(part) or (_has_untyped_extras(part) and rule_for({"type": "any"})) for part in parts):
        return cls.__pydantic_serializer__
    from .validators import serializer_of  # It imports pydantic, which a plugin without models does not need.

    def with_rule(part: Schema) -> Schema:
        if _has_untyped_extras(part):
            part = part | {"schema": part["schema"] | {"extras_schema": with_rule({"type": "any"})}}
        if part["type"] in ("model-field", "dataclass-field", "typed-dict-field") or part.get("root_model"):
            part = _with_one_call(part)
        rule = rule_for(part)
        return part if rule is None else part | {"serialization": rule}

    config = next((part.get("config") for part in parts if part.get("cls") is cls), None)
    return serializer_of(rewritten(cls.__pydantic_core_schema__, with_rule), config)


def _has_untyped_extras(part: Schema) -> bool:
    if part["type"] != "model" or part.get("config", {}).get("extra_fields_behavior") != "allow":
        return False
    return part["schema"]["type"] == "model-fields" and "extras_schema" not in part["schema"]


def _within_the_limit(part: Schema) -> Schema | None:
    """Returns the rule that ends an endless `Iterable` field, which pydantic would read until memory ran out."""
    rule = _taking_lists(part)
    return rule and rule | {"function": _dumped_in_pieces}


def _dumped_in_pieces(items: Any, dump: Callable[[Any], Any]) -> object:
    if not isinstance(items, Iterator) and type(items) is not list:  # It is another member of a union.
        return dump(items)
    from pydantic_core import to_json

    unread = iter(items)
    dumped: list[object] = []
    size = 0
    count = 1
    while piece := dump(itertools.islice(unread, count)):
        dumped += piece
        piece_size = len(to_json(piece)) - len("]")
        size += piece_size
        if size > MAX_ITERABLE_BYTES:
            problem = f"An Iterable field of the result has over {MAX_ITERABLE_BYTES >> 20} MiB of JSON."
            raise ToolError(f"{problem} Give it an end, or return a file.", code="sdk:invalid_return")
        check_memory()
        if piece_size < _BYTES_IN_A_PIECE:
            count *= 2
    return dumped


def _taking_lists(part: Schema) -> Schema | None:
    """Returns the rule by which an `Iterable` field also takes the list that a snapshot has made of its items."""
    if part["type"] != "generator" or "serialization" in part:
        return None
    return {
        "type": "function-wrap",
        "function": lambda items, dump: dump(iter(items) if type(items) is list else items),
    }


def _as_in_json(part: Schema) -> Schema | None:
    """Returns the rule that gives a field its JSON value, where its Python value would not tell the encoder."""
    rule = part.get("serialization", {})
    function = rule.get("function")
    if rule.get("type") == "to-string":
        return {"type": "function-plain", "function": _printed}
    if rule.get("when_used") == "json" and _is_pydantics(function):
        return {**rule, "when_used": "always"}
    if getattr(function, "__qualname__", None) == "EncodedBytes.encode":  # As bytes, it would be encoded again.
        return {**rule, "function": lambda content: rule["function"](content).decode()}
    if _is_untyped(part):
        return _UNTYPED_RULE
    return _taking_lists(part)


def _is_untyped(part: Schema) -> bool:
    """Returns whether pydantic would dump a model in this place by the model's own serializer, without our rules."""
    return bool(part.get("serialization", part)["type"] == "any")


def _with_one_call(field: Schema) -> Schema:
    """Moves that rule to the whole of a field such as `list[dict[str, Any]]`, where it is not called for each value."""
    parts = [part for part in schema_parts(field["schema"]) if part != _UNTYPED_RULE]
    untyped = [part for part in parts if part.get("serialization") == _UNTYPED_RULE]
    others = [part for part in parts if part.get("serialization") != _UNTYPED_RULE]
    if untyped and all(part["type"] in _PLAIN_KINDS and "serialization" not in part for part in others):
        return field | {"schema": field["schema"] | {"serialization": _UNTYPED_RULE}}
    return field


def _with_models_dumped(value: object) -> object:
    return _core.snapshot(value, _copier_that_dumps)


_UNTYPED_RULE: Schema = {"type": "function-plain", "function": _with_models_dumped}


@lru_cache(maxsize=512)
def _copier_that_dumps(cls: Any) -> Callable[[Any], tuple[object, list[object]]] | None:
    """Returns the function by which `_core.snapshot` replaces an instance, or `None` if it is left to pydantic."""
    if not is_model(cls):
        return _opened if issubclass(cls, dict) or dataclasses.is_dataclass(cls) else None
    if not getattr(cls, "__pydantic_complete__", True):
        return None
    dump = _dumper_by_schema(cls)
    if _has_json_rule(cls) and may_use_up_iterators(cls):  # The event loop leaves a lazy value to a thread.
        return lambda model: (_core.Lazy(lambda max_bytes: dump(model)), [])
    return lambda model: (_dumped_inside_another(dump, model), [])


def _dumped_inside_another(dump: Callable[[Any], object], model: object) -> object:
    """Dumps a model on the stack of those around it. pydantic sees no cycle that passes through here."""
    around = _open_models.get()
    if id(model) in around:
        raise ValueError(f"a {type(model).__name__} holds itself")
    if len(around) == _MAX_OPEN_MODELS:
        return _core.Lazy(lambda max_bytes: dump(model))  # The encoder goes on from here, and bounds the depth.
    token = _open_models.set((*around, id(model)))
    try:
        return dump(model)
    finally:
        _open_models.reset(token)


def _opened(record: Any) -> tuple[object, list[object]]:
    """Returns a dict's or a dataclass's members as a plain dict, which is then searched for models."""
    if isinstance(record, dict):
        members = dict(record)
    else:
        members = {field.name: getattr(record, field.name) for field in dataclasses.fields(record)}
    return members, [members]


def _printed(value: object) -> object:
    """Returns the value as text, unless it belongs to another member of a union."""
    is_other_member = value is None or isinstance(value, int | float | Collection) or is_model(type(value))
    return value if is_other_member else str(value)


def _has_json_rule(cls: Any) -> bool:
    return any(map(_is_json_rule, schema_parts(cls.__pydantic_core_schema__)))


def _is_pydantics(function: object) -> bool:
    module = getattr(function, "__module__", None) or ""
    return module.partition(".")[0] == "pydantic"


def _is_json_rule(part: dict[str, Any]) -> bool:
    """Returns whether the author says here how a value looks in JSON. Rules of pydantic's own do not count."""
    config = part.get("config", {})
    if any(key.startswith("ser_json_") for key in config) or config.get("json_encoders"):
        return True
    looks_at_mode = part.get("when_used") in ("json", "json-unless-none") or part.get("info_arg") is True
    return looks_at_mode and "function" in part and not _is_pydantics(part["function"])


def _json_values_of(serializer: Any, model: object) -> object:
    """Dumps a model as pydantic's JSON values. What has none, such as a file or a table, goes past it as a mark."""
    passed: dict[str, object] = {}

    def mark(value: object) -> str:
        key = os.urandom(16).hex()
        passed[key] = value
        return key

    def restored(value: object) -> object:
        if isinstance(value, dict):
            return {key: restored(member) for key, member in value.items()}
        if isinstance(value, list):
            return [restored(item) for item in value]
        return passed.get(value, value) if isinstance(value, str) else value

    try:
        values = serializer.to_python(model, mode="json", fallback=mark)
    except ValueError as error:
        raise _tool_error_behind(error) or error from None
    return restored(values) if passed else values


def _tool_error_behind(error: BaseException | None) -> ToolError | None:
    """Finds the `ToolError` that pydantic has wrapped in errors of its own."""
    while error is not None and not isinstance(error, ToolError):
        error = error.__cause__
    return error
