"""What MCP lists for the sake of tools with `job=True`. `src/mcp/jobs` answers it."""

from collections.abc import Iterable
from typing import Any

from ..._base.errors import ConfigError
from ..._features.outputs.output_schema import Schema

_STATE: Schema = {
    "title": "JobState",
    "type": "object",
    "properties": {
        "job": {
            "type": "object",
            "properties": {
                "id": {"type": "string"},
                "tool": {"type": "string"},
                "status": {"type": "string", "enum": ["queued", "running", "succeeded", "failed", "cancelled"]},
                "progress": {"anyOf": [{"type": "object"}, {"type": "null"}]},
            },
            "required": ["id", "tool", "status", "progress"],
        },
        "message": {"type": "string", "description": "What to do next."},
    },
    "required": ["job", "message"],
}
_TAKES_AN_ID: Schema = {
    "type": "object",
    "properties": {"id": {"type": "string", "description": "The job's id, from the result of the tool that began it."}},
    "required": ["id"],
}


def admitting_a_job(output: Schema) -> Schema:
    """Widen an output schema, since a client refuses a result that does not fit it."""
    return {"type": "object", "anyOf": [output, _STATE]}


def job_listings(tool_names: Iterable[str]) -> list[dict[str, Any]]:
    """Describe `wait_for_job` and `cancel_job`, which go beside the tools that have these names."""
    waiting = "Wait for a job and return its result. If it says that the job has not ended yet, call it again."
    listings = [
        _listing("wait_for_job", "Wait for a job", waiting, is_read_only=True),
        _listing("cancel_job", "Cancel a job", "Stop a job that has not ended.", is_read_only=False)
        | {"outputSchema": _STATE},
    ]
    for name in {listing["name"] for listing in listings}.intersection(tool_names):
        raise ConfigError(f"A plugin with a job=True tool gets the MCP tool {name}. Give your own another name=.")
    return listings


def _listing(name: str, title: str, description: str, *, is_read_only: bool) -> dict[str, Any]:
    hints = {"readOnlyHint": is_read_only, "destructiveHint": not is_read_only, "idempotentHint": True}
    return {
        "name": name,
        "title": title,
        "description": description,
        "inputSchema": _TAKES_AN_ID,
        "annotations": {"title": title} | hints,
    }
