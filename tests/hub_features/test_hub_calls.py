import pytest
from support.calls import failure

from atomemo import Context, HubError, LLMConfig
from atomemo.testing import LocalHub

CONFIG = {
    "__type__": "llm_config",
    "plugin_slug": "openai",
    "version_slug": "1.0.0",
    "model": "small",
    "credential_instance_id": "id-1",
    "model_params": {"temperature": 0},
}


async def test_a_language_model_is_asked_from_async_and_sync_tools(plugin):
    @plugin.tool
    async def ask_async(model: LLMConfig, ctx: Context):
        return await ctx.llm.invoke(model, [{"role": "user", "content": "Hi"}])

    @plugin.tool
    def ask_sync(model: LLMConfig, ctx: Context):
        return ctx.llm.invoke_sync(model, "Hi")

    expected = {"llm_config": CONFIG, "messages": [{"role": "user", "content": "Hi"}], "organization_id": "o1"}
    async with LocalHub(plugin, llm=lambda request: request, organization_id="o1") as hub:
        assert hub.definition["tools"][0]["parameters"][0]["type"] == "llm_config"
        assert [await hub.invoke(tool, {"model": CONFIG}) for tool in ("ask_async", "ask_sync")] == [expected] * 2
    async with LocalHub(plugin) as hub:
        assert "llm=" in (await failure(hub.invoke("ask_async", {"model": CONFIG}))).message


async def test_a_refusal_is_a_hub_error(plugin):
    @plugin.tool
    async def ask_hub(ctx: Context):
        with pytest.raises(HubError) as raised:
            await ctx.hub.call("quota", {})
        return [raised.value.code, raised.value.message]

    def refuse(data):
        raise HubError("Used up", "no_quota")

    async with LocalHub(plugin) as hub:
        hub.on("quota", refuse)
        assert await hub.invoke("ask_hub") == ["no_quota", "Used up"]


@pytest.fixture
async def hub(plugin, phoenix, monkeypatch):
    @plugin.tool
    def ask_hub(ctx: Context, event: str, timeout: float = 30):
        return ctx.hub.call_sync(event, {}, timeout)

    async with phoenix.serving(plugin, monkeypatch):
        yield phoenix


async def test_a_call_has_a_deadline(hub):
    hub.hub_calls["slow"] = lambda data: None
    assert "did not answer slow" in (await hub.call("ask_hub", {"event": "slow", "timeout": 0.05}))["message"]


async def test_a_drop_fails_a_call_that_may_have_had_an_effect(hub):
    hub.hub_calls["invoke_llm"] = lambda data: hub.cut()
    assert "connection was lost" in (await hub.call("ask_hub", {"event": "invoke_llm"}))["message"]
    assert len(hub.events("hub_call:invoke_llm")) == 1


async def test_a_harmless_call_is_repeated_after_a_drop(hub):
    hub.hub_calls["get_file_url"] = lambda data: hub.cut() if len(hub.joins) == 1 else "second"
    assert await hub.data("ask_hub", {"event": "get_file_url"}) == "second"
