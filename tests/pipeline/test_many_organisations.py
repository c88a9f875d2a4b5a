"""Thousands of mixed calls, each of which marks all that it can. No mark may turn up in another call."""

import asyncio
import json
import random
import re

import pytest

CALLS = 3000
MARK = r"mark\d+x"
PLUGIN = """
    import contextvars, pathlib, threading
    import matplotlib.pyplot as plt
    from pydantic import BaseModel, SecretStr

    class Options(BaseModel):
        tags: list[str] = []

    @plugin.lifespan
    def make_state():
        yield {"variable": contextvars.ContextVar("variable", default=""), "lock": threading.Lock()}

    def mark_all(mark, ctx, options, draws):
        found = [ctx.state["variable"].get(), *options.tags]
        ctx.state["variable"].set(mark)
        options.tags.append(mark)
        if draws:
            plt.figtext(0, 0, mark)
            found += [text.get_text() for number in plt.get_fignums() for text in plt.figure(number).texts]
        with ctx.state["lock"]:
            path = pathlib.Path(f"report-{os.getpid()}.txt")
            path.write_text(mark)
            return found, File.from_path(path, mark)

    def finish(found, file, ending, secrets):
        if ending == "fail":
            raise ValueError(f"{found} {[each.get_secret_value() for each in secrets]}")
        return [found, file if ending == "file" else None]

    def on_thread(mark: str, secret: SecretStr, ending: str, draws: bool, ctx: Context, options: Options = Options()):
        return finish(*mark_all(mark, ctx, options, draws), ending, [secret])

    plugin.tool(on_thread)
    plugin.tool(name="in_worker", executor="process")(on_thread)

    @plugin.tool
    async def on_loop(
        mark: str, secret: SecretStr, ending: str, draws: bool, ctx: Context, options: Options = Options()
    ):
        marked = mark_all(mark, ctx, options, draws)
        await asyncio.sleep(0)
        return finish(*marked, ending, [secret])

    @plugin.tool(batch=Batch(max_size=4, max_wait_ms=20))
    def in_batch(mark: list[str], secret: list[SecretStr], ending: list[str], ctx: Context):
        found = ctx.state["variable"].get()
        ctx.state["variable"].set(mark[0])
        if "fail" in ending:
            finish(found, None, "fail", secret)
        return [[[found, each], None] for each in mark]
"""


@pytest.mark.timeout(300)
async def test_no_mark_reaches_another_call(processes, phoenix, web):
    web.on("/upload", (200, ""))
    keys = iter(range(CALLS))

    def upload_url(data):
        key = str(next(keys))
        return {"presigned_url": f"{web.url}/upload?{key}", "res_key": key}

    phoenix.hub_calls["get_upload_url"] = upload_url
    process = await processes.plugin(phoenix, PLUGIN, '"test-plugin", processes=2')
    chance, window = random.Random(1), asyncio.Semaphore(24)

    async def one_call(number):
        tool = chance.choice(["on_loop", "on_thread", "in_worker", "in_batch"])
        ending = chance.choices(["plain", "fail", "file"], [12, 3, 1])[0]
        parameters = {"mark": f"mark{number}x", "secret": f"hidden{number}x", "ending": ending}
        parameters["draws"] = chance.random() < 0.2
        context = {"organization_id": f"organisation-{chance.randrange(5)}"}
        async with window:
            return await phoenix.call(tool, parameters, context=context)

    answers = await asyncio.gather(*map(one_call, range(CALLS)))
    process.signal()
    assert await process.status() == 0
    uploads = {request.path.partition("?")[2]: request.body.decode() for request in web.requests}
    marks_by_id = {}
    for number, answer in enumerate(answers):
        own = marks_by_id[answer["request_id"]] = {f"mark{number}x"}
        assert set(re.findall(MARK, json.dumps(answer))) <= own, answer
        assert "data" in answer or answer["error"]["name"] == "ValueError", answer
        if file := answer.get("data", [None, None])[1]:
            assert {uploads[file["res_key"]]} == own
    logged = re.findall(r"Call (\S+) failed (.*)", process.output)
    assert len(logged) > CALLS / 10
    assert len(uploads) > CALLS / 50
    assert all(set(re.findall(MARK, line)) <= marks_by_id[request_id] for request_id, line in logged)
    assert "hidden" not in process.output + json.dumps(answers)
