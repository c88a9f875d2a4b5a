"""Generated type hints, each with a strategy for its values and its way into a form."""

import enum
import json
from datetime import date
from decimal import Decimal
from typing import Annotated, Any, Literal, NamedTuple

from hypothesis import strategies as st
from pydantic import BaseModel, Field, create_model


class Kind(NamedTuple):
    hint: Any
    values: st.SearchStrategy


class Colour(enum.Enum):
    RED = "red"
    BLUE = "blue"


class Cat(BaseModel):
    kind: Literal["cat"] = "cat"
    toy: Any = None


class Dog(BaseModel):
    kind: Literal["dog"] = "dog"
    age: int


TEXTS = st.text('a5"[]{} é', min_size=1, max_size=4)
INTEGERS = st.integers(-99, 99)
FLOATS = st.floats(-9, 9, width=16)
JSON = st.recursive(
    TEXTS | INTEGERS | st.booleans(),
    lambda inner: st.lists(inner, max_size=2) | st.dictionaries(TEXTS, inner, max_size=2),
)
PETS = st.builds(Cat, toy=JSON) | st.builds(Dog, age=INTEGERS)
LEAVES = [
    Kind(str, TEXTS),
    Kind(int, INTEGERS),
    Kind(float, FLOATS),
    Kind(bool, st.booleans()),
    Kind(Annotated[int, Field(gt=0, le=9)], st.integers(1, 9)),
    Kind(Annotated[str, Field(min_length=1, max_length=4)], TEXTS),
    Kind(date, st.dates()),
    Kind(Decimal, st.decimals(-9, 9, places=2)),
    Kind(Colour, st.sampled_from(Colour)),
    Kind(Literal["auto", 1, 2], st.sampled_from(["auto", 1, 2])),
    Kind(Literal[1, 2], st.sampled_from([1, 2])),
    Kind(int | float, INTEGERS | FLOATS),
    Kind(Any, JSON),
    Kind(list, st.lists(JSON, max_size=2)),
    Kind(dict, st.dictionaries(TEXTS, JSON, max_size=2)),
    Kind(str | list[str], TEXTS | st.lists(TEXTS, max_size=2)),
    Kind(tuple[int, str], st.tuples(INTEGERS, TEXTS)),
    Kind(Cat | Dog, PETS),
    Kind(Annotated[Cat | Dog, Field(discriminator="kind")], PETS),
]


@st.composite
def _models(draw, inner):
    fields = {}
    strategies = {}
    for name in ("first", "second")[: draw(st.integers(1, 2))]:
        kind = draw(inner)
        alias = draw(st.sampled_from([None, f"{name}-alias"]))
        has_default = name == "second" and draw(st.booleans())
        # The Hub fills in a default for null, so None can be sent only where there is none.
        default = draw(kind.values) if has_default else ...
        fields[name] = (kind.hint, Field(default, alias=alias))
        strategies[alias or name] = kind.values.filter(lambda value: value is not None) if has_default else kind.values
    fields["mark"] = (int, ...)  # A section with no value at all would stand for None.
    model = create_model("Generated", **fields)
    return Kind(model, st.fixed_dictionaries({**strategies, "mark": INTEGERS}).map(model.model_validate))


def _around(inner):
    return st.one_of(
        inner.map(lambda kind: Kind(list[kind.hint], st.lists(kind.values, max_size=2))),
        inner.map(lambda kind: Kind(dict[str, kind.hint], st.dictionaries(TEXTS, kind.values, max_size=2))),
        inner.map(lambda kind: Kind(kind.hint | None if kind.hint is not Any else Any, kind.values | st.none())),
        _models(inner),
    )


KINDS = st.recursive(st.sampled_from(LEAVES), _around, max_leaves=5)


def in_form(field, value):
    """What a form sends for a JSON value, judging only by the published property."""
    if value is None:
        return None
    is_editor = field.get("ui", {}).get("component") == "code-editor"
    if field.get("decoder") or (field["type"] == "string" and is_editor):
        return json.dumps(value)
    if field["type"] == "string":
        return value if isinstance(value, str) else json.dumps(value)
    if field["type"] == "array":
        return [in_form(field["items"], item) for item in value]
    if field["type"] == "discriminated_union":
        tag = field["discriminator"]
        (variant,) = [each for each in field["any_of"] if each["properties"][0]["constant"] == value[tag]]
        return in_form(variant, value)
    if field["type"] == "object" and field["properties"]:
        members = zip(field["properties"], value.values(), strict=True)
        return {member["name"]: in_form(member, item) for member, item in members}
    if "additional_properties" in field:
        return {key: in_form(field["additional_properties"], item) for key, item in value.items()}
    return value
