"""One suite of calls, through the Hub, HTTP and MCP."""

import json

from mcp import Client
from support.served import build

from atomemo import Plugin, ToolError
from atomemo.testing import LocalHub

SHOP = {"api_key": "s3cret-value", "port": 8}
CALLS = [
    ("echo_text", {"text": "é\n", "times": 2}, 200, "é\né\n"),
    ("echo_text", {"text": 5, "times": "x"}, 422, "sdk:invalid_parameter"),
    ("echo_text", {}, 422, "sdk:invalid_parameter"),
    ("move_house", {"to": {"street": "a"}}, 200, {"home": {"street": "a", "floor": 0}}),
    ("many_rows", {"count": 1}, 200, [{"city": "city 0", "day": "2024-01-31"}]),
    ("in_batches", {"number": 2}, 200, 4),
    ("use_shop", {}, 200, ["s3cret-value", 8]),
    ("use_shop", {"leak": True}, 500, "sdk:exception"),
    ("use_pickers", {"sheet": "s1", "row": {"a": 1}}, 200, ["s1", {"a": 1}]),
    ("fail_with", {"kind": "plain"}, 422, "sdk:exception"),
    ("fail_with", {"kind": "own"}, 422, "sdk:exception"),
    ("fail_with", {"kind": "coded"}, 422, "shop:closed"),
    ("fail_with", {"kind": "other"}, 500, "sdk:exception"),
    ("fail_with", {"kind": "result"}, 500, "sdk:invalid_return"),
    ("too_slow", {}, 504, "sdk:timeout"),
]


async def test_results_codes_and_messages_agree(serve, monkeypatch):
    monkeypatch.setenv("ATOMEMO_CREDENTIAL_STORE_API_KEY", SHOP["api_key"])
    monkeypatch.setenv("ATOMEMO_CREDENTIAL_STORE_PORT", "8")
    seen = []
    plugin = build()

    @plugin.middleware
    async def audit(call, proceed):
        seen.append(call.context.message.get("door", "hub"))
        return await proceed(call)

    http = serve(plugin)
    async with LocalHub(plugin) as hub, Client(f"{http.url}/mcp") as agent:
        for tool, parameters, status, expected in CALLS:
            response = http.call(tool, **parameters)
            result = await agent.call_tool(tool, parameters)
            assert (response.status_code, result.is_error) == (status, status != 200), (tool, parameters)
            try:
                assert await hub.invoke(tool, parameters, {"store": SHOP}) == response.json()["data"] == expected
                assert result.structured_content in (expected, {"result": expected})
                assert result.content[0].text == expected or json.loads(result.content[0].text) == expected
            except ToolError as error:
                assert response.json()["error"] == {"code": expected, "name": error.name, "message": error.message}
                without_advice = result.content[0].text.partition("\n\nCorrect that")[0]
                assert without_advice == f"{error.code}: {error.message}"
                assert "s3cret" not in error.message
    assert seen.count("hub") == seen.count("http") == seen.count("mcp") > 0


async def test_only_the_hubs_null_stands_for_a_default_that_its_form_cannot_hold(serve):
    plugin = Plugin("test-plugin")

    @plugin.tool
    async def name_separator(sep: str | None = " "):
        return sep

    assert serve(plugin).call("name_separator", sep=None).json()["data"] is None
    async with LocalHub(plugin) as hub:
        assert await hub.invoke("name_separator", {"sep": None}) == " "
