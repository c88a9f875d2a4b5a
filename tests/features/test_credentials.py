from typing import Literal

import pytest
from pydantic import BaseModel, SecretStr
from support.calls import failure

from atomemo import Context
from atomemo.testing import LocalHub


@pytest.fixture
def warehouse(plugin):
    @plugin.credential
    class SalesWarehouse(BaseModel):
        """Access to the warehouse."""

        token: SecretStr
        region: Literal["us", "eu"] = "us"

        def authenticate(self, ctx):
            return {"region": self.region, **ctx.extra}

    return SalesWarehouse


async def test_a_function_is_the_form_and_the_check(plugin):
    @plugin.credential
    async def github_api_key(api_key: SecretStr):
        if api_key.get_secret_value() != "right":
            raise ValueError("Invalid key")
        return {"valid": True}

    async with LocalHub(plugin) as hub:
        (field,) = hub.definition["credentials"][0]["parameters"]
        assert (field["name"], field["type"], field["required"]) == ("api_key", "encrypted_string", True)
        assert await hub.authenticate("github_api_key", {"api_key": "right"}) == {"valid": True}
        assert (await failure(hub.authenticate("github_api_key", {"api_key": "wrong"}))).message == "Invalid key"
        assert (await failure(hub.authenticate("github_api_key", {}))).code == "sdk:invalid_parameter"
        assert (await failure(hub.authenticate("other", {}))).code == "sdk:credential_not_found"


async def test_a_class_authenticates_and_reaches_a_tool_as_an_instance(plugin, warehouse):
    @plugin.tool
    async def read_sales(first: warehouse, second: warehouse | None = None):
        return [first.token.get_secret_value(), second and second.region]

    async with LocalHub(plugin) as hub:
        first, second = hub.definition["tools"][0]["parameters"]
        assert (first["type"], first["credential_name"], first["required"]) == (
            "credential_id",
            "sales_warehouse",
            True,
        )
        assert not second.get("required")
        assert await hub.authenticate("sales_warehouse", {"token": "t"}, {"a": 1}) == {"region": "us", "a": 1}
        by_id = {"id-1": {"token": "one"}, "id-2": {"token": "two", "region": "eu"}}
        assert await hub.invoke("read_sales", {"first": "id-1", "second": "id-2"}, by_id) == ["one", "eu"]
        assert await hub.invoke("read_sales", {"first": "id-1"}, by_id) == ["one", None]
        assert "first: is required" in (await failure(hub.invoke("read_sales"))).message


async def test_credentials_are_offered_by_name_and_by_instance_id(plugin, warehouse):
    @plugin.tool(credentials=["sales_warehouse"])
    def list_keys(ctx: Context):
        return {key: values["token"] for key, values in ctx.credentials.items()}

    async with LocalHub(plugin) as hub:

        async def keys(parameters, credentials):
            payload = {"tool_name": "list_keys", "parameters": parameters, "credentials": credentials}
            return await hub.request("invoke_tool", payload)

        both = {"id-1": "t", "sales_warehouse": "t"}
        assert await keys({"sales_warehouse": "id-1"}, {"id-1": {"token": "t"}}) == both
        assert await keys({}, {"sales_warehouse": {"token": "t"}}) == {"sales_warehouse": "t"}
        assert await keys({}, None) == {}


async def test_a_declared_credential(plugin):
    fields = {"user": {"type": "string"}, "password": {"type": "string", "format": "password"}}
    schema = {"type": "object", "properties": fields, "required": ["user", "password"]}
    plugin.add_credential(name="basic_auth", schema=schema, authenticate=lambda ctx: ctx.credential["user"])
    plugin.add_credential(name="unchecked", schema=schema)
    async with LocalHub(plugin) as hub:
        assert await hub.authenticate("basic_auth", {"user": "ada", "password": "p"}) == "ada"
        error = await failure(hub.authenticate("unchecked", {}))
    assert (error.code, error.message) == (
        "sdk:method_not_supported",
        "Credential authenticate method is not implemented",
    )


async def test_the_credential_of_a_model_returns_an_adapter(plugin):
    plugin.add_model(name="vendor/model-1.5")

    @plugin.credential
    async def model_key(api_key: SecretStr, adapter: str):
        return {"adapter": adapter, "api_key": api_key, "endpoint": None}

    async with LocalHub(plugin) as hub:
        right = {"adapter": "openai", "api_key": "the-key"}
        assert await hub.authenticate("model_key", right) == right
        error = await failure(hub.authenticate("model_key", {**right, "adapter": "other"}))
    assert error.code == "sdk:invalid_return"
    assert "anthropic, openai" in error.message
