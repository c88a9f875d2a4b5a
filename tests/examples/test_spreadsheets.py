import runpy
from http.client import HTTPConnection
from urllib.parse import parse_qsl, urlsplit

from support import ROOT
from support.calls import failure
from support.sheets import CLIENT, serve_sheets

from atomemo import File
from atomemo.testing import LocalHub


def agree(url):
    """What a browser would bring back from the provider's page."""
    connection = HTTPConnection(urlsplit(url).netloc)
    connection.request("GET", url.partition(urlsplit(url).netloc)[2])
    with connection.getresponse() as response:
        return dict(parse_qsl(urlsplit(response.headers["Location"]).query))


async def test_the_whole_flow(web, monkeypatch):
    serve_sheets(web, monkeypatch)
    async with LocalHub(runpy.run_path(str(ROOT / "examples/spreadsheets.py"))["plugin"]) as hub:
        redirect = agree((await hub.oauth2_build_authorize_url("sheets", CLIENT, state="s"))["url"])
        assert redirect["state"] == "s"
        wrong = {**CLIENT, "client_secret": "wrong"}
        assert "Connect again" in (await failure(hub.oauth2_get_token("sheets", wrong, redirect["code"]))).message
        for overlapping in (wrong, CLIENT):
            assert "code_challenge_method=S256" in (await hub.oauth2_build_authorize_url("sheets", overlapping))["url"]
        assert "401 invalid_client" in (await failure(hub.oauth2_get_token("sheets", wrong, redirect["code"]))).message
        first = CLIENT | (await hub.oauth2_get_token("sheets", CLIENT, redirect["code"]))["parameters_patch"]
        assert "invalid_grant" in (await failure(hub.oauth2_get_token("sheets", CLIENT, redirect["code"]))).message
        account = {"sheets": first | (await hub.oauth2_refresh_token("sheets", first))["parameters_patch"]}
        assert "401" in (await failure(hub.locator_list("append_row", "find_sheets", {}, {"sheets": first}))).message

        page = await hub.locator_list("append_row", "find_sheets", {}, account, filter="Bud")
        assert page["results"] == [{"label": "Budget", "value": "s1"}]
        mapping = await hub.resource_mapping("append_row", "sheet_columns", {"sheet": "s1"}, account)
        assert [field["id"] for field in mapping["fields"]] == ["item", "price"]
        parameters = {"sheet": f"{web.url}/d/s1", "row": {"item": "tea", "price": 3}, "note": File.from_bytes(b"green")}
        sheet = hub.file(await hub.invoke("append_row", parameters, account))
        assert (sheet.filename, await sheet.read()) == ("s1.csv", b"item,price,note\ntea,3,green\n")
