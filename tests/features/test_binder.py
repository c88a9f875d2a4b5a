"""The core's short way of binding a call agrees with the general one."""

import datetime
import gc
import json
import typing
import weakref
from typing import Annotated, Literal
from unittest import mock

import httpx
import hypothesis
import pytest
from hypothesis import strategies as st
from pydantic import AfterValidator, BaseModel, ConfigDict, Field, SecretStr
from support.hub import PhoenixHub

from atomemo import Context, Plugin
from atomemo._features.binding.signature import Signature
from atomemo._features.tools import Tool

validated = []


def noted(count):
    validated.append(count)
    if count == 13:
        raise LookupError("It is no ValueError, so pydantic lets it through.")
    return count


class Line(BaseModel):
    count: Annotated[int, Field(ge=1), AfterValidator(noted)]
    unit_price: float = Field(1.0, alias="unitPrice")


class Delivery(BaseModel):
    model_config = ConfigDict(strict=True)
    day: datetime.date


class Shop(BaseModel):
    token: SecretStr
    region: Literal["us", "eu"] = "us"


class Bank(BaseModel):
    limit: Annotated[int, Field(le=5)]


def new_plugin():
    plugin = Plugin("test-plugin")
    plugin.credential(name="shop_key")(Shop)
    plugin.credential(name="bank_key")(Bank)

    @plugin.tool
    async def quote(
        lines: list[Line],
        shop: Shop,
        ctx: Context,
        times: int = 1,
        tags: list[str] = ["new"],  # noqa: B006
        delivery: Delivery | None = None,
        bank: Bank | None = None,
    ):
        tags.append("seen")
        return repr([lines, shop, shop.token.get_secret_value(), times, tags, delivery, bank, ctx.parameters])

    return plugin


def mostly(good, *bad):
    return st.sampled_from([*good * 4, *bad])


LINE = st.fixed_dictionaries(
    {"count": mostly([1, "2"], 0, 13, None)}, optional={"unitPrice": mostly([2, 2.5], "x"), "unit_price": st.just(3)}
)
PARAMETERS = st.fixed_dictionaries(
    {"lines": st.lists(LINE, max_size=2), "shop": mostly(["one", "two"], None, "lost", 7), "bank": st.just("three")},
    optional={
        "times": mostly([2, "3", None], "x"),
        "tags": mostly([["a"], None], 5, ["file_ref"], ["long" * 600]),
        "delivery": mostly([{"day": "2026-04-01"}, None], {"day": "soon"}),
    },
)
SHOP = mostly(
    [{"token": "first-token"}, {"token": "other-token", "region": "eu"}], {}, {"token": "a-token", "region": 1}
)
BANK = mostly([{"limit": 5}], {"limit": 6}, None)
CREDENTIALS = st.fixed_dictionaries(
    {"one": SHOP, "three": BANK}, optional={"two": SHOP, "shop_key": SHOP, "bank_key": BANK}
)


def generated_calls():
    calls = []

    @hypothesis.given(PARAMETERS, CREDENTIALS)
    @hypothesis.settings(max_examples=300)
    def collect(parameters, credentials):
        calls.append((parameters, credentials))

    collect()
    return calls


async def through_the_hub(plugin, calls):
    with pytest.MonkeyPatch.context() as monkeypatch:
        async with PhoenixHub() as hub, hub.serving(plugin, monkeypatch):
            for parameters, credentials in calls:
                yield await hub.call("quote", parameters, credentials=credentials)


async def through_http(plugin, calls):
    with plugin.start_server(port=0) as server, httpx.Client(base_url=server.url, trust_env=False) as client:
        for parameters, credentials in calls:
            sent = {"shop_key": credentials["one"], "bank_key": credentials["three"] or {"limit": 1}}
            sent = {name: values for name, values in sent.items() if name in credentials or name == "shop_key"}
            yield client.post("/tools/quote", json=parameters, headers={"Atomemo-Credentials": json.dumps(sent)}).json()


async def outcomes_of(door, calls):
    outcomes = []
    async for answer in door(new_plugin(), calls):
        error = answer.get("error", {})
        outcomes.append([answer.get("data"), error.get("code"), error.get("message"), validated.copy()])
        validated.clear()
    return outcomes


@pytest.mark.parametrize("door", [through_the_hub, through_http])
async def test_the_core_binds_as_the_general_way_does(door):
    calls = generated_calls()
    with mock.patch.object(Tool, "bind", autospec=True, side_effect=Tool.bind) as general_way:
        outcomes = await outcomes_of(door, calls)
    with mock.patch.object(Signature, "binder", return_value=None):
        assert outcomes == await outcomes_of(door, calls)
    assert 0 < general_way.call_count < len(calls) - 30
    assert {code for _, code, *_ in outcomes} == {None, "sdk:invalid_parameter", "sdk:exception"}


def test_a_binder_does_not_keep_its_plugin_alive():
    def define():
        plugin = Plugin("test-plugin")

        @plugin.tool
        def count(number: Annotated[int, AfterValidator(lambda number: plugin and number)]): ...

        return weakref.ref(plugin)

    plugin = define()
    for forget in typing._cleanups:  # noqa: SLF001  # `Annotated` remembers its arguments.
        forget()
    gc.collect()
    assert plugin() is None
