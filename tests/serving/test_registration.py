import json
from pathlib import Path

import pytest

from atomemo import DefinitionError, HubError, Plugin


def refusing(*langs):
    def reply(definition):
        refusal = {"code": "invalid", "message": f"no {definition['lang']}", "suberrors": [{"path": "lang"}]}
        return ("error", refusal) if definition["lang"] in langs else ("ok", {})

    return reply


async def test_a_refused_lang_is_replaced_with_one_warning(plugin, phoenix, monkeypatch, caplog):
    phoenix.replies["register_plugin"] = refusing("python")
    async with phoenix.serving(plugin, monkeypatch):
        await phoenix.call("any_tool")
        phoenix.cut()
        await phoenix.until(lambda: len(phoenix.registrations) == 2)
    assert json.loads(Path("definition.json").read_text("utf-8")) == phoenix.registrations[0]
    assert phoenix.registrations[0]["lang"] == "typescript"
    assert caplog.text.count('refused lang "python"') == 1


@pytest.mark.parametrize(("lang", "message"), [(None, "no typescript"), ("python", "no python")])
async def test_a_refused_definition_is_the_hubs_last_answer(phoenix, monkeypatch, lang, message):
    phoenix.replies["register_plugin"] = refusing("python", "typescript")
    monkeypatch.setenv("HUB_WS_URL", phoenix.url)
    with pytest.raises(HubError, match=f'(?s){message}.*"path":"lang"'):
        await Plugin("test-plugin", lang=lang).serve()
    assert not Path("definition.json").exists()


@pytest.mark.parametrize("fault", ["cut", "phx_error", "phx_close", 1000, 1001, 1012])
async def test_it_joins_and_registers_again_after_any_fault(plugin, phoenix, monkeypatch, fault):
    ran = []
    plugin.add_tool(name="note_call", invoke=lambda ctx: ran.append(ctx.request_id))
    async with phoenix.serving(plugin, monkeypatch):
        topic, (socket, old_join) = phoenix.topic, phoenix.channels[phoenix.topic]
        if fault == "cut":
            phoenix.cut()
        else:
            await (socket.close(fault) if isinstance(fault, int) else phoenix.crash_channel(fault))
        await phoenix.until(lambda: len(phoenix.registrations) == 2)
        for event, payload in [("phx_close", {}), ("invoke_tool", {"request_id": "old", "tool_name": "note_call"})]:
            await phoenix.socket.send(json.dumps([old_join, None, topic, event, payload]))
        answer = await phoenix.call("note_call")
        assert plugin.stats()["reconnects"] == 1
    assert ran == [answer["request_id"]]


async def test_a_change_is_registered_at_once_in_debug_mode(plugin, phoenix, monkeypatch):
    async with phoenix.serving(plugin, monkeypatch):
        plugin.add_tool(name="late_tool", invoke=lambda ctx: "here")
        await phoenix.until(lambda: phoenix.registrations[-1]["tools"])
        assert await phoenix.data("late_tool") == "here"


async def test_a_release_registers_nothing_sends_no_stack_and_cannot_change(plugin, phoenix, monkeypatch):
    monkeypatch.setenv("HUB_MODE", "release")
    plugin.add_tool(name="divide", invoke=lambda ctx: 1 / 0)
    async with phoenix.serving(plugin, monkeypatch):
        error = {"code": "sdk:exception", "name": "ZeroDivisionError", "message": "division by zero"}
        answer = await phoenix.call("divide")
        assert (answer["event"], answer["message"], answer["error"]) == ("invoke_tool_error", error["message"], error)
        with pytest.raises(DefinitionError, match="release"):
            plugin.add_tool(name="late_tool")
    assert (phoenix.joins, phoenix.registrations) == (["release_plugin:test-plugin__release__1.0.0"], [])
