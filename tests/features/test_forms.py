import enum
import functools
import json
from dataclasses import dataclass
from typing import Annotated, Any, Literal, NotRequired, TypedDict

import pytest
from pydantic import BaseModel, Field, SecretStr
from support.calls import call, form_of, received

from atomemo import Context, DefinitionError, Form, Plugin


class Colour(enum.Enum):
    RED = "red"
    BLUE = "blue"


class Address(BaseModel):
    city: str
    colour: Colour = Colour.RED


class Node(BaseModel):
    name: str
    children: list["Node"] = []


class Cat(BaseModel):
    kind: Literal["cat"]
    lives: int = 9


class Dog(BaseModel):
    kind: Literal["dog"]


@dataclass
class Size:
    width: int


class Movie(TypedDict):
    title: str
    year: NotRequired[int]


def property_of(hint):
    async def tool(value: hint): ...

    return form_of(tool)["value"]


@pytest.mark.parametrize(
    ("hint", "expected", "component"),
    [
        (str, {"type": "string", "required": True}, "input"),
        (bool, {"type": "boolean"}, "switch"),
        (float, {"type": "number"}, "number-input"),
        (Annotated[int, Field(ge=1, le=9)], {"type": "integer", "minimum": 1, "maximum": 9}, "number-input"),
        (Annotated[str, Field(min_length=2)], {"min_length": 2}, "input"),
        (SecretStr, {"type": "encrypted_string"}, "encrypted-input"),
        (Literal["a", "b"], {"type": "string", "enum": ["a", "b"]}, "select"),
        (Colour, {"enum": ["red", "blue"]}, "select"),
        (list[Colour], {"type": "array"}, "multi-select"),
        (dict, {"type": "object", "properties": [], "decoder": "json"}, "code-editor"),
        (Any, {"type": "string", "decoder": None}, "code-editor"),
        (int | str, {"type": "string"}, "input"),
    ],
)
def test_a_hint_becomes_a_property(hint, expected, component):
    found = property_of(hint)
    assert {key: found.get(key) for key in expected} == expected
    assert (found["ui"]["component"], found["ui"]["support_expression"]) == (component, True)


@pytest.mark.parametrize(("hint", "field"), [(Address, "city"), (Size, "width"), (Movie, "title")])
def test_a_structure_is_inlined(hint, field):
    found = property_of(hint)
    assert found["properties"][0]["name"] == field
    assert "$ref" not in json.dumps(found)


async def test_a_typed_dict_is_validated():
    assert await received(list[Movie], [{"title": "A"}, {"title": "B", "year": "1"}]) == [
        {"title": "A"},
        {"title": "B", "year": 1},
    ]


def test_a_nullable_parameter_is_not_required():
    assert not property_of(str | None).get("required")


async def test_a_tagged_union_in_a_list():
    pets = list[Annotated[Cat | Dog, Field(discriminator="kind")]]
    items = property_of(pets)["items"]
    assert (items["type"], items["discriminator"], len(items["any_of"])) == ("discriminated_union", "kind", 2)
    assert await received(pets, [{"kind": "dog"}, {"kind": "cat"}]) == [Dog(kind="dog"), Cat(kind="cat")]


async def test_a_recursive_model_has_a_finite_form_and_arrives_as_instances():
    assert "$ref" not in json.dumps(property_of(Node))
    tree = await received(Node, {"name": "a", "children": [{"name": "b", "children": [{"name": "c"}]}]})
    assert tree.children[0].children == [Node(name="c")]


@pytest.mark.parametrize(
    "docstring",
    [
        "Rank cities.\n\nArgs:\n    limit: How many\n        to keep.",
        "Rank cities.\n\nParameters\n----------\nlimit : int\n    How many to keep.",
        "Rank cities.\n\n:param limit: How many to keep.",
    ],
)
def test_a_docstring_describes_the_tool_and_its_parameters(plugin, docstring):
    async def top_cities(limit: int = 5): ...

    top_cities.__doc__ = docstring
    assert plugin.tool(top_cities) is top_cities
    tool = plugin.registry.resolve("tool", "top_cities")
    assert tool["description"] == {"en_US": "Rank cities."}
    (limit,) = tool["parameters"]
    assert limit["ui"]["hint"] == limit["ai"]["llm_description"] == {"en_US": "How many to keep."}
    assert limit["default"] == 5


def test_form_sets_what_only_the_hub_knows():
    label = {"en_US": "Body", "zh_Hans": "正文"}
    marker = Form(label=label, component="textarea", show={"mode": "long"}, placeholder="Dear…", width="full")

    async def tool(mode: str, body: Annotated[str, marker] = ""): ...

    body = form_of(tool)["body"]
    assert (body["display_name"], body["display"]) == (label, {"show": {"mode": "long"}})
    assert body["ui"].items() >= {"component": "textarea", "placeholder": {"en_US": "Dear…"}, "width": "full"}.items()


async def test_names_that_the_hub_refuses_are_mapped_back():
    async def tool(from_: str, most: Annotated[int, Field(alias="max-results")] = 1):
        return [from_, most]

    first, second = form_of(tool)
    assert (first, second) == ("from", "max_results")
    assert await call(tool, **{first: "me", second: 4}) == ["me", 4]


class Greeter:
    async def greet(self, name: str):
        return f"Hello {name}"

    async def __call__(self, name: str):
        return f"Hello {name}"


async def greet_with(greeting: str, name: str):
    return f"{greeting} {name}"


@pytest.mark.parametrize(
    "function",
    [
        functools.partial(greet_with, "Hello"),
        functools.partial(greet_with, greeting="Hello"),
        Greeter().greet,
        Greeter(),
    ],
)
async def test_any_callable_is_a_tool(function):
    assert list(form_of(function)) == ["name"]
    assert await call(function, name="Ada") == "Hello Ada"


def test_a_short_name_is_refused_with_the_remedy(plugin):
    with pytest.raises(DefinitionError, match="name="):

        @plugin.tool
        async def add(ctx: Context): ...


async def takes_anything(**keywords): ...
async def takes_a_type_with_no_form(lock: functools.partial): ...
async def has_a_wrong_component(flag: Annotated[bool, Form(component="slider")]): ...
async def yields(text: str):
    yield text


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (takes_anything, "named fields only"),
        (takes_a_type_with_no_form, "parameter lock: no form"),
        (has_a_wrong_component, "flag.*component.*switch"),
        (yields, "must return, not yield"),
    ],
)
def test_a_wrong_tool_fails_at_its_decorator(plugin, function, message):
    with pytest.raises(DefinitionError, match=f"{function.__name__}.*{message}"):
        plugin.tool(function)


@pytest.mark.parametrize(
    "keywords",
    [{"name": "a"}, {"version": "1"}, {"repo": "ftp://x"}, {"max_concurrency": 0}, {"description": {"de": "x"}}],
)
def test_a_wrong_plugin_names_the_argument(keywords):
    with pytest.raises(DefinitionError, match=next(iter(keywords))):
        Plugin(**{"name": "test-plugin", **keywords})
