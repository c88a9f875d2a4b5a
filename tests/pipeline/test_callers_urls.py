"""A `remote_url` comes from the caller. The Hub is on 127.0.0.1 here, so 127.0.0.2 stands for a private host."""

import pytest
from support.calls import call, failure
from support.platforms import needs_linux
from support.web import WebServer

from atomemo import File
from atomemo.testing import LocalHub


def at(url, **keys):
    return {"__type__": "file_ref", "source": "oss", "filename": "a.txt", "remote_url": url, **keys}


@pytest.fixture
def private():
    with WebServer(host="127.0.0.2") as server:
        server.on("/file", (200, "private"))
        yield server


async def read_file(file: File):
    return (await file.read()).decode()


async def test_nothing_is_fetched_where_the_form_has_no_file(web):
    web.on("/file", (200, "content"))

    async def echo_record(record: dict):
        return record

    async def read_record(record: dict):
        return await record["file"].read()

    record = {"file": at(f"{web.url}/file")}
    assert (await call(echo_record, record=record))["file"].items() >= record["file"].items()
    assert "declares no file" in (await failure(call(read_record, record=record))).message
    assert web.requests == []


async def test_the_hubs_url_is_preferred(plugin, web):
    plugin.tool(read_file)
    web.on("/hubs", (200, "the Hub's"))
    async with LocalHub(plugin) as hub:
        hub.on("get_file_url", lambda data: {"url": f"{web.url}/hubs"})
        assert await hub.invoke("read_file", {"file": at(f"{web.url}/callers", res_key="key")}) == "the Hub's"
    assert [request.path for request in web.requests] == ["/hubs"]


@pytest.mark.parametrize("is_redirected", [False, True])
@needs_linux("a second loopback address")
async def test_a_private_host_needs_to_be_allowed(web, private, monkeypatch, is_redirected):
    web.on("/moved", (302, "", {"Location": f"{private.url}/file"}))
    file = at(f"{web.url}/moved" if is_redirected else f"{private.url}/file")
    assert "ATOMEMO_ALLOW_HOSTS" in (await failure(call(read_file, file=file))).message
    assert private.requests == []
    monkeypatch.setenv("ATOMEMO_ALLOW_HOSTS", "files.example, 127.0.0.2")
    assert await call(read_file, file=file) == "private"
