"""A tool's input and output as plain JSON Schema, for callers who know nothing of the platform's form."""

import json
from collections.abc import Mapping

from ..._features.forms.schema_walk import rewritten
from ..._features.outputs.output_schema import KIND_KEY, Schema
from ..._features.tools import Tool
from ..._tables.settling import OPTIONS

_ROWS: Schema = {"type": "array", "items": {"type": "object"}}
_ADDRESS: Schema = {"type": "string", "format": "uri", "pattern": "^(https?://|data:)"}
_RETURNED_FILE: Schema = {"type": "object", "properties": {"url": {"type": "string"}}, "required": ["url"]}
_READING: Schema = {name: option.schema for name, option in OPTIONS.items()}
_FILE_OF_A_TABLE: Schema = _RETURNED_FILE | {"properties": _RETURNED_FILE["properties"] | _READING}
_PICKERS: dict[str, Schema] = {"resource_locator": {"type": "string"}, "resource_mapper": {"type": "object"}}
LARGE_TABLE: Schema = {
    "title": "LargeTable",  # The core knows it by this.
    "type": "object",
    "properties": {
        "columns": {"type": "array", "items": {"type": "string"}},
        "row_count": {"type": "integer"},
        "rows": {"type": "array", "description": "The first rows."},
        "url": {"type": "string", "description": "All rows, as JSON."},
    },
    "required": ["columns", "row_count", "rows", "url"],
}


def input_schema(tool: Tool, *, takes_paths: bool = False) -> Schema:
    """Return the full schema of a tool's parameters, without the credentials."""
    declared = tool.reader.schema
    properties = {}
    for key, schema in (declared.get("properties") or {}).items():
        described = (tool.reader.properties.get(key, {}).get("ai") or {}).get("llm_description") or {}
        if key not in tool.selectors:
            is_undescribed = isinstance(schema, Mapping) and "description" not in schema and "en_US" in described
            properties[key] = {**schema, "description": described["en_US"]} if is_undescribed else schema
    required = [key for key in declared.get("required") or () if key not in tool.selectors]
    whole = {**declared, "type": "object", "properties": properties, "required": required}
    row_definitions: dict[str, Schema] = {}
    plain: Schema = rewritten(whole, lambda schema: _plain_input(schema, takes_paths, row_definitions))
    plain["$defs"] = plain.get("$defs", {}) | row_definitions
    return {keyword: value for keyword, value in plain.items() if value or keyword not in ("$defs", "required")}


def _plain_input(schema: Schema, takes_paths: bool, row_definitions: dict[str, Schema]) -> Schema:
    kind = schema.get(KIND_KEY)
    if kind == "file_ref":
        as_object = _FILE_OF_A_TABLE if "x-atomemo-table" in schema else _RETURNED_FILE
        ways = [{"type": "string"} if takes_paths else _ADDRESS, as_object]
        says = "A file: its path, " if takes_paths else "A file: "
        says += "an http(s) URL, a data: URI, or a file that a tool returned."
        if "x-atomemo-saved" in schema:
            says = "A saved object: the file that another of these tools returned, or its url."
        if "x-atomemo-table" in schema:
            ways.append(_rows_of(schema, row_definitions))
            says += " Or the table's rows."
        schema = {"anyOf": ways, "description": f"{schema.get('description', '')} {says}".strip()}
    elif kind == "table":
        rows = _rows_of(schema, row_definitions)
        ways = [rows, {"type": "string"} if takes_paths else _ADDRESS, _FILE_OF_A_TABLE]
        says = "A table: its rows, or the url of a table or a file. Give a large table by its url, not its first rows."
        own = {keyword: value for keyword, value in schema.items() if keyword not in ("type", "items")}
        schema = own | {"anyOf": ways, "description": f"{schema.get('description', '')} {says}".strip()}
    elif kind in _PICKERS:
        own = {keyword: value for keyword, value in schema.items() if keyword != "type"}
        schema = (schema.get("x-atomemo-plain") or _PICKERS[kind]) | own
        if schema.get("type") == "string":
            schema.setdefault("minLength", 1)  # An empty id counts as none.
    return _unmarked(schema)


def _rows_of(table: Schema, definitions: dict[str, Schema]) -> Schema:
    """The schema of a table's rows. The types that its `Rows` model names are added to `definitions`."""
    if "x-atomemo-row" not in table:
        return _ROWS
    prefix = f"Row{len(definitions)}."

    def with_prefix(schema: Schema) -> Schema:
        schema = {keyword: value for keyword, value in _unmarked(schema).items() if keyword != "discriminator"}
        return schema | {"$ref": schema["$ref"].replace("$defs/", f"$defs/{prefix}")} if "$ref" in schema else schema

    row = rewritten(json.loads(table["x-atomemo-row"]), with_prefix)
    definitions |= {prefix + name: schema for name, schema in row.pop("$defs", {}).items()}
    return {"type": "array", "items": row}


def _unmarked(schema: Schema) -> Schema:
    return {keyword: value for keyword, value in schema.items() if not keyword.startswith("x-atomemo")}


def result_schema(tool: Tool, *, for_agents: bool = False) -> Schema:
    """Return the schema of a tool's result. For agents, any list of objects may come as a `LargeTable`."""

    def plain(schema: Schema) -> Schema:
        if schema.get(KIND_KEY) == "file":
            properties = schema["properties"] | _RETURNED_FILE["properties"]
            return _unmarked(schema) | {"properties": properties, "required": list(properties)}
        may_hold_rows = schema.get("type") == "array" and schema.get("items", {}).get("type") == "object"
        return {"anyOf": [_unmarked(schema), LARGE_TABLE]} if for_agents and may_hold_rows else _unmarked(schema)

    schema: Schema = rewritten(tool.output_schema, plain)
    return schema
