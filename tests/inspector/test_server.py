import json
from http.client import HTTPConnection
from urllib.parse import quote, urlsplit

import pytest
from support.processes import write_plugin


@pytest.fixture
async def ask(dev):
    write_plugin("")
    url = urlsplit((await dev()).url)
    token = url.query.removeprefix("token=")

    def request(path, body=None, **headers):
        connection = HTTPConnection(url.netloc)
        connection.request("POST" if body else "GET", path.format(token), body, {"X-Inspector-Token": token, **headers})
        with connection.getresponse() as response:
            return response.status, response.headers, response.read()

    return request


async def test_only_its_own_page_with_the_token_is_answered(ask):
    status, headers, _ = ask("/?token={}")
    assert (status, "default-src 'none'" in headers["Content-Security-Policy"]) == (200, True)
    assert ask("/api/state", "{}")[0] == 200
    refused = [
        ask("/"),
        ask("/?token={}", Host="rebound.example"),
        ask("/api/state", "{}", Origin="http://other.example"),
        ask("/api/state", "{}", **{"X-Inspector-Token": "wrong"}),
        ask("/oauth2/callback?state=guessed&code=x"),
    ]
    assert [status for status, *_ in refused] == [403] * 5
    assert [ask("/../server.py")[0], ask("/api/download?key=../../main.py")[0], ask("/api/call", "[")[0]] == [
        404,
        404,
        400,
    ]


async def test_a_stored_file_never_runs_as_the_page(ask):
    reference = json.loads(ask("/api/upload?name=a.html&type=text/html", "<script></script>")[2])
    _, headers, content = ask(f"/api/download?key={quote(reference['res_key'])}")
    assert (content, headers["Content-Disposition"]) == (b"<script></script>", "attachment")
    assert headers["Content-Type"].startswith("application/octet-stream")


async def test_remote_reloads_against_the_hub_of_the_environment(processes, phoenix):
    write_plugin("plugin.add_tool(name='say_word', invoke=lambda ctx: 'old')")
    process = await processes.python("-m", "atomemo", "dev", "main.py", "--remote", HUB_WS_URL=phoenix.url)
    await process.says("is serving")
    write_plugin("plugin.add_tool(name='say_word', invoke=lambda ctx: 'new')")
    await process.says("is serving", 2)
    assert await phoenix.data("say_word") == "new"
    process.signal()
    assert (await process.status(), len(phoenix.events("phx_leave"))) == (0, 2)
