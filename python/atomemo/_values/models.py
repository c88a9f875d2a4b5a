"""pydantic's models and dataclasses as results.

They are dumped to Python values, so that a date, a `Decimal` or a file in one is encoded as it is anywhere else. A
class whose author has said how it looks in JSON is dumped as pydantic's own JSON.
"""

import os
import sys
from collections.abc import Callable, Collection
from functools import partial
from typing import Any

from .core_schemas import Schema, rewritten, schema_parts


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
    if _has_json_rule(cls):
        return partial(_json_values_of, _serializer_with(cls, _taking_lists))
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
    if not any(map(rule_for, parts)):
        return cls.__pydantic_serializer__
    from .validators import serializer_of  # It imports pydantic, which a plugin without models does not need.

    def with_rule(part: Schema) -> Schema:
        rule = rule_for(part)
        return part if rule is None else part | {"serialization": rule}

    config = next((part.get("config") for part in parts if part.get("cls") is cls), None)
    return serializer_of(rewritten(cls.__pydantic_core_schema__, with_rule), config)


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
    return _taking_lists(part)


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

    values = serializer.to_python(model, mode="json", fallback=mark)
    return restored(values) if passed else values
