"""What a call owns: its notices, its folder, its secrets, and the news that it has been cancelled."""

import asyncio
import contextlib
import gc
import logging
import multiprocessing
import os
import re
import threading
import time
import weakref
from concurrent.futures import ProcessPoolExecutor
from http.client import HTTPConnection
from pathlib import Path

import httpx
import pytest
from mcp import Client
from pydantic import SecretStr
from support.calls import failure
from support.processes import atomemo, write_plugin

from atomemo import Batch, Context, File, Plugin, ToolError
from atomemo._base import threads
from atomemo._base.call_scope import notice
from atomemo.testing import LocalHub, make_context


def eventually(condition):
    """For what happens just after an answer, and tells nobody."""
    deadline = time.monotonic() + 30
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)


def in_every_placement():
    plugin = Plugin("test-plugin", processes=1)

    def use_scope(key: SecretStr, ctx: Context):
        found = os.listdir(ctx.folder)
        (ctx.folder / "note.txt").write_text("mine")
        ctx.notice(f"{key.get_secret_value()} is about to expire")
        return {"folder": ctx.folder, "found": found, "cancelled": ctx.cancelled}

    plugin.tool(name="on_thread")(use_scope)
    plugin.tool(name="in_worker", executor="process")(use_scope)

    @plugin.tool
    async def on_loop(key: SecretStr, ctx: Context):
        return use_scope(key, ctx)

    @plugin.tool(batch=Batch(max_size=1))
    def in_batch(key: list[SecretStr], ctx: Context):
        return [use_scope(key[0], ctx)]

    return plugin


def test_every_placement_has_notices_and_a_folder(serve):
    client = serve(in_every_placement())
    folders = set()
    for tool in ["on_thread", "on_loop", "in_batch", "in_worker"] * 2:
        answer = client.call(tool, key="hunter-two").json()
        assert answer["notices"] == ["*** is about to expire"]
        assert (answer["data"]["found"], answer["data"]["cancelled"]) == ([], False)
        folders.add(answer["data"]["folder"])
    assert len(folders) == 8
    eventually(lambda: not any(map(os.path.exists, folders)))


def test_notices_are_distinct_bounded_and_come_with_errors_and_files(serve, plugin):
    @plugin.tool
    def give_notices(texts: list[str], ending: str, ctx: Context):
        thread = threading.Thread(target=lambda: [ctx.notice(text) for text in texts])
        thread.start()
        thread.join()
        if ending == "error":
            raise ToolError("no")
        return File.from_bytes(b"") if ending == "file" else (notice("while it is read") for _ in range(1))

    client = serve(plugin)
    assert "notices" not in client.call("give_notices", texts=[], ending="file").json()
    assert client.call("give_notices", texts=[], ending="lazy").json()["notices"] == ["while it is read"]
    assert client.call("give_notices", texts=["a", "a"], ending="error").json()["notices"] == ["a"]
    texts = ["x" * 5000, *map(str, range(30))]
    assert client.call("give_notices", texts=texts, ending="file").json()["notices"] == ["x" * 999 + "…", *texts[1:20]]


async def test_an_agent_gets_notices_as_a_further_block(plugin):
    @plugin.tool
    def count_rows(fails: bool, ctx: Context) -> int:
        ctx.notice("Two rows were left out.")
        return 1 // (not fails)

    with plugin.start_server(port=0) as server:
        async with Client(f"{server.url}/mcp") as agent:
            for fails in (False, True):
                result = await agent.call_tool("count_rows", {"fails": fails})
                assert result.is_error == fails
                assert [block.text for block in result.content[1:]] == ["Notice: Two rows were left out."]


async def test_at_the_hub_a_notice_is_logged_and_is_no_part_of_the_answer(processes, phoenix):
    body = """
        @plugin.tool
        def count_rows(ctx: Context):
            ctx.notice("Two rows\\nwere left out.")
    """
    process = await processes.plugin(phoenix, body)
    answer = await phoenix.call("count_rows", {})
    assert answer.keys() == {"event", "request_id", "data"}
    await process.says(f"Call {answer['request_id']} has a notice: count_rows: Two rows were left out.")


def test_the_command_shows_notices():
    write_plugin("""
        @plugin.tool
        def count_rows(ctx: Context):
            ctx.notice("Two rows were left out.")
            return 3
    """)
    done = atomemo("call", "main.py", "count_rows")
    assert (done.stdout, done.stderr) == ("3\n", "Notice: Two rows were left out.\n")


def test_outside_a_call_a_notice_is_a_warning_and_the_folder_goes_with_the_context(caplog):
    context = make_context()
    context.notice("from a test")
    notice("from anywhere")
    assert [(each.levelname, each.message) for each in caplog.records] == [
        ("WARNING", "from a test"),
        ("WARNING", "from anywhere"),
    ]
    folder = context.folder
    assert (folder.is_dir(), context.cancelled) == (True, False)
    del context
    assert not folder.exists()


def train_model(name: str, ctx: Context):
    """It says what it sees through files, since it may be in another process."""
    (ctx.folder / "weights").write_text("kept")
    Path(f"{name}.part").write_text(str(ctx.folder))
    os.rename(f"{name}.part", f"{name}.began")
    eventually(lambda: ctx.cancelled)
    time.sleep(0.05)  # The call's task has ended by now.
    Path(f"{name}.{(ctx.folder / 'weights').read_text()}").touch()


