import asyncio

import pytest
from pydantic import BaseModel

from atomemo import Event, Plugin
from atomemo.host import LifecycleError


class Query(BaseModel):
    location: str
    units: str = "metric"


def waiting_for(name, **keywords):
    plugin, is_waiting = Plugin("waiting-plugin"), asyncio.Event()
    plugin.on("module:status")(lambda event: event.payload["phase"] == "waiting-deps" and is_waiting.set())

    @plugin.on_setup
    async def wait(module):
        module.state["found"] = (await module.capabilities.wait(name, **keywords)).metadata

    return plugin, is_waiting


async def test_a_capability_is_waited_for_and_withdrawn_with_its_owner(plugin, host):
    model, (waiter, is_waiting) = object(), waiting_for("model")
    plugin.on_setup(lambda module: module.capabilities.mark_ready("model", model))
    starting = asyncio.create_task(host.start(waiter))
    await is_waiting.wait()
    owner = await host.start(plugin)
    assert (await starting).module.state["found"] is model
    assert list(host.capabilities.snapshot()) == ["model"]
    await host.stop(owner.id)
    assert host.capabilities.snapshot() == {}


async def test_a_wait_that_times_out_names_the_capability(host):
    with pytest.raises(LifecycleError, match='"tool:weather" was not ready within 0.01 s'):
        await host.start(waiting_for("tool:weather", timeout=0.01)[0])


async def test_stopping_cancels_a_wait(host):
    waiter, is_waiting = waiting_for("never")
    starting = asyncio.create_task(host.start(waiter))
    await is_waiting.wait()
    assert (await host.stop(host.sessions[0].id)).phase == "stopped"
    with pytest.raises(LifecycleError, match="stopped"):
        await starting


async def test_providers(plugin, host):
    assert await (await host.start(plugin)).module.providers.list() == [{"name": "openai"}]


async def test_typed_events_and_requests(plugin, host):
    query = Event[Query]("weather:query")
    plugin.on(query)(lambda event: (event.payload.units, event.source))
    session = await host.start(plugin)
    other = await host.start(Plugin("other-plugin"))
    assert await host.events.request(query, {"location": "Oslo"}) == ("metric", "host")
    assert await other.module.events.request("weather:query", {"location": "Oslo"}) == ("metric", "other-plugin")
    with pytest.raises(ValueError, match="payload.location: is required"):
        await host.events.emit(query, {})
    await host.stop(session.id)
    with pytest.raises(LifecycleError, match="Nothing handles"):
        await host.events.request(query, {"location": "Oslo"})


async def test_a_handler_that_raises_harms_no_other(plugin, host, caplog):
    seen = []
    plugin.on("news")(lambda event: 1 / 0)
    plugin.on("news")(lambda event: seen.append(event.payload))
    await host.start(plugin)
    await host.events.emit("news", 1)
    assert (seen, "ZeroDivisionError" in caplog.text) == ([1], True)
