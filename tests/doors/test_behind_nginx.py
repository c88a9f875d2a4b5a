"""The manual's nginx block, before a server with two organisations."""

import json
import threading
from urllib.parse import urlsplit

import httpx
from support.nginx import nginx
from support.object_store import free_ports
from support.served import build

from atomemo import Context

TOKENS = {"acme": "acme-has-this-token", "globex": "globex-has-this-token"}


def test_calls_files_and_progress_pass_and_no_signature_is_logged(serve, monkeypatch):
    for name, token in TOKENS.items():
        monkeypatch.setenv(f"ATOMEMO_TOKEN_FOR_{name.upper()}", token)
    plugin = build()
    progress_has_arrived = threading.Event()

    @plugin.tool
    def who_calls(ctx: Context) -> str:
        ctx.progress(1, 2)
        assert progress_has_arrived.wait(30)
        return ctx.organization_id

    (port,) = free_ports(1)
    direct = serve(plugin, public_url=f"https://127.0.0.1:{port}")
    with (
        nginx([urlsplit(direct.url).port], port) as proxy,
        httpx.Client(base_url=proxy.url, verify=proxy.trust, trust_env=False, timeout=30) as http,
    ):
        assert http.post("/tools/who_calls").status_code == 401
        assert http.get("/readyz").status_code == 404

        params = {"name": "who_calls", "_meta": {"progressToken": 1}}
        call = {"jsonrpc": "2.0", "id": 1, "method": "tools/call", "params": params}
        headers = {"x-api-key": TOKENS["globex"], "accept": "application/json, text/event-stream"}
        with http.stream("POST", "/mcp", json=call, headers=headers) as stream:
            events = (
                json.loads(line.removeprefix("data:")) for line in stream.iter_lines() if line.startswith("data:")
            )
            assert next(events)["method"] == "notifications/progress"
            progress_has_arrived.set()
            assert next(events)["result"]["structuredContent"] == {"result": "globex"}

        http.headers["authorization"] = f"Bearer {TOKENS['acme']}"
        assert http.post("/tools/who_calls").json()["data"] == "acme"
        text = "x" * 3_000_000
        link = http.post("/tools/make_file", json={"name": "é 1.txt", "text": text}).json()["data"]["url"]
        assert httpx.get(link, verify=proxy.trust, trust_env=False).text == text
        assert http.post("/tools/read_files", json={"files": [link]}).json()["data"] == [f"é 1.txt: {text}"]
        log = proxy.access_log.read_text()
    assert "/files/" in log
    assert "signature" not in log
