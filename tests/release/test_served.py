"""The routes and statuses of release f963d24. The store and the links in `served` are as it wrote them."""

import json
import shutil
from pathlib import Path

import httpx
import pytest
from support.served import build

from atomemo import TransporterOptions

TOKEN = "the-token-of-the-stored-link"
PUBLIC_URL = "https://tools.example.com"
SERVED = Path(__file__).with_name("served")
LINKS = json.loads((SERVED / "links.json").read_text("utf-8"))
PING = {"jsonrpc": "2.0", "id": 1, "method": "ping"}


@pytest.fixture
def http(monkeypatch):
    shutil.copytree(SERVED / "file-store", "file-store")
    monkeypatch.setenv("ATOMEMO_API_TOKEN", TOKEN)
    monkeypatch.setenv("ATOMEMO_FILE_STORE", "file-store")
    with (
        build(transporter=TransporterOptions(max_inbound_bytes=100_000)).start_server(
            port=0, public_url=PUBLIC_URL
        ) as server,
        httpx.Client(base_url=server.url, auth=("", TOKEN), trust_env=False) as client,
    ):
        yield client


def test_a_stored_file_opens_by_its_link(http):
    downloaded = http.get(LINKS["file"]["url"].removeprefix(PUBLIC_URL), auth=None)
    assert (downloaded.text, downloaded.headers["content-type"]) == ("city,day\nBern,2024-01-31\n", "text/csv")
    assert http.post("/tools/first_column", json={"sales": LINKS["file"]}).json()["data"] == ["Bern"]


def test_a_stored_table_opens_whole_by_its_link(http):
    cities = [f"city {number}" for number in range(150)]
    assert [row["city"] for row in http.get(LINKS["table"].removeprefix(PUBLIC_URL)).json()] == cities
    assert http.post("/tools/first_column", json={"sales": LINKS["table"]}).json()["data"] == cities


def test_each_route_answers_with_its_status(http):
    key = {"idempotency-key": "one"}
    expected = [
        (200, "GET", "/livez", {"auth": None}),
        (200, "HEAD", "/readyz", {"auth": None}),
        (405, "POST", "/livez", {"auth": None}),
        (200, "GET", "/openapi.json", {}),
        (401, "GET", "/openapi.json", {"auth": None}),
        (405, "POST", "/openapi.json", {}),
        (200, "POST", "/tools/echo_text", {"json": {"text": "a"}}),
        (200, "POST", "/tools/echo%5Ftext", {"files": {"text": (None, "a")}}),
        (200, "POST", "/tools/echo_text", {"json": {"text": "a"}, "headers": key}),
        (409, "POST", "/tools/echo_text", {"json": {"text": "b"}, "headers": key}),
        (400, "POST", "/tools/echo_text", {"content": "[]"}),
        (400, "POST", "/tools/echo_text", {"json": {}, "headers": {"atomemo-credentials": "[]"}}),
        (401, "POST", "/tools/echo_text", {"auth": ("", "wrong")}),
        (403, "POST", "/tools/echo_text", {"headers": {"origin": "https://elsewhere.example.com"}}),
        (405, "GET", "/tools/echo_text", {}),
        (413, "POST", "/tools/echo_text", {"json": {"text": "a" * 100_000}}),
        (422, "POST", "/tools/echo_text", {"json": {}}),
        (422, "POST", "/tools/fail_with", {"json": {"kind": "coded"}}),
        (500, "POST", "/tools/fail_with", {"json": {"kind": "result"}}),
        (504, "POST", "/tools/too_slow", {}),
        (404, "POST", "/tools/no_such_tool", {}),
        (404, "GET", "/tools/no_such_tool", {}),
        (404, "GET", "/elsewhere", {}),
        (401, "GET", "/elsewhere", {"auth": None}),
        (200, "POST", "/mcp", {"json": PING}),
        (200, "POST", "/mcp/", {"json": PING}),
        (401, "POST", "/mcp", {"json": PING, "auth": None}),
        (405, "GET", "/mcp", {}),
        (405, "DELETE", "/mcp", {}),
        (403, "GET", "/files/no/such?signature=file", {"auth": None}),
        (405, "POST", "/files/no/such", {"auth": None}),
    ]
    found = [(http.request(method, path, **more).status_code, method, path, more) for _, method, path, more in expected]
    assert found == expected
