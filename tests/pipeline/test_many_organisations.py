"""Thousands of mixed calls, each of which marks all that it can. No mark may turn up in another call."""

import asyncio
import contextlib
import json
import random
import re

import httpx
import pytest
from support.processes import write_plugin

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


SERVED_CALLS = 400
ORGANIZATIONS = {name: f"token-of-{name}-0123456789" for name in ("north", "south", "west")}
SERVED = """
    import threading
    from concurrent.futures import ThreadPoolExecutor

    own = threading.local()
    cache = {}

    @plugin.middleware
    async def reuse_results(call, proceed):
        key = (call.tool, call.context.organization_id)
        if call.tool == "who_am_i" and key in cache:
            return cache[key]
        result = cache[key] = await proceed(call)
        await asyncio.sleep(0.002)
        return result

    def finish(mark, ending, url, path, ctx):
        (ctx.folder / mark).touch()
        ctx.notice(f"about {mark}")
        if ending == "fail":
            raise ValueError(f"customer {mark} at {url}")
        buffer = own.__dict__.setdefault("buffer", [])
        buffer[:] = [mark, path.read_text(), *os.listdir(ctx.folder)]
        file = File.from_path(path) if ending == "file" else None
        return {"marks": buffer, "organization": ctx.organization_id, "file": file}

    def on_thread(mark: str, ending: str, file: File, ctx: Context):
        path = file.save_sync("downloads/")
        time.sleep(0.002)
        return finish(mark, ending, "", path, ctx)

    def in_worker(mark: str, ending: str, file: File, ctx: Context):
        path = file.save_sync("downloads/")
        ctx.notice(f"about {mark}")
        if ending == "fail":
            raise ValueError(f"customer {mark}")
        return {"marks": [mark, path.read_text()], "organization": ctx.organization_id, "file": None}

    plugin.tool(on_thread)
    plugin.tool(name="on_pool", executor=ThreadPoolExecutor(1))(on_thread)
    plugin.tool(executor="process")(in_worker)

    @plugin.tool
    async def on_loop(mark: str, ending: str, file: File, ctx: Context):
        path = await file.save("downloads/")
        return finish(mark, ending, (await file.url()).partition("sig=")[2], path, ctx)

    @plugin.tool(batch=Batch(max_size=4, max_wait_ms=20))
    def in_batch(mark: list[str], ending: list[str], file: list[File], ctx: Context):
        return [
            {"marks": [each, its.read_sync().decode()], "organization": ctx.organization_id, "file": None}
            for each, its in zip(mark, file)
        ]

    @plugin.tool
    def who_am_i(mark: str, ending: str, file: File, ctx: Context):
        return {"marks": [], "organization": ctx.organization_id, "file": None}
"""


async def over_http(client, tool, parameters):
    answer = (await client.post(f"/tools/{tool}", json=parameters)).json()
    return answer, answer.get("data")


async def over_mcp(client, tool, parameters):
    message = {"jsonrpc": "2.0", "id": 1, "method": "tools/call", "params": {"name": tool, "arguments": parameters}}
    reply = await client.post("/mcp", json=message, headers={"accept": "application/json, text/event-stream"})
    answer = json.loads(
        reply.text.rpartition("data: ")[2] if "event-stream" in reply.headers["content-type"] else reply.text
    )
    return answer, answer["result"].get("structuredContent")


@pytest.mark.timeout(300)
async def test_no_mark_reaches_another_call_over_http_and_mcp(processes, web):
    tokens = {f"ATOMEMO_TOKEN_FOR_{name.upper()}": token for name, token in ORGANIZATIONS.items()}
    write_plugin(SERVED, arguments='"test-plugin", processes=2')
    command = ["-m", "atomemo", "serve", "main.py", "--port", "0"]
    server = await processes.python(*command, ATOMEMO_ALLOW_HOSTS="127.0.0.1", ATOMEMO_STATE_DIR="state", **tokens)
    url = await server.says(r"is serving on (\S+)")
    chance, window = random.Random(2), asyncio.Semaphore(16)
    failed_marks = {}

    async def one_call(number):
        organization = chance.choice(list(ORGANIZATIONS))
        door = chance.choice([over_http, over_mcp])
        tool = chance.choice(["on_loop", "on_thread", "on_pool", "in_worker", "in_batch", "who_am_i"])
        ending = chance.choices(["plain", "fail", "file"], [6, 3, 1])[0]
        has_ending = tool not in ("in_batch", "who_am_i")
        # Some sign with a word of the others' errors, which must stay readable.
        signature = "customer" if ending != "fail" and chance.random() < 0.2 else f"hidden{number}x"
        mark = f"mark{number}x"
        web.on(f"/{number}/same.txt", (200, mark))
        parameters = {"mark": mark, "ending": ending, "file": f"{web.url}/{number}/same.txt?sig={signature}"}
        async with window:
            answer, data = await door(clients[organization], tool, parameters)
        text = json.dumps(answer)
        assert set(re.findall(MARK, text)) <= {mark}, answer
        assert "hidden" not in text
        assert (f"about {mark}" in text) == has_ending, answer
        if has_ending and ending == "fail":
            assert f"customer {mark}" in text, answer
            failed_marks[mark] = answer.get("request_id")
            return
        assert data["organization"] == organization, answer
        assert set(data["marks"]) == (set() if tool == "who_am_i" else {mark})
        if data["file"]:
            assert (await clients[organization].get(data["file"]["url"])).text == mark

    async with contextlib.AsyncExitStack() as opened:
        clients = {}
        for name, token in ORGANIZATIONS.items():
            client = httpx.AsyncClient(base_url=url, headers={"x-api-key": token}, trust_env=False, timeout=120)
            clients[name] = await opened.enter_async_context(client)
        await asyncio.gather(*map(one_call, range(SERVED_CALLS)))
    server.signal()
    assert await server.status() == 0
    logged = re.findall(rf"Call (\S+) failed .*customer ({MARK})(.*)", server.output)
    assert sorted(mark for _, mark, _ in logged) == sorted(failed_marks)
    assert len(logged) > SERVED_CALLS / 10
    assert all(failed_marks[mark] in (request_id, None) and "mark" not in rest for request_id, mark, rest in logged)
    assert "hidden" not in server.output
