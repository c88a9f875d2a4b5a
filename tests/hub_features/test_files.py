import base64
import gzip
import time
from pathlib import Path

import pytest
from pydantic import BaseModel
from support.calls import failure, received

from atomemo import Context, File, HubError
from atomemo.testing import LocalHub

SIGNATURE = "a-very-secret-signature"
KEYS = {"__type__", "source", "filename", "extension", "mime_type", "size", "res_key", "remote_url", "content"}


def stored(**keys):
    return {"__type__": "file_ref", "source": "oss", "filename": "a.txt", "res_key": "key", **keys}


@pytest.fixture
async def hub(plugin, web):
    """Its store is `web`, and each URL that it gives out is a new one."""

    @plugin.tool
    async def read_file(file: File):
        return (await file.read()).decode()

    @plugin.tool
    async def save_file(file: File):
        return str(await file.save("saved/"))

    @plugin.tool
    async def make_file():
        return File.from_bytes(b"made", "made.csv")

    def url():
        return f"{web.url}/file?n={len(web.requests)}&X-Amz-Signature={SIGNATURE}"

    async with LocalHub(plugin) as hub:
        hub.on("get_file_url", lambda data: {"url": url()})
        hub.on("get_upload_url", lambda data: {"presigned_url": url(), "res_key": "new-key"})
        yield hub


class Attachment(BaseModel):
    file: File


async def test_files_go_in_and_out_at_any_depth(plugin):
    @plugin.tool
    async def shout(attachments: list[Attachment]):
        contents = [await each.file.read() for each in attachments]
        return {"copies": [File.from_bytes(content.upper(), "copy.txt") for content in contents]}

    in_memory = {"__type__": "file_ref", "source": "mem", "content": base64.b64encode(b"two").decode()}
    async with LocalHub(plugin) as hub:
        attachments = [{"file": File.from_bytes(b"one", "1.txt")}, {"file": in_memory}]
        copies = (await hub.invoke("shout", {"attachments": attachments}))["copies"]
        assert [await hub.file(each).read() for each in copies] == [b"ONE", b"TWO"]
    assert copies[0].keys() == KEYS
    assert (copies[0]["extension"], copies[0]["mime_type"], copies[0]["size"]) == (".txt", "text/plain", 3)


async def test_a_def_tool_has_a_blocking_way_for_everything(plugin):
    @plugin.tool
    def copy_file(file: File, ctx: Context):
        uploaded = ctx.files.upload_sync(File.from_path(file.save_sync("copy.bin")), prefix="reports")
        return [uploaded, uploaded.read_sync().decode(), uploaded.url_sync().startswith("http://127.0.0.1")]

    async with LocalHub(plugin) as hub:
        reference, *rest = await hub.invoke("copy_file", {"file": File.from_bytes(b"content")})
    assert reference["res_key"].startswith("reports/")
    assert rest == ["content", True]


async def test_an_upload_has_a_type_and_a_length_and_spells_the_prefix_both_ways(hub, web):
    asked = []
    hub.on("get_upload_url", lambda data: asked.append(data) or {"presigned_url": f"{web.url}/file", "res_key": "k"})
    web.on("/file", (200, ""))
    assert (await hub.invoke("make_file"))["res_key"] == "k"
    (request,) = web.requests
    assert (request.method, request.body) == ("PUT", b"made")
    assert (request.headers["content-type"], request.headers["content-length"]) == ("text/csv", "4")
    assert asked == [{"extension": ".csv", "key_prefix": None, "prefixKey": None}]


@pytest.mark.parametrize("first", [(403, "expired"), (503, "busy"), (200, "cut", {"Content-Length": 100})])
async def test_a_download_is_tried_again_with_a_fresh_url(hub, web, first):
    web.on("/file", first, (200, "content"))
    assert await hub.invoke("read_file", {"file": stored(remote_url=f"{web.url}/file?old")}) == "content"
    assert [request.path[:9] for request in web.requests] == ["/file?n=0", "/file?n=1"]


@pytest.mark.parametrize(
    ("tool", "code", "status", "attempts"),
    [
        ("read_file", "transient:download_failed", 403, 2),
        ("save_file", "transient:download_failed", 500, 4),
        ("make_file", "transient:upload_failed", 403, 2),
    ],
)
async def test_a_failed_transfer_has_the_reason_and_no_signature(hub, web, caplog, tool, code, status, attempts):
    web.on("/file", (status, f"<Error><Code>AccessDenied</Code><Message>Bad {SIGNATURE}</Message></Error>"))
    error = await failure(hub.invoke(tool, {"file": stored()}))
    assert (error.code, len(web.requests)) == (code, attempts)
    assert f"{status} AccessDenied" in error.message
    assert SIGNATURE not in error.message + caplog.text
    assert list(Path().glob("saved/*")) == []


async def test_a_refusal_by_the_hub_fails_the_download(hub):
    def refuse(data):
        raise HubError("no such key", "not_found")

    hub.on("get_file_url", refuse)
    assert "no such key" in (await failure(hub.invoke("read_file", {"file": stored()}))).message


@pytest.mark.parametrize("name", ["../../escape.txt", "/etc/escape.txt", "..\\..\\escape.txt", "..", "a\0b", "x" * 999])
async def test_a_name_from_the_hub_is_never_a_path(hub, web, name):
    web.on("/file", (200, "content"))
    path = Path(await hub.invoke("save_file", {"file": stored(filename=name)}))
    assert (path.resolve().parent, path.read_text()) == (Path("saved").resolve(), "content")


async def test_the_local_store_refuses_an_expired_url(plugin):
    @plugin.tool
    async def make_file():
        return File.from_bytes(b"late")

    async with LocalHub(plugin, url_lifetime=0) as hub:
        assert "403" in (await failure(hub.invoke("make_file"))).message


@pytest.mark.parametrize("value", ["a.txt", stored(res_key=None), stored(source="mem", content="*not base64*")])
async def test_what_is_no_file_is_an_invalid_parameter(value):
    assert (await failure(received(File, value))).code == "sdk:invalid_parameter"


async def test_an_upload_follows_a_307(hub, web):
    web.on("/file", (307, "", {"Location": "/region"}))
    web.on("/region", (200, ""))
    await hub.invoke("make_file")
    assert (web.requests[-1].method, web.requests[-1].path, web.requests[-1].body) == ("PUT", "/region", b"made")


async def test_a_compressed_download_is_decoded_within_the_limit(plugin, hub, web):
    @plugin.tool
    async def read_little(file: File):
        await file.read(max_bytes=1000)

    web.on("/file", (200, gzip.compress(b"a" * 5000), {"Content-Encoding": "gzip"}))
    assert await hub.invoke("read_file", {"file": stored()}) == "a" * 5000
    assert "limit of 1000 bytes" in (await failure(hub.invoke("read_little", {"file": stored()}))).message


async def test_retry_after_is_honoured(hub, web):
    asked_at = []

    def answer(request):
        asked_at.append(time.monotonic())
        return (200, "content") if asked_at[-1] >= asked_at[0] + 2 else (429, "", {"Retry-After": "2"})

    web.on("/file", answer)
    assert (await hub.invoke("read_file", {"file": stored()}), len(asked_at)) == ("content", 2)
