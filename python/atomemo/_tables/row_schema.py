"""The JSON Schema of one row of a typed table, for callers over HTTP and MCP."""

import json
from typing import Any

import pydantic
from pydantic.json_schema import GenerateJsonSchema

from .fields import pydantic_model_of


class _Lenient(GenerateJsonSchema):
    """Leaves open a column that JSON Schema cannot describe."""

    ignored_warning_kinds = {"skipped-choice", "non-serializable-default"}  # noqa: RUF012

    def handle_invalid_for_json_schema(self, schema: Any, error_info: str) -> dict[str, Any]:
        return {}

    def field_title_should_be_set(self, schema: Any) -> bool:
        return False

    def sort(self, value: Any, parent_key: str | None = None) -> Any:
        return value


def row_schema_text(model: type) -> str:
    """Return the schema as JSON text, which keeps its references apart from those of the form around it."""
    try:
        return json.dumps(pydantic.TypeAdapter(pydantic_model_of(model)).json_schema(schema_generator=_Lenient))
    except Exception:  # A model's own hook or example may have no JSON form, and its rows are checked all the same.
        return '{"type": "object"}'
