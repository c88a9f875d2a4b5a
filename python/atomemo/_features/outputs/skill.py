"""A tool's skill: the Markdown from which an agent learns what the tool takes and gives."""

import json
from collections.abc import Iterator, Sequence
from typing import Any

from ..docstrings import Docstring
from ..forms.properties import Property
from .output_schema import KIND_KEY, Schema

MAX_DEPTH = 3
MAX_LINES = 60
MAX_CHOICES = 12
_PROPERTY_TYPES = {
    "encrypted_string": "secret string",
    "credential_id": "credential",
    "file_ref": "file",
    "resource_locator": "id of a resource",
    "resource_mapper": "object of fields",
    "llm_config": "language model",
    "discriminated_union": "object",
}
_OUTPUT_KINDS = {
    "file": "file",
    "table": "table, as a list of row objects",
    "series": "object of values by label, or a list",
    "float": "number",
    "datetime": "ISO 8601 date and time",
    "time": "ISO 8601 time",
    "duration": "ISO 8601 duration",
    "decimal": "decimal number, as a string",
}


def write_skill(name: str, docstring: Docstring, marked: Sequence[Property], output: Schema) -> str:
    inputs = _at_most(list(_input_lines(marked, depth=0))) or ["None."]
    sections = [f"# {name}", docstring.description, "## Input", "\n".join(inputs)]
    sections += ["## Output", docstring.returns, _summary_of(output) if output or not docstring.returns else None]
    sections.append("\n".join(_at_most(list(_output_lines(output, depth=0)))))
    if docstring.raises:
        sections += ["## Errors", "\n".join(f"- {each}" for each in docstring.raises)]
    if docstring.examples:
        sections += ["## Examples", *(f"```\n{example}\n```" for example in docstring.examples)]
    return "\n\n".join(filter(None, sections)) + "\n"


def usage_of(own_skill: object, docstring: Docstring) -> str:
    """Return what the author says of a tool besides its description and parameters, for an agent over MCP."""
    if isinstance(own_skill, str):
        return own_skill.strip()
    sections = [f"Returns: {docstring.returns}"] if docstring.returns else []
    sections += [f"Fails with {error}" for error in docstring.raises]
    sections += [f"Example:\n{example}" for example in docstring.examples]
    return "\n\n".join(sections)


def _at_most(lines: list[str]) -> list[str]:
    return lines if len(lines) <= MAX_LINES else [*lines[:MAX_LINES], f"- and {len(lines) - MAX_LINES} more"]


def _line(depth: int, name: str, facts: Sequence[str], description: str | None) -> str:
    said = f": {' '.join(description.split())}" if description else ""
    return f"{'  ' * depth}- `{name}` ({', '.join(facts)}){said}"


def _input_lines(properties: Sequence[Property], depth: int) -> Iterator[str]:
    for item in properties if depth < MAX_DEPTH else ():
        facts = [_input_type(item), *(["required"] if item.get("required") else [])]
        facts += [f"{key} {_as_json(item[key])}" for key in ("minimum", "maximum", "default") if key in item]
        description = item.get("ai", {}).get("llm_description", {}).get("en_US")
        yield _line(depth, item["name"], facts, description)
        inner = item.get("items", item)
        yield from _input_lines(inner.get("properties") or inner.get("any_of") or (), depth + 1)


def _input_type(item: Property) -> str:
    if "enum" in item or "constant" in item:
        return _choices(item.get("enum") or [item["constant"]])
    if item["type"] == "array":
        return f"list of {_input_type(item['items'])}"
    if "x-atomemo-text" in item or "decoder" in item:
        return "JSON text"
    return _PROPERTY_TYPES.get(item["type"], str(item["type"]))


def _summary_of(output: Schema) -> str:
    return f"Type: {_output_type(output)}." if output else "A JSON value."


def _output_lines(schema: Schema, depth: int) -> Iterator[str]:
    if depth == MAX_DEPTH or schema.get(KIND_KEY) == "file":
        return
    for inner in [schema.get("items"), schema.get("additionalProperties"), *schema.get("anyOf", ())]:
        yield from _output_lines(inner, depth) if inner else ()
    for name, field in schema.get("properties", {}).items():
        yield _line(depth, name, [_output_type(field)], field.get("description"))
        yield from _output_lines(field, depth + 1)


def _output_type(schema: Schema) -> str:
    if KIND_KEY in schema:
        return _OUTPUT_KINDS[schema[KIND_KEY]]
    if "enum" in schema:
        return _choices(schema["enum"])
    if "anyOf" in schema:
        return " or ".join(dict.fromkeys(map(_output_type, schema["anyOf"])))
    if schema.get("type") == "array":
        return f"list of {_output_type(schema['items'])}" if "items" in schema else "list"
    if "additionalProperties" in schema:
        return f"object of {_output_type(schema['additionalProperties'])}"
    return str(schema.get("format") or schema.get("type") or "any value")


def _choices(choices: Sequence[Any]) -> str:
    listed = " | ".join(map(_as_json, choices[:MAX_CHOICES]))
    return f"{listed} | …" if len(choices) > MAX_CHOICES else listed


def _as_json(value: object) -> str:
    text = json.dumps(value, ensure_ascii=False)
    return text if len(text) <= 60 else f"{text[:59]}…"
