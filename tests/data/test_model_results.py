"""A returned model is written as pydantic writes it."""

import base64
import itertools
import json
import re
from collections.abc import Iterable
from fractions import Fraction
from typing import Any
from zoneinfo import ZoneInfo

import jsonschema
import pydantic
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pydantic import Base64Bytes, Base64Str, Base64UrlBytes, BaseModel
from support.calls import failure, plugin_with, sent
from support.values import as_json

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


async def test_an_endless_iterable_field_meets_the_limit():
    assert (await failure(sent(Lines(lines=itertools.repeat("x" * 100_000))))).code == "sdk:invalid_return"
