"""What model providers take, judged by their own packages' converters and their published rules. All is offline."""

import copy
import os

os.environ |= {"OPENAI_AGENTS_DISABLE_TRACING": "1", "LANGSMITH_TRACING": "false", "LANGCHAIN_TRACING_V2": "false"}

import jsonschema
from agents.mcp import MCPServerStdio, MCPUtil
from agents.strict_schema import ensure_strict_json_schema
from google.genai._mcp_utils import mcp_to_gemini_tool
from langchain_core.tools import StructuredTool
from langchain_core.utils.function_calling import convert_to_openai_tool
from mcp.types import Tool

KEYWORDS = {
    *("type", "anyOf", "description", "default", "enum", "properties", "required", "items"),
    *("minimum", "maximum", "minLength", "maxLength", "minItems", "maxItems"),
}
TYPES = ("string", "integer", "number", "boolean", "array", "object")


def check_subset(schema):
    assert schema.keys() <= KEYWORDS
    assert ("anyOf" in schema) != (schema.get("type") in TYPES)
    assert ("items" in schema) == (schema.get("type") == "array")
    assert all(isinstance(choice, str) and choice for choice in schema.get("enum", ()))
    assert set(schema.get("required", ())) <= schema.get("properties", {}).keys()
    items = [schema["items"]] if "items" in schema else []
    for inner in [*schema.get("anyOf", ()), *schema.get("properties", {}).values(), *items]:
        check_subset(inner)


def check_gemini(schema):
    """Its converter lets through what the service then refuses."""
    assert schema.type or schema.any_of
    assert (schema.items is not None) == (schema.type == "ARRAY")
    for inner in [*(schema.any_of or ()), *(schema.properties or {}).values(), *filter(None, [schema.items])]:
        check_gemini(inner)


def check_listing(listing):
    """`listing` is one tool of `tools/list`."""
    schema = listing["inputSchema"]
    tool = Tool.model_validate(copy.deepcopy(listing))

    (declaration,) = mcp_to_gemini_tool(tool).function_declarations
    check_gemini(declaration.parameters)
    assert list(declaration.parameters.properties or ()) == list(schema["properties"])

    never_started = MCPServerStdio({"command": "unused"})
    for is_strict in (False, True):
        converted = MCPUtil.to_function_tool(tool, never_started, convert_schemas_to_strict=is_strict)
        assert list(converted.params_json_schema["properties"]) == list(schema["properties"])
    ensure_strict_json_schema(copy.deepcopy(schema))  # The converter above hides this one's errors.

    chained = StructuredTool(name=tool.name, description=tool.description, args_schema=copy.deepcopy(schema))
    for is_strict in (None, True):
        parameters = convert_to_openai_tool(chained, strict=is_strict)["function"]["parameters"]
        assert list(parameters["properties"]) == list(schema["properties"])

    jsonschema.Draft202012Validator.check_schema(schema)
    assert schema["type"] == "object"
    check_subset(schema)
