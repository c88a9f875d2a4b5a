"""Saved objects for tools that run in workers."""

import base64
import os
import textwrap
from pathlib import Path

import pytest
from support.processes import write_plugin
from support.saved import spoilt_copies, tools_on

from atomemo.testing import LocalHub

DASK = 'importlib.import_module("atomemo.dask").DaskExecutor(workers=1)'
KEY = "the-secret-key-of-this-plugin-00"
WATCHING = """
    import concurrent.futures, pickle

    class Watching(concurrent.futures.ProcessPoolExecutor):
        def submit(self, *task):
            with open("sent", "ab") as file:
                file.write(pickle.dumps(task))
            return super().submit(*task)
"""
SEES_KEY = """
    @plugin.tool(executor=executor)
    def sees_key():
        return "ATOMEMO_SECRET_KEY" in os.environ

    @plugin.tool(executor=executor)
    def end_worker():
        os._exit(1)
"""


def in_memory(content):
    return {"__type__": "file_ref", "source": "mem", "content": base64.b64encode(content).decode()}


@pytest.fixture
def store(phoenix, web):
    """Makes the Hub's store keep the last upload, and returns a function that gives its content."""
    web.on("/upload", (200, ""))
    phoenix.hub_calls["get_upload_url"] = lambda data: {"presigned_url": f"{web.url}/upload", "res_key": "key"}
    return lambda: web.requests[-1].body


@pytest.mark.parametrize("executor", ['"process"', DASK], ids=["process", "dask"])
async def test_a_worker_saves_loads_and_keeps_objects_and_has_no_key(executor, monkeypatch):
    monkeypatch.setenv("ATOMEMO_SECRET_KEY", KEY)
    monkeypatch.syspath_prepend(os.getcwd())
    body = f"import importlib\n{tools_on(executor)}{textwrap.dedent(SEES_KEY)}"
    async with LocalHub(write_plugin(body, "scales.py", '"test-plugin", processes=1')) as hub:
        saved = await hub.invoke("make_scale", {"factor": 3})

        async def use(tool, file=saved):
            return list((await hub.invoke(tool, {"scale": file, "number": 2})).values())

        assert [await use("use_shared"), await use("use_shared")] == [[6, 1, 1], [6, 2, 1]]
        assert [await use("use_copy"), await use("use_copy")] == [[6, 1, 2], [6, 1, 3]]
        steps = await hub.invoke("make_steps")
        assert await hub.invoke("use_steps", {"steps": steps, "number": -3}) == [-1.5, 3]
        with pytest.raises(Exception, match=r"scale: object\.saved holds a list"):
            await use("use_copy", steps)
        for spoilt in spoilt_copies(await hub.file(saved).read()):
            with pytest.raises(Exception, match=r"signature|saved object"):
                await use("use_shared", in_memory(spoilt))
        assert (await use("use_copy"), Path("unpickled").exists()) == ([6, 1, 4], False)
        assert not await hub.invoke("sees_key")
        if executor != DASK:  # A new worker lacks the object that the plugin takes to be known.
            with pytest.raises(Exception, match="died"):
                await hub.invoke("end_worker")
            assert await use("use_shared") == [6, 1, 1]


async def test_a_shared_object_crosses_once_and_no_key_ever(monkeypatch):
    monkeypatch.setenv("ATOMEMO_SECRET_KEY", KEY)
    keys = []
    from atomemo._values.saved import envelope

    signed = envelope.signed
    monkeypatch.setattr(envelope, "signed", lambda *given: keys.append(given[1]) or signed(*given))
    executor = 'Watching(1, importlib.import_module("multiprocessing").get_context("spawn"))'
    body = f"import importlib\n{textwrap.dedent(WATCHING)}{tools_on(executor)}"
    async with LocalHub(write_plugin(body, "watched.py")) as hub:
        saved = await hub.invoke("make_scale", {"factor": 3, "padding": 1_000_000})
        assert [(await hub.invoke("use_shared", {"scale": saved}))["uses"] for _ in range(3)] == [1, 2, 3]
    sent = Path("sent").read_bytes()
    assert 1_000_000 < len(sent) < 2_000_000
    assert (len(keys), keys[0] in sent, KEY.encode() in sent) == (1, False, False)


async def test_what_a_scripts_worker_saves_loads_under_a_command(processes, phoenix, store):
    path = write_plugin(tools_on('"process"'), arguments='"test-plugin", processes=1')
    settings = {"HUB_WS_URL": phoenix.url, "ATOMEMO_SECRET_KEY": KEY}
    script = await processes.python(path, **settings)
    await script.says("is serving")
    await phoenix.data("make_scale", {"factor": 3})
    saved = in_memory(store())
    assert (await phoenix.data("use_copy", {"scale": saved}))["result"] == 3
    script.signal()
    await script.status()
    moved = write_plugin(tools_on(), "moved/main.py")
    await (await processes.python("-m", "atomemo", "run", moved, **settings)).says("is serving")
    assert (await phoenix.data("use_copy", {"scale": saved}))["result"] == 3
