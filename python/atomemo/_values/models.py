"""pydantic's models and dataclasses as results.

They are dumped to Python values, so that a date, a `Decimal` or a file in one is encoded as it is anywhere else. A
class whose author has said how it looks in JSON is dumped as pydantic's own JSON.
"""

import os
import sys
from collections.abc import Callable
from functools import partial
from typing import Any

from .core_schemas import schema_parts


def is_model(cls: type) -> bool:
    return hasattr(cls, "__pydantic_fields__")


def python_values_of(model: Any) -> object:
    return model.model_dump() if hasattr(model, "model_dump") else model.__pydantic_serializer__.to_python(model)


def input_values_of(model: Any) -> object:
    """The fields under the keys by which they are validated."""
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
    if has_own_dump(cls) or not getattr(cls, "__pydantic_complete__", True):
        return python_values_of
    if any(map(_is_json_rule, schema_parts(cls.__pydantic_core_schema__))):
        return partial(_json_values_of, cls.__pydantic_serializer__)
    to_python: Callable[[Any], object] = cls.__pydantic_serializer__.to_python
    return to_python


def _is_json_rule(part: dict[str, Any]) -> bool:
    """pydantic's own types have such rules too, and the encoder agrees with those."""
    config = part.get("config", {})
    if any(key.startswith("ser_json_") for key in config) or config.get("json_encoders"):
        return True
    module = getattr(part.get("function"), "__module__", None) or ""
    looks_at_mode = part.get("when_used") in ("json", "json-unless-none") or part.get("info_arg") is True
    return looks_at_mode and "function" in part and module.partition(".")[0] != "pydantic"


def _json_values_of(serializer: Any, model: object) -> object:
    """What pydantic has no JSON for, such as a file or a table, goes past it as a mark."""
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
