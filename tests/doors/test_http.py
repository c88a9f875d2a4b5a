import json
import signal
import socket
import threading
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from urllib.parse import urlsplit

import httpx
import pandas as pd
import pytest
from support.processes import python, write, write_plugin
from support.served import build

from atomemo import ConfigError, Plugin, TransporterOptions

TOKEN = "a-token-that-is-long-enough"


def connect(url, request=""):
    address = urlsplit(url)
    connection = socket.create_connection((address.hostname, address.port), timeout=40)
    connection.sendall(request.replace("\n", "\r\n").encode())
    return connection


def raw_call(tool, headers="", length=2, body="{}"):
    return f"POST /tools/{tool} HTTP/1.1\nHost: localhost\n{headers}Content-Length: {length}\n\n{body}"


def status_of(connection):
    with connection:
        return int(connection.recv(4096).split()[1])


@pytest.mark.parametrize("body", [b"[]", b"{", b'{"text": NaN}', b"\xff", b'{"text": "a"}, "credentials": {}', b"a=1"])
def test_a_body_that_is_no_json_object(serve, body):
    response = serve().post("/tools/echo_text", content=body)
    assert (response.status_code, list(response.json())) == (400, ["request_id", "error"])


def test_routes(serve):
    http = serve()
    assert 'Did you mean "echo_text"' in http.call("echo_txt").json()["error"]["message"]
    assert [http.call("nothing").status_code, http.get("/").status_code] == [404, 404]
    assert http.get("/tools/echo_text").headers["allow"] == "POST"
    assert http.get("/readyz").json()["plugins"]["served-plugin"]["connected"] is True
    assert "need the Hub" in http.call("ask_model", model={}).json()["error"]["message"]


def test_the_token(serve, monkeypatch):
    monkeypatch.setenv("ATOMEMO_API_TOKEN", TOKEN)
    http = serve()
    ways = [
        {},
        {"headers": {"Authorization": "Bearer"}},
        {"headers": {"Authorization": f"Bearer {TOKEN}x"}},
        {"auth": (TOKEN, "wrong")},
        {"headers": {"Authorization": f"bearer {TOKEN}", "Host": "tools.example.com"}},
        {"auth": ("anyone", TOKEN)},
        {"auth": ("anyone", TOKEN), "headers": {"Origin": "https://other.example.com"}},
    ]
    statuses = [http.post("/tools/echo_text", json={"text": ""}, **way).status_code for way in ways]
    assert statuses == [401, 401, 401, 401, 200, 200, 403]
    assert [http.get(path).status_code for path in ("/openapi.json", "/livez", "/readyz")] == [401, 200, 200]
    assert http.post("/mcp", content=b"x" * 5_000_000).status_code == 401
    assert status_of(connect(http.url, raw_call("echo_text", length=1000, body=""))) == 401


def test_without_a_token_only_this_machine_may_call(serve):
    http = serve()
    for header in ({"Host": "other.example.com"}, {"Origin": "http://other.example.com"}, {"Origin": "null"}):
        assert http.post("/tools/echo_text", json={"text": ""}, headers=header).status_code == 403
    with pytest.raises(ConfigError, match="ATOMEMO_API_TOKEN"):
        build().start_server(host="192.0.2.1")
    with pytest.raises(ConfigError, match="Choose another --port"):
        Plugin("other-plugin").start_server(port=urlsplit(http.url).port)


def test_credentials(serve, caplog):
    assert "set ATOMEMO_CREDENTIAL_STORE_{FIELD}" in serve().call("use_shop").json()["error"]["message"]
    write(
        ".env", "ATOMEMO_CREDENTIAL_STORE_API_KEY=007\nATOMEMO_CREDENTIAL_STORE_PORT=8\nATOMEMO_CREDENTIAL_STORE_PROT=1"
    )
    http = serve()
    assert 'Did you mean "ATOMEMO_CREDENTIAL_STORE_PORT"' in caplog.text
    assert http.call("use_shop", shop="other").json()["data"] == ["007", 8]
    replaced = http.post("/tools/use_shop", headers={"Atomemo-Credentials": '{"store": {"api_key": "mine"}}'})
    assert replaced.json()["data"] == ["mine", 1]
    malformed = http.post("/tools/use_shop", headers={"Atomemo-Credentials": '{"store": "hunter2"}'})
    assert (malformed.status_code, "hunter2" in malformed.text) == (400, False)
    assert list(http.get("/openapi.json").json()["components"]["schemas"]["use_shop.input"]["properties"]) == ["leak"]


def test_a_form_has_text_json_and_lists(serve):
    http = serve()

    def sent(tool, *fields):
        return http.post(f"/tools/{tool}", files=[(name, (None, value)) for name, value in fields]).json()["data"]

    assert sent("echo_text", ("text", "null"), ("times", "2")) == "nullnull"
    assert list(sent("move_house", ("to", '{"street": "a"}'), ("tags", "1"))) == ["1"]
    assert list(sent("move_house", ("to", '{"street": "a"}'), ("tags", "a"), ("tags", "b"))) == ["a", "b"]
    broken = http.post(
        "/tools/echo_text", content=b"--b\r\n", headers={"Content-Type": "multipart/form-data; boundary=b"}
    )
    assert broken.status_code == 400


def test_an_upload_is_not_taken_for_a_row(serve):
    plugin = Plugin("row-tools")

    @plugin.tool
    def count_rows(rows: pd.DataFrame) -> int:
        return len(rows)

    answer = serve(plugin).post("/tools/count_rows", files={"rows": ("rows.csv", b"a\n1\n2\n")})
    assert answer.json()["data"] == 2