@pytest.mark.parametrize("placement", ["thread", "middleware", "batch", "executor", "process"])
def test_a_def_tool_finds_out_that_its_client_has_given_up(placement):
    plugin = Plugin("test-plugin", processes=1)
    with contextlib.ExitStack() as opened:
        if placement == "batch":

            @plugin.tool(name="train_model", batch=Batch(max_size=1))
            def train_models(name: list[str], ctx: Context):
                return [train_model(name[0], ctx)]

        elif placement == "executor":
            pool = opened.enter_context(ProcessPoolExecutor(1, multiprocessing.get_context("spawn")))
            plugin.tool(executor=pool)(train_model)
        else:
            plugin.tool(executor="process" if placement == "process" else None)(train_model)
        if placement == "middleware":
            plugin.middleware(lambda call, proceed: proceed(call))
        server = opened.enter_context(plugin.start_server(port=0))
        for name in ("first", "second", "third")[: 1 if placement == "process" else 3]:
            with contextlib.closing(HTTPConnection(httpx.URL(server.url).netloc.decode())) as client:
                client.request(
                    "POST", "/tools/train_model", f'{{"name": "{name}"}}', {"Content-Type": "application/json"}
                )
                eventually(Path(f"{name}.began").exists)
            if placement != "process":  # That one is killed.
                eventually(Path(f"{name}.kept").exists)
            folder = Path(Path(f"{name}.began").read_text())
            eventually(lambda folder=folder: not folder.exists())


async def test_a_timeout_cancels_and_a_result_does_not(plugin):
    contexts = []

    @plugin.tool(timeout=0.5)
    async def take_time(is_slow: bool, ctx: Context):
        contexts.append(ctx)
        await asyncio.sleep(60 * is_slow)

    async with LocalHub(plugin) as hub:
        await hub.invoke("take_time", {"is_slow": False})
        await failure(hub.invoke("take_time", {"is_slow": True}))
        assert [context.cancelled for context in contexts] == [False, True]


def test_a_calls_secrets_end_with_it(serve, plugin):
    @plugin.tool
    def look_up(file: File | None = None):
        raise ValueError("The customer is unknown")

    client = serve(plugin)
    with_url = client.call("look_up", file="https://files.invalid/a.csv?sig=customer")
    assert with_url.json()["error"]["message"] == "The *** is unknown"
    assert client.call("look_up").json()["error"]["message"] == "The customer is unknown"


def test_a_call_with_very_many_signatures_still_gets_its_error(serve, plugin):
    @plugin.tool
    def look_up(files: list[File]):
        raise ValueError(f"refused {1499:04}" + "q" * 3000)

    urls = [f"https://files.invalid/a.csv?sig={number:04}{'q' * 3000}" for number in range(1500)]
    assert serve(plugin).call("look_up", files=urls).json()["error"]["message"] == "refused ***" + "q" * 956


async def test_a_quoted_parameter_cannot_forge_a_log_line(plugin, caplog):
    @plugin.tool
    def look_up(name: str):
        raise ValueError(f"no customer {name}")

    caplog.set_level(logging.INFO, "atomemo")
    async with LocalHub(plugin) as hub:
        await failure(hub.invoke("look_up", {"name": "x\n2030-01-01 ERROR forged\r\x1b[2J\u2028\x85"}))
        await asyncio.to_thread(eventually, lambda: "Traceback" in caplog.text)
    logged = "\n".join(caplog.messages)
    assert "ERROR forged" in logged
    assert not re.search("^2030|[\r\x1b\u2028\x85]", logged, re.MULTILINE)


@pytest.mark.parametrize("name", ["atomemo-watchdog", "atomemo-thread"])
async def test_a_moment_without_threads_passes(plugin, monkeypatch, name):
    refused = []
    start = threading.Thread.start

    def start_unless_first(thread):
        if thread.name == name and not refused:
            refused.append(thread)
            raise RuntimeError("can't start new thread")
        start(thread)

    plugin.tool(name="on_thread")(lambda: 1)

    @plugin.tool
    async def on_loop():
        return 1

    monkeypatch.setattr(threads, "_pool", type(threads._pool)())  # noqa: SLF001 - Earlier tests leave idle threads.
    monkeypatch.setattr(threading.Thread, "start", start_unless_first)
    async with asyncio.timeout(20), LocalHub(plugin) as hub:
        assert [await hub.invoke(tool) for tool in ["on_loop", "on_thread"] * 2] == [1] * 4
    assert refused


def test_a_stopped_server_frees_what_its_lifespan_loaded(plugin):
    class Model:
        pass

    loaded = weakref.WeakSet()

    @plugin.lifespan
    def load_model():
        model = Model()
        loaded.add(model)
        yield model

    @plugin.tool
    def on_thread(ctx: Context) -> int:
        return 1

    with plugin.start_server(port=0) as server:
        assert httpx.post(f"{server.url}/tools/on_thread", trust_env=False).json()["data"] == 1
        assert len(loaded) == 1
    gc.collect()
    assert not loaded
    assert plugin.stats()["succeeded"] == 1
