import collections
import dataclasses
import datetime as dt
import decimal
import enum
import json
import pathlib
import typing
import uuid

import pytest
from hypothesis import given
from hypothesis import strategies as st
from pydantic import BaseModel, SecretStr
from support.calls import call, failure, sent

from atomemo import ToolError, _core


@dataclasses.dataclass
class Point:
    x: int
    y: float


class Order(BaseModel):
    day: dt.date
    token: SecretStr


class Pair(typing.NamedTuple):
    left: int
    right: str


class Level(enum.IntEnum):
    HIGH = 3


@pytest.mark.parametrize(
    ("result", "expected"),
    [
        (None, None),
        (2**67 - 1, 2**67 - 1),
        (-(10**1023), -(10**1023)),
        ([float("nan"), float("inf"), 0.1], [None, None, 0.1]),
        ((1, {2}, frozenset()), [1, [2], []]),
        (
            {1: "a", 2.5: "b", False: "c", dt.date(2026, 1, 2): "d"},
            {"1": "a", "2.5": "b", "false": "c", "2026-01-02": "d"},
        ),
        (collections.ChainMap({"a": 1}), {"a": 1}),
        (collections.Counter("aab"), {"a": 2, "b": 1}),
        ({"a": 1}.keys(), ["a"]),
        (Point(1, 2.0), {"x": 1, "y": 2.0}),
        (Order(day="2026-01-02", token="hidden"), {"day": "2026-01-02", "token": "**********"}),
        (Pair(1, "a"), {"left": 1, "right": "a"}),
        (Level.HIGH, 3),
        (uuid.UUID(int=1), "00000000-0000-0000-0000-000000000001"),
        (pathlib.PurePosixPath("a/b"), "a/b"),
        (dt.datetime(2026, 1, 2, 3, 4, 5, 6, dt.UTC), "2026-01-02T03:04:05.000006+00:00"),
        (dt.time(3, 4), "03:04:00"),
        (dt.timedelta(days=1, seconds=1.5), "P1DT1.5S"),
        (decimal.Decimal("1.10"), "1.10"),
        (b"\x00\xff", "AP8="),
    ],
    ids=lambda value: type(value).__name__,
)
async def test_a_result_becomes_json(result, expected):
    assert await sent(result) == expected


def cycle():
    items = []
    items.append({"again": items})
    return items


@pytest.mark.parametrize(
    ("result", "message"),
    [
        ({"a": [1, object()]}, r"result\.a\[1\].*object"),
        ({1: "a", "1": "b"}, '"1"'),
        ({(1, 2): "a"}, "tuple"),
        (cycle(), "itself|cycle"),
        ([10**1024], "1,?024 digits"),
    ],
    ids=["unknown type", "colliding keys", "tuple key", "cycle", "long integer"],
)
async def test_a_result_that_is_not_json_names_the_place(result, message):
    with pytest.raises(ToolError, match=message) as raised:
        await sent(result)
    assert raised.value.code == "sdk:invalid_return"


async def test_an_exception_is_sent_with_its_class_and_stack():
    async def tool():
        raise ValueError("no such city")

    error = await failure(call(tool))
    assert (error.code, error.name, error.message) == ("sdk:exception", "ValueError", "no such city")
    assert 'raise ValueError("no such city")' in error.stack


async def test_a_tool_error_chooses_the_code():
    def tool():
        raise ToolError("Out of stock", code="shop:stock")

    error = await failure(call(tool))
    assert (error.code, error.message) == ("shop:stock", "Out of stock")


scalars = st.none() | st.booleans() | st.integers() | st.floats(allow_nan=False, allow_infinity=False) | st.text()
json_values = st.recursive(scalars, lambda inner: st.lists(inner) | st.dictionaries(st.text(), inner))


@given(json_values)
def test_the_encoder_agrees_with_the_standard_library(value):
    assert repr(json.loads(_core.encode(value).json)) == repr(value)


@given(json_values, st.booleans())
def test_the_decoder_agrees_with_the_standard_library(value, is_ascii):
    assert repr(_core.decode(json.dumps(value, ensure_ascii=is_ascii))) == repr(value)


@given(st.datetimes(timezones=st.none() | st.timezones()) | st.dates() | st.times())
def test_moments_are_iso_8601(moment):
    assert json.loads(_core.encode(moment).json) == moment.isoformat()
