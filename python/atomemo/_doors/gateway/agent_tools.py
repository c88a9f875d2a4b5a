"""A tool as MCP lists it, and the warnings about what a model provider would refuse in it."""

import re
from collections.abc import Iterator
from typing import Any

from ..._features.forms.properties import has_type
from ..._features.forms.schema_walk import rewritten
from ..._features.outputs.output_schema import Schema
from ..._features.tools import Tool
from .agent_jobs import admitting_a_job
from .agent_schema import AS_WRITTEN, agent_schema
from .schemas import input_schema, result_schema

MAX_NAME_CHARACTERS = 64
_PARAMETER_NAME = re.compile(rf"[A-Za-z0-9_.-]{{1,{MAX_NAME_CHARACTERS}}}")
_REFUSAL = "a model provider would refuse an agent's whole request"


def needs_model_picker(tool: Tool) -> bool:
    return any(has_type(item, ["llm_config"]) for item in tool.reader.properties.values())


def is_wrapped(result: Schema) -> bool:
    """Whether a result goes into `{"result": ...}`. Before 2026 a structured result had to be an object."""
    return bool(result) and result.get("type") != "object"


def listing_of(tool: Tool, *, takes_paths: bool) -> dict[str, Any]:
    """Describe a tool for `tools/list`."""
    title = tool.definition["display_name"]["en_US"]
    listing = {
        "name": tool.name,
        "title": title,
        "description": "\n\n".join(filter(None, [tool.definition["description"]["en_US"], tool.usage])),
        "inputSchema": agent_schema(input_schema(tool, takes_paths=takes_paths)),
        "annotations": {
            "title": title,
            "readOnlyHint": tool.traits.read_only,
            "destructiveHint": not tool.traits.read_only,
            "idempotentHint": tool.traits.idempotent or tool.traits.read_only,
        },
    }
    if output := output_schema_of(tool):
        listing["outputSchema"] = admitting_a_job(output) if tool.traits.job else output
    return listing


def output_schema_of(tool: Tool) -> Schema:
    """The schema of the structured content that has the tool's own result."""
    result: Schema = rewritten(result_schema(tool, for_agents=True), _with_format_in_words)
    if is_wrapped(result):
        return {"type": "object", "properties": {"result": result}, "required": ["result"]}
    if "additionalProperties" in result:
        return result | {"properties": {"_shortened": {"type": "string"}}}
    return result


def _with_format_in_words(schema: Schema) -> Schema:
    """Move `format` into the description, since some clients raise on, say, a Timestamp for a `date`."""
    if "format" not in schema:
        return schema
    rest = {keyword: value for keyword, value in schema.items() if keyword != "format"}
    return rest | {"description": f"{schema.get('description', '')} Its format is {schema['format']}.".strip()}


def warnings_about(tool: Tool) -> Iterator[str]:
    """Say what keeps agents from using a tool, each with its remedy."""
    if needs_model_picker(tool):
        yield f"{tool.name} needs the Hub's model picker, so MCP clients are not offered it."
        return
    if len(tool.name) > MAX_NAME_CHARACTERS:
        yield f"The name {tool.name} has over {MAX_NAME_CHARACTERS} characters, so {_REFUSAL}. Give it a shorter name=."
    parameters = input_schema(tool)
    for key in parameters["properties"]:
        if not _PARAMETER_NAME.fullmatch(key):
            remedy = 'Rename it, or give it Field(alias="..."), with at most 64 ASCII letters, digits and underscores.'
            yield f"{tool.name} has a parameter called {key!r}, so {_REFUSAL}. {remedy}"
    is_as_written = parameters.get("$schema") == AS_WRITTEN
    for keyword in ("anyOf", "oneOf"):
        if keyword in parameters:
            effect = _REFUSAL if is_as_written else "agents are told of the alternatives in words only"
            remedy = "Put the alternatives inside one parameter, or make a tool of each."
            yield f"The schema of {tool.name} has {keyword} at its root, so {effect}. {remedy}"
    if is_as_written and "allOf" in parameters:
        yield f'The schema of {tool.name} has allOf at its root, so {_REFUSAL}. Without "$schema", it is merged.'
