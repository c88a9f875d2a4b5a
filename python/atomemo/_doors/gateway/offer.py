"""The plugin as the core offers it to callers. `src/gateway/offer.rs` reads this."""

from collections.abc import Mapping, Sequence
from typing import Any

from ... import _core
from ..._features.outputs.output_schema import Schema
from ..._features.tools import Tool
from .agent_jobs import job_listings
from .agent_tools import is_wrapped, listing_of, needs_model_picker, output_schema_of
from .form_fields import form_fields
from .schemas import input_schema, result_schema

_INSTRUCTIONS = "A large result is cut short, and has a link to the whole. A link can be passed on as a file."


def offer_of(
    definition: Mapping[str, Any],
    tools: Sequence[Tool],
    credentials: Mapping[str, Mapping[str, Any]],
    openapi: Schema,
    *,
    takes_paths: bool,
    has_all_tools: bool,
    mcp_wait_seconds: int | None,
) -> bytes:
    server = {"name": definition["name"], "title": definition["display_name"]["en_US"]}
    listings = {tool.name: listing_of(tool, takes_paths=takes_paths) for tool in tools}
    for_agents = [tool for tool in tools if not needs_model_picker(tool)]
    has_job_tools = any(tool.traits.job for tool in for_agents)
    about_jobs = job_listings(listings) if has_job_tools else []
    mcp_tools = [listings[tool.name] for tool in for_agents] + (about_jobs if mcp_wait_seconds is not None else [])
    offer = {
        "tools": {tool.name: _offered(tool, listings[tool.name], credentials) for tool in tools},
        "openapi": _json(openapi),
        "mcp_tools": _json(mcp_tools),
        "mcp_server_info": _json(server | {"version": definition["version"]}),
        "instructions": f"{definition['description']['en_US']}\n\n{_INSTRUCTIONS}",
        "has_all_tools": has_all_tools,
        "has_job_tools": has_job_tools,
        "mcp_wait_seconds": mcp_wait_seconds,
    }
    return _core.encode(offer).json


def _offered(tool: Tool, listing: Mapping[str, Any], credentials: Mapping[str, Mapping[str, Any]]) -> dict[str, Any]:
    result = result_schema(tool, for_agents=True)
    names = tool.selectors.values()
    return {
        "name": tool.name,
        "credentials": {name: _json(credentials[name]) if name in credentials else None for name in names},
        "fields": form_fields(tool, input_schema(tool)),
        "parameters": _parameters(tool, listing["inputSchema"]),
        "is_for_agents": not needs_model_picker(tool),
        "is_idempotent": tool.traits.idempotent,
        "is_read_only": tool.traits.read_only,
        "is_job": tool.traits.job,
        "is_wrapped": is_wrapped(result),
        "result_schema": result,
        "output_schema": output_schema_of(tool) or None,
    }


def _parameters(tool: Tool, for_agents: Schema) -> list[dict[str, Any]]:
    """Describe a tool's parameters to the core. `for_agents` is the input schema that agents get."""
    return [
        {
            "name": key,
            "form_name": item["name"],
            "is_required": key in for_agents.get("required", ()),
            "schema": _json(for_agents["properties"].get(key, {})),
        }
        for key, item in tool.reader.properties.items()
        if key not in tool.selectors
    ]


def _json(value: object) -> str:
    return _core.encode(value).json.decode()
