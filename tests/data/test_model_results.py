"""A returned model is written as pydantic writes it."""

import base64
import dataclasses
import itertools
import json
import re
from collections import OrderedDict
from collections.abc import Iterable
from fractions import Fraction
from typing import Annotated, Any
from zoneinfo import ZoneInfo

import jsonschema
import pydantic
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pydantic import Base64Bytes, Base64Str, Base64UrlBytes, BaseModel
from support.calls import failure, plugin_with, sent
from support.values import as_json

from atomemo import ToolError
from atomemo._features.outputs.output_schema import output_schema
from atomemo._values.snapshots import Snapshot
from atomemo.testing import LocalHub

ZONES = st.sampled_from(["UTC", "Europe/Zurich", "Asia/Shanghai"])
# Each is a hint, and what may be given for it.
LEAVES = st.sampled_from(
    [
        (Base64Bytes, st.binary().map(base64.b64encode)),
        (Base64UrlBytes, st.binary().map(base64.urlsafe_b64encode)),
        (Base64Str, st.text().map(lambda text: base64.b64encode(text.encode()))),
        (ZoneInfo, ZONES),
        (complex, st.complex_numbers()),
        (Any, st.complex_numbers() | st.just(re.compile("a+"))),
        (Fraction, st.fractions()),
        (pydantic.ImportString, st.sampled_from(["math.cos", "json"])),
        (pydantic.SecretBytes, st.binary(min_size=1)),
        (pydantic.IPvAnyAddress, st.ip_addresses()),
        (int, st.integers()),
    ]
)


def model_of(hint, **config):
    return pydantic.create_model("Holder", __config__=config, held=(hint, ...))


def around(inner):
    hint, values = inner
    return st.sampled_from(
        [
            (list[hint], st.lists(values, max_size=3)),
            (Iterable[hint], st.lists(values, max_size=3)),
            (dict[str, hint], st.dictionaries(st.text(max_size=2), values, max_size=2)),
            (hint | None, values | st.none()),
            (model_of(hint), st.fixed_dictionaries({"held": values})),
        ]
    )


FIELDS = st.recursive(LEAVES, lambda inner: inner.flatmap(around), max_leaves=3)


@given(st.data(), FIELDS, st.sampled_from([{}, {"ser_json_timedelta": "float"}]))
@pytest.mark.filterwarnings("error")
def test_a_model_gives_what_model_dump_json_gives(data, field, config):
    hint, values = field
    model = model_of(hint, **config)
    value = data.draw(values)
    expected = json.loads(model(held=value).model_dump_json())
    assert as_json(model(held=value)) == expected
    assert as_json(Snapshot(1 << 20, reads_lazy_values=True).of(model(held=value))) == expected
    jsonschema.validate(expected, output_schema(model))


def test_the_other_fields_keep_their_forms():
    class Place(BaseModel):
        name: str

    class Mixed(BaseModel):
        encoded: Base64Bytes | int
        raw: bytes
        where: ZoneInfo | Place

    mixed = Mixed(encoded=b"AP8=", raw=b"\x00\xff", where=Place(name="Bern"))
    assert as_json(mixed) == {"encoded": "AP8=", "raw": "AP8=", "where": {"name": "Bern"}}


class Lines(BaseModel):
    lines: Iterable[str]


class LinesWithJsonRule(Lines, ser_json_timedelta="float"):
    pass


class AnyWithJsonRule(BaseModel, ser_json_timedelta="float"):
    lines: Any


@pytest.mark.parametrize("model", [Lines, LinesWithJsonRule, AnyWithJsonRule])
@pytest.mark.parametrize("has_middleware", [False, True])
async def test_a_long_iterable_field_keeps_its_items(model, has_middleware):
    lines = [f"{number:100}" for number in range(20_000)]  # More than the event loop encodes by itself.

    async def tool():
        return model(lines=(line for line in lines))

    async def pass_on(call, proceed):
        return await proceed(call)

    plugin = plugin_with(tool)
    if has_middleware:
        plugin.middleware(pass_on)
    async with LocalHub(plugin) as hub:
        assert await hub.invoke("the_tool") == {"lines": lines}


@pytest.mark.parametrize("model", [Lines, LinesWithJsonRule])
async def test_an_endless_iterable_field_meets_the_limit(model):
    lines = itertools.repeat("x" * 100_000, 4000)  # It has an end, so that a fault does not use up the memory.
    assert (await failure(sent(model(lines=lines)))).code == "sdk:invalid_return"
    assert next(lines, None) is not None


@pytest.mark.parametrize("model", [Lines, LinesWithJsonRule])
async def test_an_iterable_field_may_raise_the_calls_error(model):
    def lines():
        yield "first"
        raise ToolError("No more.", code="lines:gone")

    assert (await failure(sent(model(lines=lines())))).code == "lines:gone"


class Encoded(BaseModel):
    content: Base64Bytes = b"hi"


class Hiding(BaseModel):
    email: Annotated[str, pydantic.PlainSerializer(lambda email: "hidden", when_used="json")] = "ada@example.com"


class Extras(BaseModel, extra="allow"):
    pass


class Aliased(Encoded):
    def model_dump(self):
        return "Only for the outermost model"


@pytest.mark.parametrize("inner", [Encoded(), Hiding(), Aliased()])
@pytest.mark.parametrize(
    "hold",
    [
        lambda inner: model_of(Any)(held=inner),
        lambda inner: model_of(list)(held=[1, (inner,)]),
        lambda inner: model_of(dict[str, Any] | None)(held={"a": [inner]}),
        lambda inner: model_of(tuple[Encoded, Any])(held=(Encoded(), inner)),
        lambda inner: model_of(Any)(held=model_of(Any)(held=inner)),
        lambda inner: model_of(pydantic.SerializeAsAny[BaseModel])(held=inner),
        lambda inner: pydantic.RootModel[dict[str, Any]]({"a": inner}),
        lambda inner: Extras(more=inner),
        lambda inner: model_of(Any)(held=OrderedDict(a=dataclasses.make_dataclass("Record", ["b"])(inner))),
    ],
)
@pytest.mark.filterwarnings("error")
def test_a_model_in_an_untyped_field_keeps_its_rules(hold, inner):
    assert as_json(hold(inner)) == json.loads(hold(inner).model_dump_json())


@pytest.mark.parametrize("model", [Lines, LinesWithJsonRule])
async def test_a_long_iterable_keeps_its_items_in_an_untyped_field(model):
    lines = [f"{number:100}" for number in range(20_000)]

    async def tool():
        return model_of(Any)(held=model(lines=iter(lines)))

    async with LocalHub(plugin_with(tool)) as hub:
        assert len((await hub.invoke("the_tool"))["held"]["lines"]) == len(lines)


async def test_a_model_that_holds_itself_is_refused():
    model = model_of(Any)(held=None)
    model.held = [model]
    assert (await failure(sent(model))).code == "sdk:invalid_return"


async def test_a_long_chain_of_models_is_written_or_refused():
    link = model_of(Any)
    chain = [link(held=None)]
    for _ in range(2000):
        chain.append(link(held=chain[-1]))
    assert await sent(chain[30]) == json.loads(chain[30].model_dump_json())
    assert (await failure(sent(chain[-1]))).code == "sdk:invalid_return"