def test_limits_of_size(serve):
    http = serve(build(transporter=TransporterOptions(max_inbound_bytes=2000)))
    assert http.call("echo_text", text="x" * 3_000_000).status_code == 413
    assert http.post("/tools/echo_text", content=iter([b" " * 1500] * 2)).status_code == 413
    assert status_of(connect(http.url, raw_call("echo_text", length=10**12, body=""))) == 413
    assert status_of(connect(http.url, raw_call("echo_text", f"Padding: {'x' * 66_000}\n"))) == 431


@pytest.mark.slow
def test_slow_clients_are_closed(serve):
    http = serve()
    silent = connect(http.url, "POST /tools")
    trickling = connect(http.url, raw_call("echo_text", length=100, body="{"))
    assert http.call("echo_text", text="").status_code == 200
    with silent:
        assert silent.recv(100) == b""
    assert status_of(trickling) == 408


def test_overload_and_a_client_that_goes(serve, gate):
    plugin = build(max_concurrency=1, max_queued=0)
    plugin.tool(gate.tool)
    http = serve(plugin)
    with connect(http.url, raw_call("wait_here")):
        assert gate.started.wait(30)
        refused = http.post("/tools/echo_text", json={"text": "a"}, headers={"Idempotency-Key": "k"})
        assert (refused.status_code, refused.headers["retry-after"]) == (429, "1")
    assert gate.cancelled.wait(30)
    tries = (http.post("/tools/echo_text", json={"text": "a"}, headers={"Idempotency-Key": "k"}) for _ in range(200))
    assert any(response.status_code == 200 for response in tries)


def test_a_flood_of_refusals_does_not_flood_the_log(gate, caplog):
    plugin = build(max_concurrency=1, max_queued=0)
    plugin.tool(gate.tool)
    with (
        plugin.start_server(port=0) as server,
        connect(server.url, raw_call("wait_here")),
        httpx.Client(trust_env=False) as http,
    ):
        assert gate.started.wait(30)
        assert {http.post(f"{server.url}/tools/wait_here", json={}).status_code for _ in range(1100)} == {429}
        assert plugin.stats()["failed"] == 1100
    assert caplog.text.count("failed (transient:overloaded)") == 1000
    assert caplog.text.count("Further refusals") == 1


def test_a_key_runs_the_tool_once_even_if_its_first_caller_goes(serve, gate):
    plugin = Plugin("test-plugin")
    plugin.tool(gate.tool)
    http = serve(plugin)

    def send(key, **parameters):
        return http.post("/tools/wait_here", json=parameters, headers={"Idempotency-Key": key})

    with connect(http.url, raw_call("wait_here", "Idempotency-Key: one\n")):
        assert gate.started.wait(30)
    assert send("one", label="other").status_code == 409
    gate.let_go.set()
    first, second = send("one"), send("one")
    assert (first.json()["data"], first.content) == (1, second.content)
    assert send("two").json()["data"] == 2


def test_a_tool_that_is_added_later_is_served(serve):
    plugin = Plugin("test-plugin")
    http = serve(plugin)
    plugin.add_tool(
        name="added_later",
        parameters=[{"name": "file", "type": "file_ref"}],
        invoke=lambda ctx: ctx.parameters["file"].size,
    )
    assert any(http.call("added_later", file="data:,abc").json().get("data") == 3 for _ in range(200))


def test_schemathesis_finds_no_fault(serve, monkeypatch):
    monkeypatch.setenv("ATOMEMO_API_TOKEN", TOKEN)
    http = serve()
    # No tool here fetches a URL, so no generated address is ever called.
    tools = "echo_text|move_house|in_batches|use_pickers|make_file"
    options = ["--include-path-regex", tools, "--seed", "1", "--max-examples", "20", "--generation-database", "none"]
    # A parameter is taken in more spellings than its schema lists: "5" for 5, null for a default.
    options += ["--exclude-checks", "negative_data_rejection", "--header", f"Authorization: Bearer {TOKEN}"]
    done = python("-m", "schemathesis.cli", "run", f"{http.url}/openapi.json", *options)
    assert done.returncode == 0, done.stdout[-6000:]
    assert "Tested: 5" in done.stdout


async def test_no_accepted_call_is_lost_under_load_and_sigterm(processes):
    body = """
        runs = open("runs", "a", buffering=1)

        @plugin.tool
        async def take_time(number: int) -> int:
            runs.write(f"{number}\\n")
            await asyncio.sleep(0.01)
            return number
    """
    write_plugin(body, arguments='"test-plugin", max_concurrency=4, max_queued=4')
    process = await processes.python("-m", "atomemo", "serve", "main.py", "--port", "0")
    url = await process.says(r"http://127.0.0.1:\d+")
    statuses = {}
    has_many = threading.Event()

    def client(first):
        with httpx.Client(trust_env=False) as http:
            for number in range(first, 10**6, 100):
                try:
                    if number % 7 == 0:
                        text = json.dumps({"number": -1})
                        connect(url, raw_call("take_time", length=len(text), body=text)).close()
                    statuses[number] = http.post(f"{url}/tools/take_time", json={"number": number}).status_code
                except (httpx.TransportError, OSError):
                    return
                if len(statuses) > 600:
                    has_many.set()

    with ThreadPoolExecutor(24) as pool:
        clients = [pool.submit(client, first) for first in range(24)]
        assert has_many.wait(60)
        process.signal(signal.SIGTERM)
        assert await process.status() == 0
        [each.result() for each in clients]
    runs = Counter(map(int, Path("runs").read_text().split()))
    del runs[-1]
    assert runs == {number: 1 for number, status in statuses.items() if status == 200}
    assert {200, 429} <= set(statuses.values()) <= {200, 429, 503}
