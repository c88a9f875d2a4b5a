import runpy

import httpx
from support import ROOT

from atomemo.testing import LocalHub


async def test_it_follows_the_pages_waits_when_told_and_keeps_no_cookie(monkeypatch):
    answers = [
        httpx.Response(200, json={"tickets": [{"id": 1}], "next_page": 2}, headers={"Set-Cookie": "session=1"}),
        httpx.Response(429, headers={"Retry-After": "0"}),
        httpx.Response(200, json={"tickets": [{"id": 2}], "next_page": None}),
    ]
    requests = []

    def answer(request):
        requests.append((request.url.params["page"], request.headers["Authorization"], request.headers.get("Cookie")))
        return answers.pop(0)

    monkeypatch.setattr(httpx, "AsyncHTTPTransport", lambda retries: httpx.MockTransport(answer))
    async with LocalHub(runpy.run_path(str(ROOT / "examples/helpdesk.py"))["plugin"]) as hub:
        assert await hub.invoke("list_tickets", credentials={"helpdesk": {"token": "secret"}}) == [{"id": 1}, {"id": 2}]
    assert requests == [(page, "Bearer secret", None) for page in "122"]
