"""Forms, by the platform's own rules. Every call here goes through the Hub's check of values."""

import json
from datetime import date
from decimal import Decimal
from typing import Annotated, Any, Literal

import numpy as np
import pandas as pd
import pytest
from pydantic import BaseModel, Field, SecretStr
from support.calls import failure, form_of, plugin_with, received
from support.processes import atomemo, write

from atomemo import Choice, File, Form, Locator, Page
from atomemo.testing import LocalHub


class Address(BaseModel):
    city: str
    country: str = "NO"


class Paging(BaseModel):
    size: int = Field(10, alias="page-size")
    extra: Any = None
    tags: dict = {}


async def strictly(function, /, **parameters):
    async with LocalHub(plugin_with(function), strict=True) as hub:
        return await hub.invoke("the_tool", parameters)


@pytest.mark.parametrize(
    ("hint", "sent", "expected"),
    [
        (pd.DataFrame, [{"a": 1}], [{"a": 1}]),
        (list[dict], [{"a": 1}], [{"a": 1}]),
        (np.ndarray, "[[1, 2]]", [[1, 2]]),
        (list, '[1, "a"]', [1, "a"]),
        (tuple[int, str], '[1, "a"]', [1, "a"]),
        (dict, '{"a": "5"}', {"a": "5"}),
        (Any, "plain words", "plain words"),
        (Any, '{"a": "5"}', {"a": "5"}),
        (Any, '"5"', "5"),
        (Any, "5", 5),
        (str | list[str], "5", "5"),
        (str | list[str], '["a"]', ["a"]),
        (int | float, 5, 5),
        (Literal["auto", 1, 2], "1", 1),
        (Literal["auto", 1, 2], "auto", "auto"),
        (date | None, "", None),
        (Decimal | None, "", None),
        (str | None, "", ""),
        (Address | None, {"city": None, "country": None}, None),
        (Address | None, {"city": "Oslo"}, {"city": "Oslo", "country": "NO"}),
        (Paging, {"page_size": 3, "extra": "[1]", "tags": "{}"}, {"size": 3, "extra": [1], "tags": {}}),
    ],
)
async def test_a_value_passes_its_form_and_arrives(hint, sent, expected):
    async def tool(value: hint):
        return value

    assert await strictly(tool, value=sent) == expected


@pytest.mark.parametrize("hint", [int | None, Literal["a", "b"] | None, File | None, bool | None])
async def test_an_empty_string_is_null_for_an_optional_field(hint):
    assert await received(hint, "") is None


async def test_a_half_filled_optional_section_is_refused():
    assert "value.city: is required" in (await failure(received(Address | None, {"country": "SE"}))).message


@pytest.mark.parametrize(
    ("parameters", "problem"),
    [
        ({"count": "5"}, "count: expected the type integer, got a string"),
        ({"count": 5.0}, "count: expected the type integer, got a number"),
        ({"count": 11}, "count: is over its maximum of 10"),
        ({}, "count: is required"),
        ({"count": 1, "record": {}}, "record: expected JSON text, got an object"),
        ({"count": 1, "names": '["a"]'}, "names: expected the type array"),
        ({"count": 1, "nmes": []}, 'nmes: is not in the form. Did you mean "names"?'),
        ({"count": 1, "file": {"filename": "a"}}, "file: expected the type file_ref"),
    ],
)
async def test_the_strict_hub_converts_nothing(parameters, problem):
    async def tool(
        count: Annotated[int, Field(le=10)],
        record: dict | None = None,
        names: list[str] | None = None,
        file: File | None = None,
    ):
        raise AssertionError("called")

    error = await failure(strictly(tool, **parameters))
    assert (error.code, problem in error.message) == ("sdk:invalid_parameter", True), error.message


async def test_defaults_are_under_the_forms_names_or_left_out():
    async def tool(
        paging: Paging = Paging(**{"page-size": 7}, extra=[1]),  # noqa: B008
        low: Annotated[int, Field(ge=1)] = 0,
        open_bound: Annotated[float, Field(gt=0)] = 0,
        odd: int = "auto",
        key: SecretStr = SecretStr("hidden"),  # noqa: B008
    ):
        return [paging.size, paging.extra, low, open_bound, odd]

    form = form_of(tool)
    assert form.pop("paging")["default"] == {"page_size": 7, "extra": "[1]", "tags": "{}"}
    assert [name for name, each in form.items() if "default" in each] == []
    assert await strictly(tool) == [7, [1], 0, 0, "auto"]


