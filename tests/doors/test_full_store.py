"""A folder store at its cap."""

import json
import random
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import httpx
import pytest
from support.processes import write_plugin
from support.served import build

from atomemo import Context, File

TEN_KILOBYTES = "x" * 10_000


@pytest.fixture(autouse=True)
def small_store(monkeypatch):
    monkeypatch.setenv("ATOMEMO_FILE_STORE", "store")
    monkeypatch.setenv("ATOMEMO_FILE_STORE_BYTES", "55000")


def bytes_in_store():
    return sum(path.stat().st_size for path in Path("store").rglob("*.txt"))


def make(http, text=TEN_KILOBYTES, **headers):
    return http.post("/tools/make_file", json={"name": "a.txt", "text": text}, headers=headers)


def test_the_organisation_that_holds_the_most_makes_the_room(serve, monkeypatch):
    small, large = {"x-api-key": "the-small-one-has-this"}, {"x-api-key": "the-large-one-has-this"}
    monkeypatch.setenv("ATOMEMO_TOKEN_FOR_SMALL", small["x-api-key"])
    monkeypatch.setenv("ATOMEMO_TOKEN_FOR_LARGE", large["x-api-key"])
    http = serve()
    urls = [make(http, **caller).json()["data"]["url"] for caller in [small] + [large] * 7 + [small]]
    assert [http.get(url).status_code for url in urls] == [200, 404, 404, 404, 404, 200, 200, 200, 200]


def test_no_answer_names_a_file_that_has_been_evicted(serve):
    plugin = build()
    has_uploaded, may_return = threading.Event(), threading.Event()

    @plugin.tool
    def make_many(count: int) -> list[File]:
        return [File.from_bytes(TEN_KILOBYTES.encode(), "a.txt") for _ in range(count)]

    @plugin.tool
    def upload_early(ctx: Context) -> File:
        file = ctx.files.upload_sync(File.from_bytes(TEN_KILOBYTES.encode(), "early.txt"))
        has_uploaded.set()
        may_return.wait(30)
        return file

    @plugin.tool
    def give_back(file: File) -> File:
        return file

    http = serve(plugin)
    first = make(http).json()["data"]
    with ThreadPoolExecutor() as pool:
        early = pool.submit(http.call, "upload_early")
        assert has_uploaded.wait(30)
        assert all(make(http).is_success for _ in range(8))
        may_return.set()
        assert http.get(early.result().json()["data"]["url"]).status_code == 200
    assert "is gone" in http.call("give_back", file=first).json()["error"]["message"]
    assert [http.get(each["url"]).status_code for each in http.call("make_many", count=5).json()["data"]] == [200] * 5
    assert "ATOMEMO_FILE_STORE_BYTES" in http.call("make_many", count=6).json()["error"]["message"]
    assert make(http).is_success


async def test_two_processes_keep_one_cap(processes):
    write_plugin("@plugin.tool\ndef make_file(name: str, text: str): return File.from_bytes(text.encode(), name)")
    servers = [await processes.python("-m", "atomemo", "serve", "main.py", "--port", "0") for _ in range(2)]
    clients = [httpx.Client(base_url=await each.says(r"is serving on (\S+)"), trust_env=False) for each in servers]
    with clients[0], clients[1], ThreadPoolExecutor(4) as pool:
        assert [each.status_code for each in pool.map(make, clients * 20)] == [200] * 40
    assert bytes_in_store() == 50_000


@pytest.mark.parametrize("chunk_bytes", [1000, 3_000_000])
def test_an_upload_evicts_nothing_while_it_fits_and_keeps_only_its_own_room(serve, monkeypatch, chunk_bytes):
    monkeypatch.setenv("ATOMEMO_FILE_STORE_BYTES", "6100000")
    http = serve()
    content = random.Random(0).randbytes(3_000_000)

    def upload():
        chunks = (content[start : start + chunk_bytes] for start in range(0, len(content), chunk_bytes))
        return http.post("/files?filename=a.txt", content=chunks).json()["url"]

    urls = [upload(), upload()]
    assert [http.get(url).content == content for url in urls] == [True, True]
    assert http.get(urls[0], headers={"range": "bytes=7-1999999"}).content == content[7:2_000_000]
    urls.append(upload())
    assert [http.get(url).status_code for url in urls] == [404, 200, 200]


def test_a_damaged_index_is_made_again(serve):
    assert make(serve()).is_success
    Path("store/v2/index.sqlite").write_bytes(b"not a database" * 100)
    http = serve()
    assert all(make(http).is_success for _ in range(6))
    assert bytes_in_store() == 50_000


async def test_a_file_that_the_disk_cannot_take_leaves_nothing(processes):
    write_plugin("""
        import resource
        resource.setrlimit(resource.RLIMIT_FSIZE, (1_000_000, 1_000_000))

        @plugin.tool
        def make_file(name: str, text: str):
            return File.from_bytes(text.encode(), name)
    """)
    arguments = ("-m", "atomemo", "serve", "main.py", "--port", "0")
    server = await processes.python(*arguments, ATOMEMO_FILE_STORE_BYTES="2005000")
    with httpx.Client(base_url=await server.says(r"is serving on (\S+)"), trust_env=False) as http:
        assert json.loads(make(http, "x" * 2_000_000).text)["error"]["code"] == "transient:upload_failed"
        assert bytes_in_store() == 0
        assert make(http).is_success
