"""Sending answers again must not make one crash of the Hub's channel into an outage."""

import asyncio
import itertools

import pytest


@pytest.fixture(autouse=True)
def tool(plugin):
    plugin.add_tool(name="do_nothing", invoke=lambda ctx: None)


async def make_calls(phoenix, count):
    request_ids = [await phoenix.begin("do_nothing") for _ in range(count)]
    for request_id in request_ids:
        await phoenix.answer(request_id)


async def confirm_answers(phoenix):
    await phoenix.until(lambda: phoenix.frames[-1][0] == "heartbeat")
    await asyncio.sleep(0.3)  # An answer settles only when the channel has outlived it, and that sends no frame.


async def dropped(phoenix, caplog):
    """Waits for the warning that ends the repeats, and for the join after it."""
    caplog.handler.addFilter(notify := lambda _: phoenix.changes.notify() or True)
    try:
        await phoenix.until(lambda: "will not be sent again" in caplog.text)
    finally:
        caplog.handler.removeFilter(notify)
    await phoenix.joined(phoenix.crashes + 1)


async def test_two_crashes_at_a_forgotten_id_end_the_replay(plugin, phoenix, monkeypatch, caplog):
    phoenix.crashes_at_forgotten_id = True
    async with phoenix.serving(plugin, monkeypatch):
        await make_calls(phoenix, 100)
        await confirm_answers(phoenix)
        await phoenix.crash_channel()
        await dropped(phoenix, caplog)
        await make_calls(phoenix, 1)
        await confirm_answers(phoenix)
    assert (phoenix.crashes, phoenix.events("invoke_tool_error"), plugin.stats()["failed"]) == (3, [], 0)
    assert "100 answers will not be sent again" in caplog.text


async def test_answers_that_were_never_confirmed_do_not_crash_it_one_by_one(plugin, phoenix, monkeypatch, caplog):
    phoenix.crashes_at_forgotten_id = True
    phoenix.replies["heartbeat"] = lambda _: ("ok", {}) if phoenix.crashes else None
    async with phoenix.serving(plugin, monkeypatch):
        await make_calls(phoenix, 100)
        await phoenix.crash_channel()
        await dropped(phoenix, caplog)
        await make_calls(phoenix, 1)
    assert (phoenix.crashes, plugin.stats()["failed"]) == (7, 0)
    assert "100 answers will not be sent again" in caplog.text


async def test_a_fresh_answer_does_not_wait_for_the_replay(plugin, phoenix, monkeypatch, caplog):
    phoenix.seconds_per_forgotten_id = 0.002
    async with phoenix.serving(plugin, monkeypatch):
        await make_calls(phoenix, 1000)
        await confirm_answers(phoenix)
        await phoenix.crash_channel()
        await phoenix.joined(2)
        await phoenix.until(lambda: len(phoenix.frames) > 1050)
        request_id = (await phoenix.call("do_nothing"))["request_id"]
    written = [answer["request_id"] for answer in phoenix.events("invoke_tool_response")]
    assert 1000 < written.index(request_id) < 1900
    assert "failed" not in caplog.text


@pytest.mark.parametrize("event", ["phx_error", "phx_close"])
async def test_each_crash_is_a_warning_with_the_number_sent_again(plugin, phoenix, monkeypatch, caplog, event):
    async with phoenix.serving(plugin, monkeypatch):
        for crash, calls in enumerate([0, 0, 3], start=1):
            await make_calls(phoenix, calls)
            await phoenix.crash_channel(event)
            await phoenix.until(lambda crash=crash: len(phoenix.registrations) > crash)
    warnings = [record.getMessage() for record in caplog.records if record.levelname == "WARNING"]
    assert [text for text in warnings if "channel" in text] == [
        f"The Hub's channel crashed or was closed; joining again, and {count} answers will be sent again"
        for count in (0, 0, 3)
    ]


async def test_a_repeated_call_gets_its_answer_after_the_replay_has_dropped_it(plugin, phoenix, monkeypatch, caplog):
    runs = itertools.count(1)
    plugin.add_tool(name="count_runs", invoke=lambda ctx: next(runs))
    phoenix.crashes_at_forgotten_id = True
    async with phoenix.serving(plugin, monkeypatch):
        first = await phoenix.call("count_runs")
        await confirm_answers(phoenix)
        await phoenix.crash_channel()
        await dropped(phoenix, caplog)
        phoenix.crashes_at_forgotten_id = False
        phoenix.answers.clear()
        await phoenix.begin("count_runs", request_id=first["request_id"])
        assert await phoenix.answer(first["request_id"]) == first


async def test_an_answer_that_one_cut_lost_does_not_wait_for_the_search_among_others(plugin, phoenix, monkeypatch):
    def written():
        return [answer["request_id"] for answer in phoenix.events("invoke_tool_response")]

    async with phoenix.serving(plugin, monkeypatch):
        phoenix.replies["heartbeat"] = lambda _: None
        await make_calls(phoenix, 32)
        phoenix.cut()
        await phoenix.until(lambda: len(written()) == 64)
        phoenix.cut()
        # The first group passes, and the search then waits for the second group's heartbeat.
        phoenix.replies["heartbeat"] = lambda _: ("ok", {}) if len(written()) <= 66 else None
        await phoenix.until(lambda: len(written()) == 68)
        lost = (await phoenix.call("do_nothing"))["request_id"]
        phoenix.cut()
        del phoenix.replies["heartbeat"]
        await phoenix.until(lambda: written().count(lost) == 2)
    assert written()[69:].index(lost) == 2  # The search sends its second group as soon as the first has passed.
