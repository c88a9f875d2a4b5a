"""Blank choices, nulls and JSON text: the values that the Hub's check changes or refuses."""

import math
from typing import Annotated, Any, Literal

import numpy as np
import pandas as pd
import pytest
from pydantic import Base64Str, BaseModel, Field, SecretStr, create_model
from support.calls import call, failure, form_of, picked, plugin_with, received

from atomemo import File, Form, Locator, Plugin
from atomemo.testing import LocalHub


async def strictly(function, /, **parameters):
    async with LocalHub(plugin_with(function), strict=True) as hub:
        return await hub.invoke("the_tool", parameters)


async def declared_strictly(parameters, values):
    plugin = Plugin("test-plugin")
    plugin.add_tool(name="the_tool", parameters=parameters, invoke=lambda ctx: ctx.parameters)
    async with LocalHub(plugin, strict=True) as hub:
        return await hub.invoke("the_tool", values)


class Source(BaseModel):
    labels: dict = {}


class Event(BaseModel):
    payload: dict
    source: Source = Source(labels={"by": "default"})


class Click(BaseModel):
    kind: Literal["click"]
    payload: dict


class Scroll(BaseModel):
    kind: Literal["scroll"]


@pytest.mark.parametrize(
    ("hint", "row", "added"),
    [
        (list[Event], {"payload": {"a": 1}, "source": {"labels": {"b": 2}}}, {}),
        (list[Event], {"payload": {"a": 1}}, {"source": {"labels": {"by": "default"}}}),
        (list[Click | Scroll], {"kind": "click", "payload": {"a": 1}}, {}),
    ],
)
async def test_a_dict_in_a_lists_items_arrives_as_an_object(hint, row, added):
    async def tool(rows: hint, beside: dict):
        return [rows, beside]

    assert "decoder" not in str(form_of(tool)["rows"])
    assert await strictly(tool, rows=[row], beside='{"c": 3}') == [[row | added], {"c": 3}]


async def test_a_blank_choice_is_an_option_and_in_no_enum():
    async def tool(
        sep: Literal[",", "\t", " "],
        order: Literal["", "asc"] = "asc",
        gaps: list[Literal[" ", "-"]] = [" "],  # noqa: B006
    ):
        return [sep, order, gaps]

    form = form_of(tool)
    assert "enum" not in str(form)
    assert [option["label"]["en_US"] for option in form["sep"]["ui"]["options"]] == [",", "(tab)", "(space)"]
    assert (form["gaps"]["ui"]["component"], form["gaps"]["default"]) == ("multi-select", [" "])
    assert await strictly(tool, sep="\t", order="") == ["\t", "", [" "]]
    assert "sep:" in (await failure(strictly(tool, sep=";"))).message


async def test_the_strict_hub_drops_blanks_from_a_declared_enum_and_default():
    sep = {"name": "sep", "type": "string", "enum": [",", " "]}
    assert "sep: is blank" in (await failure(declared_strictly([sep], {"sep": " "}))).message
    gap = {"name": "gap", "type": "string", "default": " ", "required": True}
    assert "gap: is required" in (await failure(declared_strictly([gap], {}))).message


async def test_an_empty_display_is_no_rule():
    name = {"name": "name", "type": "string", "required": True, "display": {}}
    assert "name: is required" in (await failure(declared_strictly([name], {}))).message


async def test_null_is_the_default_where_the_hub_could_not_apply_it():
    async def tool(
        sep: str | None = " ",
        most: float | None = math.inf,
        limit: Annotated[int | None, Form(show={"sep": ","})] = 10,
        low: Annotated[int | None, Field(ge=1)] = 0,
        made: list[str] | None = Field(default_factory=lambda: ["a"]),  # noqa: B008
        sheet: Annotated[str | None, Locator()] = "first",
    ):
        return [sep, str(most), limit, low, made, sheet]

    assert await strictly(tool, sheet=picked(None)) == [" ", "inf", 10, 0, ["a"], "first"]


async def test_null_stays_none_where_the_hub_could_have_applied_the_default():
    async def tool(limit: int | None = 10):
        return limit

    assert await call(tool, limit=None) is None


async def test_a_declared_tool_keeps_a_null_that_has_no_default():
    text = {"type": ["string", "null"]}
    schema = {"type": "object", "properties": {"note": text, "sep": text | {"default": " "}}}
    assert await declared_strictly(schema, {}) == {"note": None, "sep": " "}


class Patch(BaseModel):
    name: str | None = None
    age: int | None = None
    extra: Any = None
    sep: str | None = " "


@pytest.mark.parametrize("is_list", [False, True])
async def test_members_that_the_hub_filled_with_null_are_unset(is_list):
    async def tool(patch: list[Patch] if is_list else Patch):
        only = patch[0] if is_list else patch
        return [only.model_dump(exclude_unset=True), only.sep]

    assert await strictly(tool, patch=[{"age": 3}] if is_list else {"age": 3}) == [{"age": 3}, " "]


async def test_a_null_in_json_text_is_the_users_own():
    async def tool(patches: dict[str, Patch]):
        return patches["ada"].model_dump(exclude_unset=True)

    assert await strictly(tool, patches='{"ada": {"name": null, "sep": null}}') == {"name": None, "sep": None}


async def test_a_default_that_the_hub_would_change_is_left_to_the_function():
    class Paging(BaseModel):
        size: int | None = 10

    async def tool(paging: Paging = Paging(size=None)):  # noqa: B008
        return paging

    assert await strictly(tool) == {"size": None}


async def test_a_file_in_memory_with_no_content_is_empty():
    reference = {"__type__": "file_ref", "source": "mem", "filename": "a.txt", "size": 0, "content": None}
    assert await (await received(File, reference)).read() == b""
    assert "no content" in (await failure(received(File, reference | {"size": 5}))).message
    passed = await declared_strictly([{"name": "file", "type": "file_ref"}], {"file": reference | {"content": ""}})
    assert passed["file"]["size"] == 0


@pytest.mark.parametrize("hint", [np.ndarray, pd.Series, Any, dict])
def test_a_field_for_json_text_says_how_to_feed_it(hint):
    async def tool(values: hint, own: Annotated[hint, Form(hint="Mine")], rows: list[dict]):
        """Do it.

        Args:
            values: The readings
        """

    form = form_of(tool)
    assert form["values"]["ui"]["hint"]["en_US"].startswith("The readings. Takes JSON text")
    assert "JSON.stringify(" in form["values"]["ui"]["hint"]["en_US"]
    assert form["values"]["ai"] == {"llm_description": {"en_US": "The readings"}}
    assert form["own"]["ui"]["hint"] == {"en_US": "Mine"}
    assert "stringify" not in str(form["rows"])


@pytest.mark.parametrize(
    ("hint", "default"),
    [
        (tuple[float, float], (-math.inf, math.inf)),
        (list[float] | None, [math.nan]),
        (dict, {"bounds": [0, math.inf]}),
        (Source, Source(labels={"most": math.inf})),
        (np.ndarray, np.array([0, math.inf])),
        (dict[str, SecretStr], {"key": SecretStr("hidden")}),
        (bytes, b"ab"),
        (Base64Str | None, "ab"),
    ],
)
async def test_a_default_that_json_would_change_arrives_whole(hint, default):
    holder = create_model("Holder", __config__={"arbitrary_types_allowed": True}, value=(hint, default))

    async def tool(held: holder, value: hint = default):
        np.testing.assert_equal([held.value, value], [default, default])

    assert "default" not in form_of(tool)["value"]
    await strictly(tool, held={})
