"""What an agent is told of a tool."""

import json
from dataclasses import dataclass
from datetime import date, datetime, timedelta
from typing import Annotated, Literal
from uuid import UUID

import jsonschema
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pydantic import BaseModel, ConfigDict, Field, create_model
from pydantic_core import to_jsonable_python
from support.calls import plugin_with
from support.hints import KINDS, Colour
from support.providers import check_listing
from support.served import build

from atomemo import File, FromFile, Plugin, Rows


class Folder(BaseModel):
    name: str
    children: list["Folder"] = []


class Closed(BaseModel):
    model_config = ConfigDict(extra="forbid")
    title: str
    weight: float = Field(gt=0, multiple_of=0.5)


class Sale(BaseModel):
    city: str = Field(description="Where it was sold.", max_length=30)
    revenue: float = Field(ge=0, le=1000)
    colour: Colour
    day: date | None


@dataclass
class Visit:
    guests: Annotated[int, Field(ge=1)]


class Order(BaseModel):
    model_config = ConfigDict(arbitrary_types_allowed=True)
    sales: Annotated[pd.DataFrame, Rows(Sale)]


def rpc(http, method, **params):
    return http.post("/mcp", json={"jsonrpc": "2.0", "id": 1, "method": method, "params": params}).json()["result"]


def listed(http):
    return {tool["name"]: tool for tool in rpc(http, "tools/list")["tools"]}


@pytest.fixture
def view_of(serve):
    def view(hint):
        async def tool(value: hint): ...

        listing = listed(serve(plugin_with(tool)))["the_tool"]
        check_listing(listing)
        return listing["inputSchema"]["properties"]["value"]

    return view


def has_null(value):
    inner = value.values() if isinstance(value, dict) else value if isinstance(value, list) else ()
    return value is None or any(map(has_null, inner))


def test_providers_take_the_tools_of_any_hints_and_results_fit_or_are_our_error(serve):
    plugin = Plugin("test-plugin")
    http = serve(plugin)
    serial = iter(range(10**6))
    outcomes = set()

    @settings(max_examples=80)
    @given(KINDS, KINDS, st.data())
    def check(kind, other_kind, data):
        value = data.draw(kind.values)
        results = [value, data.draw(other_kind.values)]

        async def tool(value: kind.hint, which: int = 0) -> kind.hint:
            return results[which]

        mark = f"Version {next(serial)}."
        plugin.tool(name="the_tool", description=mark)(tool)
        while (listing := listed(http).get("the_tool", {})).get("description") != mark:
            pass  # The server's loop takes the new tool at its next turn.
        check_listing(listing)
        arguments = {"value": to_jsonable_python(value, by_alias=True)}
        if not has_null(arguments):
            jsonschema.validate(arguments, listing["inputSchema"])
        for which in (0, 1):
            result = rpc(http, "tools/call", name="the_tool", arguments=arguments | {"which": which})
            outcomes.add(result["isError"])
            if result["isError"]:
                assert which == 1, result
                assert result["content"][0]["text"].startswith("sdk:invalid_return")
            else:
                jsonschema.validate(result["structuredContent"], listing.get("outputSchema", {}))

    check()
    assert outcomes == {False, True}


def test_providers_take_the_hints_of_data_science_and_the_awkward_ones(serve):
    hints = [
        *(tuple[float, float], tuple[()], tuple[int, ...], set[str], bytes, UUID, datetime, timedelta, None),
        *(pd.Series, np.ndarray, pd.DataFrame, File, list[File] | None, Annotated[pd.DataFrame, FromFile()]),
        *(Annotated[pd.DataFrame, Rows(Sale), FromFile()] | None, Folder, Closed, Order, dict[int, Folder]),
        *(Literal["", "asc"], Literal[True], Literal["a", None], list[int | None], int | str | None),
    ]
    plugin = build()
    for number, hint in enumerate(hints):

        async def tool(value: hint): ...

        plugin.tool(name=f"tool_{number}")(tool)
    tools = listed(serve(plugin))
    assert len(tools) > len(hints)
    for listing in tools.values():
        check_listing(listing)


@pytest.mark.parametrize(
    ("hint", "expected"),
    [
        (int | None, {"type": "integer"}),
        (dict, {"type": "object"}),
        (dict[str, int], {"type": "object", "description": "The value of each key is: integer."}),
        (Colour, {"type": "string", "enum": ["red", "blue"]}),
        (Literal[1, 2], {"type": "integer", "description": "One of 1, 2."}),
        (tuple[float, float], {"type": "array", "items": {"type": "number"}, "minItems": 2, "maxItems": 2}),
        (Annotated[float, Field(gt=0, le=1)], {"type": "number", "maximum": 1, "description": "Greater than 0."}),
        (date, {"type": "string", "description": "A date, as in 2026-01-31."}),
    ],
    ids=str,
)
def test_the_view_of_a_hint(view_of, hint, expected):
    assert view_of(hint) == expected


