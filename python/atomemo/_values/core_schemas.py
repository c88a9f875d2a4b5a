"""The one walk over pydantic's core schemas, for parameters and for results."""

from collections.abc import Callable
from typing import Any

Schema = dict[str, Any]

# In a schema, these keys hold the author's values. In a table of fields, they are names like any other.
_VALUE_KEYS = ("default", "metadata", "expected", "members", "config", "custom_error_context")


def rewritten(schema: Any, change: Callable[[Schema], Any]) -> Any:
    """Returns a copy, with `change` applied to each schema in it, the inner ones first."""
    if type(schema) in (list, tuple):  # A union's choice may be a pair of a schema and its label.
        return type(schema)(rewritten(member, change) for member in schema)
    if not isinstance(schema, dict):
        return schema
    if not isinstance(schema.get("type"), str):  # A table of fields, or of a tagged union's choices.
        return {name: rewritten(member, change) for name, member in schema.items()}
    return change({key: held if key in _VALUE_KEYS else rewritten(held, change) for key, held in schema.items()})


def schema_parts(schema: object) -> list[Schema]:
    """Returns every schema in `schema`, itself included."""
    parts: list[Schema] = []

    def collect(part: Schema) -> Schema:
        parts.append(part)
        return part

    rewritten(schema, collect)
    return parts
