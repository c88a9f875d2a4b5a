"""Checking the typed tables of a result, wherever its output schema has one."""

import dataclasses
from collections.abc import Mapping
from typing import Any

from ..._base.errors import BadParts, ToolError, describe
from ..._values import models
from ..._values.results import convert
from ..._values.rows import as_rows
from ..._values.table_link import CheckedTable
from .output_schema import Schema, TableSchema


def has_typed_table(schema: Schema) -> bool:
    inner = [schema.get("items"), schema.get("additionalProperties"), *schema.get("anyOf", ())]
    inner += schema.get("properties", {}).values()
    return isinstance(schema, TableSchema) or any(has_typed_table(each) for each in inner if each)


def with_tables_checked(schema: Schema, value: Any, path: str = "result") -> Any:
    """Returns the result, with each typed table converted. Raises `sdk:invalid_return`."""
    if not has_typed_table(schema):
        return value
    if isinstance(schema, TableSchema):
        return _checked(schema, value, path)
    if "anyOf" in schema:
        members = [each for each in schema["anyOf"] if each.get("type") != "null"]
        return with_tables_checked(members[0], value, path) if len(members) == 1 and value is not None else value
    if "items" in schema and isinstance(value, list | tuple):
        return [with_tables_checked(schema["items"], item, f"{path}[{index}]") for index, item in enumerate(value)]
    fields = _fields_of(value)
    if fields is None:
        return value
    others = schema.get("additionalProperties", {})
    properties = schema.get("properties", {})
    return {
        key: with_tables_checked(properties.get(key, others), item, f"{path}.{key}") for key, item in fields.items()
    }


def _fields_of(value: Any) -> Mapping[Any, Any] | None:
    if models.is_model(type(value)):
        value = convert(value)
    elif dataclasses.is_dataclass(value):
        value = {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
    elif isinstance(value, tuple) and hasattr(value, "_asdict"):
        value = value._asdict()
    return value if isinstance(value, Mapping) else None


def _checked(schema: TableSchema, table: object, path: str) -> object:
    try:
        rows = schema.typer.apply(as_rows(table, convert), is_lax=True)
        return CheckedTable(rows, table, {field.name for field in schema.typer.fields})
    except BadParts as error:
        lines = "".join(f"\n{place}: {problem}" for place, problem in error.problems_at(path))
    except ValueError as error:
        lines = f"\n{path}: {describe(error)}"
    raise ToolError(f"The result does not fit its Rows:{lines}", "sdk:invalid_return")