def test_what_only_the_description_says_is_still_checked_and_openapi_has_it_in_full(serve):
    async def tool(value: Closed): ...

    http = serve(plugin_with(tool))
    weight = listed(http)["the_tool"]["inputSchema"]["properties"]["value"]["properties"]["weight"]
    assert weight == {"type": "number", "description": "Greater than 0. A multiple of 0.5."}
    refusal = rpc(http, "tools/call", name="the_tool", arguments={"value": {"title": "a", "weight": 0}})
    assert "value.weight: Input should be greater than 0" in refusal["content"][0]["text"]
    full = http.get("/openapi.json").json()["components"]["schemas"]["the_tool.Closed"]
    assert (full["additionalProperties"], full["properties"]["weight"]["exclusiveMinimum"]) == (False, 0)


def test_a_model_that_holds_itself_takes_any_depth(view_of):
    view = view_of(Folder)
    assert "Another Folder" in view["properties"]["children"]["items"]["description"]
    jsonschema.validate({"name": "a", "children": [{"name": "b", "children": [{"name": "c"}]}]}, view)


def test_models_that_share_others_do_not_multiply_without_bound(view_of):
    model = Closed
    for level in range(5):
        model = create_model(f"Level{level}", **dict.fromkeys("abcd", (model, ...)))
    assert len(json.dumps(view_of(model))) < 100_000


def rows_in(view):
    (rows,) = [way for way in view.get("anyOf", [view]) if way["type"] == "array"]
    return rows["items"]


@pytest.mark.parametrize("place", ["rows", "file", "model"])
def test_the_columns_of_rows_have_their_bounds_and_descriptions(view_of, place):
    table = Annotated[pd.DataFrame, Rows(Sale)]
    view = view_of({"rows": table, "file": Annotated[table, FromFile()], "model": Order}[place])
    row = rows_in(view["properties"]["sales"] if place == "model" else view)
    assert row["properties"]["city"] == {"type": "string", "maxLength": 30, "description": "Where it was sold."}
    assert row["properties"]["revenue"] == {"type": "number", "minimum": 0, "maximum": 1000}
    assert row["properties"]["colour"]["enum"] == ["red", "blue"]
    assert row["required"] == ["city", "revenue", "colour"]


def test_the_columns_of_a_dataclass_too(view_of):
    row = rows_in(view_of(Annotated[pd.DataFrame, Rows(Visit)]))
    assert row["properties"] == {"guests": {"type": "integer", "minimum": 1}}


def test_the_description_has_what_the_author_wrote(serve):
    plugin = Plugin("test-plugin")

    def add_up(numbers: list[int]) -> int:
        """Add numbers.

        Returns:
            Their sum.

        Examples:
            add_up(numbers=[1, 2])
        """

    plugin.tool(add_up)
    plugin.tool(name="with_skill", skill="Use it for invoices only.")(add_up)
    tools = listed(serve(plugin))
    assert tools["add_up"]["description"] == "Add numbers.\n\nReturns: Their sum.\n\nExample:\nadd_up(numbers=[1, 2])"
    assert tools["with_skill"]["description"] == "Add numbers.\n\nUse it for invoices only."


@pytest.mark.parametrize(
    ("traits", "hints"),
    [
        ({}, [False, True, False]),
        ({"idempotent": True}, [False, True, True]),
        ({"read_only": True}, [True, False, True]),
    ],
)
def test_annotations(serve, traits, hints):
    annotations = listed(serve(plugin_with(lambda: None, **traits)))["the_tool"]["annotations"]
    assert [annotations[name] for name in ("readOnlyHint", "destructiveHint", "idempotentHint")] == hints


def test_what_a_provider_would_refuse_gets_a_warning_with_the_remedy(serve, caplog):
    plugin = Plugin("test-plugin")

    @plugin.tool
    def in_chinese(城市: str): ...

    @plugin.tool
    def with_alias(城市: Annotated[str, Field(alias="city")]): ...

    plugin.tool(name="a" * 65)(with_alias)
    texts = {"phone": {"type": "string"}, "email": {"type": "string"}}
    either = {"type": "object", "properties": texts, "anyOf": [{"required": ["phone"]}, {"required": ["email"]}]}
    plugin.add_tool(name="reach_them", parameters=either)
    tools = listed(serve(plugin))
    warnings = [record.getMessage() for record in caplog.records if record.levelname == "WARNING"]
    remedies = ['Field(alias="...")', "shorter name=", "inside one parameter"]
    assert [remedy in warning for remedy, warning in zip(remedies, warnings, strict=True)] == [True] * 3
    check_listing(tools["reach_them"])
    assert tools["reach_them"]["inputSchema"]["description"] == "Give phone, or email."
