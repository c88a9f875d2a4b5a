import asyncio

import pytest
from support.hub import PhoenixHub
from support.proxies import TcpProxy
from support.soak import FAULTS, FAULTS_BY_HUB, soak


async def test_every_call_that_arrived_is_answered_and_none_runs_twice():
    report = await soak(calls=20_000, faults=30, seed=1)
    assert not any(report["failures"].values()), report
    assert report["faults"].keys() == set(FAULTS)
    assert report["ran"] > 10_000
    assert report["answered again"] > 0


@pytest.mark.slow
@pytest.mark.parametrize("manner", ["forgetful", "slow"])
async def test_every_call_is_answered_whatever_the_hub_does_at_a_forgotten_id(manner):
    report = await soak(calls=10_000, faults=2 * len(FAULTS_BY_HUB[manner]), seed=1, manner=manner)
    assert not any(report["failures"].values()), report
    assert report["faults"].keys() == set(FAULTS_BY_HUB[manner])


async def test_an_answer_made_while_offline_goes_out_under_the_next_join(plugin, phoenix, monkeypatch):
    started, may_end, ended = asyncio.Event(), asyncio.Event(), asyncio.Event()

    @plugin.tool
    async def take_time():
        started.set()
        await may_end.wait()
        ended.set()
        return "done"

    async with phoenix.serving(plugin, monkeypatch):
        request_id = await phoenix.begin("take_time")
        await started.wait()
        phoenix.http_status = 503
        phoenix.cut()
        await phoenix.until(lambda: len(phoenix.paths) > 1)
        may_end.set()
        await ended.wait()
        phoenix.http_status = None
        assert (await phoenix.answer(request_id))["data"] == "done"


async def test_an_answer_that_a_heartbeat_confirmed_is_not_sent_again(plugin, phoenix, monkeypatch):
    plugin.add_tool(name="do_nothing", invoke=lambda ctx: None)
    async with phoenix.serving(plugin, monkeypatch):
        first = await phoenix.call("do_nothing")
        await phoenix.until(lambda: phoenix.events("heartbeat"))
        await phoenix.socket.close(1012)
        await phoenix.joined(2)
        await phoenix.call("do_nothing")
    assert phoenix.answers[first["request_id"]] == [first]


async def test_an_answer_that_the_hub_found_too_large_becomes_an_error(plugin, monkeypatch):
    plugin.add_tool(name="make_text", invoke=lambda ctx: "x" * 1_100_000)
    async with PhoenixHub(max_size=1_000_000) as hub, hub.serving(plugin, monkeypatch):
        assert "max_outbound_bytes" in (await hub.call("make_text"))["message"]


async def test_a_hub_that_stops_reading_stops_the_calls(processes, phoenix):
    body = """
        @plugin.tool
        async def make_text():
            print("ran")
            return "x" * 1_000_000

        async def report():
            while not plugin.stats()["queued"] or plugin.stats()["in_flight"]:
                await asyncio.sleep(0.01)
            print("paused")

        plugin.on_setup(lambda module: module.create_task(report()) and None)
    """
    async with TcpProxy(phoenix.port) as proxy:
        process = await processes.plugin(phoenix, body, '"test-plugin", max_concurrency=4', HUB_WS_URL=proxy.url)
        phoenix.keeps_frames = False
        proxy.to_hub.clear()
        request_ids = [await phoenix.begin("make_text") for _ in range(120)]
        await process.says("paused")
        assert process.output.count("ran") < 80
        proxy.resume()
        assert all("data" in answer for answer in [await phoenix.answer(each) for each in request_ids])
