"""The protocol's official suite. It calls tools by fixed names."""

import asyncio
import io
import json
import wave
from pathlib import Path

import pytest
from PIL import Image
from support.node import node

from atomemo import Context, File, Plugin, ToolError

CALLS = ("simple-text", "image", "audio", "embedded-resource", "mixed-content", "error", "with-progress")
FOR_BOTH = [
    *(f"tools-call-{name}" for name in CALLS),
    *("tools-list", "json-schema-2020-12", "server-sse-multiple-streams", "dns-rebinding-protection"),
    "resources-list",
]
SCENARIOS = {
    "2025-11-25": [*FOR_BOTH, "server-initialize", "server-session-lifecycle", "ping"],
    "2026-07-28": [*FOR_BOTH, "server-stateless", "http-header-validation", "caching"],
}
# These checks are of prompts, and of a tool that asks the client for something.
NOT_OF_TOOLS = (
    "sep-2549-prompts-list-caching-hints",
    "sep-2575-server-rejects-undeclared-capability",
    "sep-2575-missing-capability-http-400",
)

plugin = Plugin("conformance")
tool = plugin.tool


@tool(name="test_logging_tool")
@tool(name="test_streaming_elicitation")
@tool(name="test_simple_text")
def simple_text() -> str:
    return "This is a simple text response for testing."


@tool(name="test_image_content")
def image_content():
    return Image.new("RGB", (1, 1))


@tool(name="test_audio_content")
def audio_content():
    content = io.BytesIO()
    with wave.open(content, "wb") as sound:
        sound.setparams((1, 1, 8000, 0, "NONE", ""))
    return File.from_bytes(content.getvalue(), "a.wav", "audio/wav")


@tool(name="test_embedded_resource")
def embedded_resource():
    return File.from_bytes(b"text", "a.txt")


@tool(name="test_multiple_content_types")
def multiple_content_types():
    return [image_content(), embedded_resource()]


@tool(name="test_error_handling")
def error_handling():
    raise ToolError("It failed.")


@tool(name="test_tool_with_progress")
async def with_progress(ctx: Context):
    for done in (0, 50, 100):
        ctx.progress(done, 100)
        await asyncio.sleep(0.05)


plugin.add_tool(
    name="json_schema_2020_12_tool",
    parameters={
        "$schema": "https://json-schema.org/draft/2020-12/schema",
        "type": "object",
        "$defs": {"address": {"$anchor": "addressDef", "type": "object", "properties": {"city": {"type": "string"}}}},
        "properties": {
            "address": {"$ref": "#/$defs/address"},
            "phone": {"type": "string"},
            "email": {"type": "string"},
        },
        "allOf": [{"anyOf": [{"required": ["phone"]}, {"required": ["email"]}]}],
        "if": {"required": ["address"]},
        "then": {"required": ["phone"]},
        "else": {"required": ["email"]},
        "additionalProperties": False,
    },
)


@pytest.mark.parametrize("revision", SCENARIOS)
def test_every_scenario_for_a_server_with_only_tools(serve, revision):
    url = f"{serve(plugin).url}/mcp"
    failures = {}
    for scenario in SCENARIOS[revision]:
        suite = "node_modules/@modelcontextprotocol/conformance/dist/index.js"
        options = ["--scenario", scenario, "--spec-version", revision, "--output-dir", Path(scenario).resolve()]
        node(suite, "server", "--url", url, *options)
        (report,) = Path(scenario).glob("*/checks.json")
        checks = json.loads(report.read_text())
        assert checks
        failures |= {each["id"]: each.get("errorMessage") for each in checks if each["status"] == "FAILURE"}
    assert [(name, why) for name, why in failures.items() if name not in NOT_OF_TOOLS] == []
