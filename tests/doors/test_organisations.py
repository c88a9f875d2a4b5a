"""Tokens, and what they keep apart."""

import base64
import json
import socket
from urllib.parse import urlsplit

import pytest
from support.processes import write, write_plugin
from support.served import build

from atomemo import ConfigError, Context

ACME = "acme-has-this-token"
ACME_NEXT = "acme-has-this-one-too"
GLOBEX = "globex-has-this-token"
OPERATOR = "the-operator-has-this-one"


@pytest.fixture
def http(serve, monkeypatch):
    monkeypatch.setenv("ATOMEMO_API_TOKEN", OPERATOR)
    monkeypatch.setenv("ATOMEMO_TOKEN_FOR_ACME", f"{ACME}, {ACME_NEXT}")
    write(".env", f"ATOMEMO_TOKEN_FOR_GLOBEX_EU={GLOBEX}")
    plugin = build()
    runs = []

    @plugin.tool
    def who_calls(ctx: Context) -> list:
        runs.append(ctx.organization_id)
        return [ctx.organization_id, len(runs)]

    return serve(plugin)


def organisation_of(http, headers):
    response = http.post("/tools/who_calls", headers=headers)
    return response.json()["data"][0] if response.is_success else response.status_code


def test_each_token_names_its_organisation_however_it_is_sent(http):
    for token, expected in {ACME: "acme", ACME_NEXT: "acme", GLOBEX: "globex_eu", OPERATOR: None, "x": 401}.items():
        basic = base64.b64encode(f"anyone:{token}".encode()).decode()
        ways = [
            {"authorization": f"bearer {token}"},
            {"authorization": f"Basic {basic}"},
            {"authorization": token},
            {"x-api-key": token},
            {"x-api-key": token, "authorization": "Basic dGhlOnByb3h5"},
        ]
        assert [organisation_of(http, way) for way in ways] == [expected] * len(ways)
    assert organisation_of(http, {}) == organisation_of(http, {"x-api-key": f"{ACME}, {ACME_NEXT}"}) == 401


def test_mcp_knows_the_organisation(http):
    call = {"jsonrpc": "2.0", "id": 1, "method": "tools/call", "params": {"name": "who_calls"}}
    answer = http.post("/mcp", json=call, headers={"x-api-key": ACME}).json()
    assert answer["result"]["structuredContent"]["result"][0] == "acme"


def test_an_idempotency_key_belongs_to_its_organisation(http):
    def call(token):
        return http.post("/tools/who_calls", headers={"x-api-key": token, "idempotency-key": "1"}).json()["data"]

    assert [call(ACME), call(GLOBEX), call(ACME_NEXT)] == [["acme", 1], ["globex_eu", 2], ["acme", 1]]


def test_an_organisations_token_alone_closes_the_server(serve, monkeypatch):
    monkeypatch.setenv("ATOMEMO_TOKEN_FOR_ACME", ACME)
    http = serve()
    assert http.call("echo_text", text="a").status_code == 401
    assert http.post("/tools/echo_text", json={"text": "a"}, auth=("", "")).status_code == 401


@pytest.mark.parametrize(
    ("variables", "problem"),
    [
        ({"ATOMEMO_TOKEN_FOR_A": "too-short"}, "under 16"),
        ({"ATOMEMO_TOKEN_FOR_A": ","}, "under 16"),
        ({"ATOMEMO_TOKEN_FOR_A": ""}, "under 16"),
        ({"ATOMEMO_TOKEN_FOR_A": " "}, "under 16"),
        ({"ATOMEMO_TOKEN_FOR_A": ACME, "ATOMEMO_TOKEN_FOR_B": f"{GLOBEX},{ACME}"}, "ATOMEMO_TOKEN_FOR_A has too"),
        ({"ATOMEMO_TOKEN_FOR_A": ACME, "ATOMEMO_API_TOKEN": ACME}, "ATOMEMO_API_TOKEN has too"),
        ({"ATOMEMO_TOKEN_FOR_": ACME}, "needs an organisation's name"),
    ],
)
def test_a_weak_or_shared_token_is_refused(serve, monkeypatch, variables, problem):
    for name, value in variables.items():
        monkeypatch.setenv(name, value)
    with pytest.raises(ConfigError, match=problem) as refusal:
        serve()
    assert ACME not in str(refusal.value)


def test_a_credential_is_found_in_any_case_and_an_unknown_one_is_named(serve, monkeypatch):
    monkeypatch.setenv("ATOMEMO_CREDENTIAL_STORE_API_KEY", "the operator's")
    http = serve()

    def call(name):
        sent = json.dumps({name: {"api_key": "the caller's"}})
        return http.post("/tools/use_shop", headers={"atomemo-credentials": sent}).json()

    assert call("Store")["data"] == ["the caller's", 1]
    assert "notices" not in call("Store")
    (notice,) = call("stoer")["notices"]
    assert '"stoer"' in notice
    assert "store" in notice


async def test_a_server_with_no_token_says_so_at_the_start_and_behind_a_proxy(processes):
    write_plugin("@plugin.tool\ndef say_hello() -> int: return 1")
    server = await processes.python("-m", "atomemo", "serve", "main.py", "--port", "0")
    await server.says("WARNING THERE IS NO TOKEN")
    address = urlsplit(await server.says(r"is serving on (\S+)"))

    def send(version, more=""):
        with socket.create_connection((address.hostname, address.port)) as connection:
            connection.sendall(f"POST /tools/say_hello {version}\r\nHost: {address.netloc}\r\n{more}\r\n".encode())
            assert b" 200 " in connection.recv(100)

    send("HTTP/1.0")
    await server.says("CAME THROUGH A PROXY, AND THERE IS NO TOKEN")
    send("HTTP/1.1", "X-Forwarded-Proto: https\r\n")
    await server.says("--public-url")
    assert server.output.count("CAME THROUGH A PROXY") == 1


def test_a_notebooks_server_warns_only_if_it_is_public(serve, caplog):
    serve()
    assert "NO TOKEN" not in caplog.text
    serve(public_url="https://tools.example.com")
    assert "NO TOKEN: whoever reaches https://tools.example.com" in caplog.text