def test_nested_fields_take_expressions_and_the_timeout_is_not_published():
    async def tool(addresses: list[Address]): ...

    (definition,) = plugin_with(tool, timeout=30).registry.serialize()["plugin"]["tools"]
    assert definition["parameters"][0]["items"]["properties"][0]["ui"]["support_expression"] is True
    assert "timeout" not in definition


async def test_a_required_parameter_is_none_while_it_is_hidden(caplog):
    async def tool(body: Annotated[str, Form(show={"mode": {"$in": ["long"]}})], mode: str = "short"):
        return body

    assert await strictly(tool) is None
    assert 'may hide "body"' in caplog.text
    assert "body: is required" in (await failure(strictly(tool, mode="long"))).message
    assert await strictly(tool, mode="long", body="text") == "text"


@pytest.mark.parametrize(
    ("hint", "marker", "kept", "warning"),
    [
        (list[Address], Form(add_label="Add"), {"add_label": {"en_US": "Add"}}, None),
        (str, Form(component="textarea", min_height="80px"), {"min_height": 80}, None),
        (str, Form(component="select", options=["a"]), {"options": [{"label": {"en_US": "a"}, "value": "a"}]}, None),
        (Any, Form(component="textarea", hint="JSON"), {"hint": {"en_US": "JSON"}}, None),
        (Any, Form(component="json-schema-editor"), {}, None),
        (str, Form(component="textarea", min_height="5em"), {}, '"min_height" must be a number'),
        (str, Form(lable="A"), {}, 'Did you mean "label"?'),
        (str, Form(show={"stlye": "a"}), {}, 'Did you mean "style"?'),
    ],
)
def test_ui_keys_are_mended_or_left_out_with_a_warning(hint, marker, kept, warning, caplog):
    async def tool(style: str, value: Annotated[hint, marker] = None): ...

    ui = form_of(tool)["value"]["ui"]
    assert {key: ui[key] for key in ui.keys() - {"component", "support_expression"}} == kept
    assert warning in caplog.text if warning else not caplog.text


def test_an_unhinted_ctx_earns_a_warning(caplog):
    form_of(lambda ctx: None)
    assert "Context" in caplog.text


async def test_a_pickers_method_gets_a_legal_name():
    def _private():
        return Page([Choice("A", "a")])

    async def tool(one: Annotated[str, Locator(_private)], two: Annotated[str, Locator(lambda: Page([]))]): ...

    methods = [each["modes"][0]["search_list_method"] for each in form_of(tool).values()]
    assert methods == ["private", "lambda"]
    async with LocalHub(plugin_with(tool)) as hub:
        for method in ("private", "_private"):
            assert (await hub.locator_list("the_tool", method))["results"] == [{"label": "A", "value": "a"}]


def test_a_skill_tells_an_agent_the_input_and_the_output():
    class Rank(BaseModel):
        city: str = Field(description="Its name.")
        since: date | None

    async def tool(address: Address, limit: int = 5) -> list[Rank]:
        """Rank cities.

        Args:
            limit: How many to keep.

        Returns:
            The best first.

        Raises:
            ToolError: If there is none.

        Examples:
            limit=3 gives three.
        """

    skill = plugin_with(tool).registry.resolve("tool", "the_tool")["skill"]
    for line in [
        "Rank cities.",
        "  - `city` (string, required)",
        "- `limit` (integer, default 5): How many to keep.",
        "The best first.",
        "- `city` (string): Its name.",
        "- `since` (date or null)",
        "- ToolError: If there is none.",
        "limit=3 gives three.",
    ]:
        assert line in skill.splitlines()
    assert plugin_with(tool, skill="Mine").registry.resolve("tool", "the_tool")["skill"] == "Mine"


def test_the_command_line_sends_what_the_form_would_and_loads_the_env_file(monkeypatch):
    monkeypatch.setenv("SET_ALREADY", "outside")
    write(".env", "HOST=db\nMY_URL=pg://${HOST}/x\nLITERAL='${HOST}'\nSET_ALREADY=inside\n")
    write(
        "main.py",
        """
import os
from atomemo import Context, Plugin
plugin = Plugin("test-plugin")
@plugin.tool
def show_call(ctx: Context, count: int, record: dict, anything, names: str | list[str]):
    return [ctx.message["parameters"], anything, *map(os.getenv, ["MY_URL", "LITERAL", "SET_ALREADY"])]
""",
    )
    done = atomemo("call", "main.py", "show_call", "count=5", 'record={"a":1}', "names=7", "--json", '{"anything":"5"}')
    sent = {"count": 5, "record": '{"a":1}', "anything": '"5"', "names": '"7"'}
    assert json.loads(done.stdout) == [sent, "5", "pg://db/x", "${HOST}", "outside"]
