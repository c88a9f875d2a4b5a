import asyncio
import base64

import pytest
from pydantic import BaseModel, SecretStr
from support.calls import call, failure

from atomemo import Batch
from atomemo.testing import LocalHub

VALUES = {"user": "reporter", "password": "hunter-two", "database": "sales", "api_key": "plain-key", "address": "none"}


async def error_quoting(plugin, quote, **values):
    @plugin.credential
    class Warehouse(BaseModel):
        user: str
        password: SecretStr
        database: str = "sales"
        api_key: str
        address: str

    @plugin.tool
    def run_query(warehouse: Warehouse):
        raise ValueError(quote)

    async with LocalHub(plugin) as hub:
        return await failure(hub.invoke("run_query", credentials={"warehouse": VALUES | values}))


@pytest.mark.parametrize("user", ["reporter", "reporters", "reporters1"])
@pytest.mark.parametrize("prefix", ["Authorization: Basic ", "sent "])
async def test_a_password_is_masked_inside_base64(plugin, caplog, user, prefix):
    pair = base64.b64encode(f"{user}:hunter-two".encode()).decode()
    error = await error_quoting(plugin, prefix + pair, user=user)
    assert pair[12:22] not in error.message + error.stack + caplog.text


@pytest.mark.parametrize(
    ("quote", "values", "expected"),
    [
        ("no table sales_2024 for reporter", {}, "no table sales_2024 for reporter"),
        ("Basic authentication failed", {}, "Basic authentication failed"),
        ("hunter-two, plain-key", {}, "***, ***"),
        ("a1b2c3d4e5f6a7b8c9d0", {"address": "a1b2c3d4e5f6a7b8c9d0"}, "***"),
        ("redis://:word@host/0", {"address": "redis://:word@host/0"}, "***"),
    ],
)
async def test_a_plain_field_is_masked_only_if_it_looks_like_a_secret(plugin, quote, values, expected):
    assert (await error_quoting(plugin, quote, **values)).message == expected


async def test_a_batchs_error_has_no_callers_secret(plugin, caplog):
    @plugin.tool(batch=Batch(max_size=2, max_wait_ms=600_000))
    def check_tokens(token: list[SecretStr]):
        raise ValueError([each.get_secret_value() for each in token])

    async with LocalHub(plugin) as hub:
        calls = (failure(hub.invoke("check_tokens", {"token": token})) for token in ("token-one", "token-two"))
        assert [error.message for error in await asyncio.gather(*calls)] == ["['***', '***']"] * 2
    assert "token-" not in caplog.text


@pytest.mark.timeout(15)
@pytest.mark.parametrize("piece", ["https://example.com/a?b=1,", "http://a:", "Basic  ", "://"])
async def test_masking_a_long_error_comes_to_an_end(piece):
    async def parse_number(text: str):
        return float(text)

    assert (await failure(call(parse_number, text=piece * 9000))).name == "ValueError"
