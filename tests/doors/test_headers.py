"""Ranges, traces, and calls from pages."""

import pytest
from support.served import build

from atomemo import ConfigError, Context

PARENT = "00-0af7651916cd43dd8448eb211c80319c-b7ad6b7169203331-01"
APP = "https://app.example.com"


def test_a_part_of_a_file(serve):
    http = serve()
    link = http.call("make_file", name="a.txt", text="0123456789").json()["data"]["url"]

    def part(wanted):
        response = http.get(link, headers={"range": wanted})
        return response.status_code, response.text, response.headers.get("content-range")

    assert part("bytes=2-4") == (206, "234", "bytes 2-4/10")
    assert part("bytes=8-") == part("bytes=-2") == part("bytes=8-99") == (206, "89", "bytes 8-9/10")
    assert part("bytes=10-") == part("bytes=-0") == (416, "", "bytes */10")
    assert part("bytes=4-2") == part("bytes=0-1,4-5") == part("rows=1-2") == (200, "0123456789", None)
    assert http.get(link, headers={"range": "bytes=2-4", "if-range": '"other"'}).status_code == 200


def test_a_trace_reaches_the_call_and_only_a_plain_id_is_echoed(serve):
    plugin = build()

    @plugin.tool
    def show_trace(ctx: Context):
        return ctx.message.get("trace")

    http = serve(plugin)
    answer = http.post("/tools/show_trace", headers={"traceparent": PARENT, "x-request-id": "a\tb"})
    assert answer.json()["data"] == {"traceparent": PARENT}
    assert "x-request-id" not in answer.headers


def test_only_the_named_origins_may_call(serve, monkeypatch):
    monkeypatch.setenv("ATOMEMO_CORS_ORIGINS", "https://App.example.com:443/, http://other.example.com:81")
    http = serve()
    asking = {"access-control-request-method": "POST", "access-control-request-headers": "x-api-key"}
    allowed = http.options("/tools/echo_text", headers={"origin": APP, **asking})
    assert (allowed.status_code, allowed.headers["access-control-allow-headers"]) == (204, "x-api-key")
    failed = http.post("/tools/echo_text", headers={"origin": APP})
    assert (failed.status_code, failed.headers["access-control-allow-origin"]) == (422, APP)
    for method in ("OPTIONS", "POST"):
        refused = http.request(method, "/tools/echo_text", headers={"origin": f"{APP}.evil.example.com", **asking})
        assert (refused.status_code, "access-control-allow-origin" in refused.headers) == (403, False)

    monkeypatch.setenv("ATOMEMO_CORS_ORIGINS", "*")
    with pytest.raises(ConfigError, match="Name each origin"):
        serve()
