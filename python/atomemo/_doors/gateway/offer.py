"""The plugin as the core offers it to callers. `src/gateway/offer.rs` reads this."""

from collections.abc import Mapping, Sequence
from typing import Any

from ... import _core
from ..._features.output_schema import Schema
from ..._features.tools import Tool
from .agent_tools import is_wrapped, listing_of, needs_model_picker
from .schemas import input_schema, result_schema, types_of

_INSTRUCTIONS = "A large result is cut short, and has a link to the whole. A link can be passed on as a file."


def offer_of(
    definition: Mapping[str, Any],
    tools: Sequence[Tool],
    credentials: Mapping[str, Mapping[str, Any]],
    openapi: Schema,
    *,
    takes_paths: bool,
) -> bytes:
    server = {"name": definition["name"], "title": definition["display_name"]["en_US"]}
    listings = [listing_of(tool, takes_paths=takes_paths) for tool in tools if not needs_model_picker(tool)]
    offer = {
        "tools": {tool.name: _offered(tool, credentials) for tool in tools},
        "openapi": _json(openapi),
        "mcp_tools": _json(listings),
        "mcp_server_info": _json(server | {"version": definition["version"]}),
        "instructions": f"{definition['description']['en_US']}\n\n{_INSTRUCTIONS}",
    }
    return _core.encode(offer).json


def _offered(tool: Tool, credentials: Mapping[str, Mapping[str, Any]]) -> dict[str, Any]:
    parameters = input_schema(tool)
    result = result_schema(tool, for_agents=True)
    names = tool.selectors.values()
    return {
        "name": tool.name,
        "credentials": {name: _json(credentials[name]) if name in credentials else None for name in names},
        "fields": {key: _field(schema, parameters) for key, schema in parameters["properties"].items()},
        "is_for_agents": not needs_model_picker(tool),
        "is_idempotent": tool.traits.idempotent,
        "is_read_only": tool.traits.read_only,
        "is_job": tool.traits.job,
        "is_wrapped": is_wrapped(result),
        "result_schema": result,
    }


def _field(schema: Any, root: Schema) -> dict[str, bool]:
    is_list = types_of(schema, root) == {"array"}
    if is_list:
        schema = next((each["items"] for each in [schema, *schema.get("anyOf", ())] if "items" in each), {})
    return {"is_list": is_list, "is_text": types_of(schema, root) == {"string"}}


def _json(value: object) -> str:
    return _core.encode(value).json.decode()
