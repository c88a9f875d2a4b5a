"""What token servers answer. The whole flow, against oauthlib, is in the spreadsheets example."""

import base64
import time
from urllib.parse import parse_qsl, urlsplit

import pytest
from support.calls import failure

from atomemo import DefinitionError, OAuth2Credential
from atomemo.testing import LocalHub

CLIENT = {"client_id": "the client", "client_secret": "s3cret:/+"}


@pytest.fixture
async def hub(plugin, web):
    @plugin.credential
    class Drive(OAuth2Credential):
        authorize_url = f"{web.url}/authorize?tenant=a"
        token_url = f"{web.url}/token"
        scopes = ("read", "write")

    @plugin.credential
    class Robot(Drive):
        grant_type = "client_credentials"

    @plugin.credential
    class Custom(Drive):
        def get_token(self, code, redirect_uri):
            return {"access_token": f"from-{code}"}

    async with LocalHub(plugin) as hub:
        yield hub


def form_in(request):
    return dict(parse_qsl(request.body.decode()))


async def test_the_definition_and_the_authorize_url(hub):
    drive = hub.definition["credentials"][0]
    assert drive["oauth2"] is True
    names = ["client_id", "client_secret", "access_token", "refresh_token", "expires_at"]
    assert [each["name"] for each in drive["parameters"]] == names
    url = (await hub.oauth2_build_authorize_url("drive", CLIENT, "http://127.0.0.1/back?a=1", "x&y"))["url"]
    assert dict(parse_qsl(urlsplit(url).query)) == {
        "tenant": "a",
        "response_type": "code",
        "client_id": "the client",
        "redirect_uri": "http://127.0.0.1/back?a=1",
        "state": "x&y",
        "scope": "read write",
    }


async def test_the_client_authenticates_by_header_and_then_by_body(hub, web):
    web.on("/token", (401, {"error": "invalid_client"}), (200, {"access_token": "granted"}))
    assert (await hub.oauth2_get_token("drive", CLIENT, "code"))["parameters_patch"]["access_token"] == "granted"
    first, second = web.requests
    assert base64.b64decode(first.headers["authorization"].split()[1]) == b"the+client:s3cret%3A%2F%2B"
    assert "client_secret" not in form_in(first)
    assert "authorization" not in second.headers
    assert form_in(second).items() >= CLIENT.items()


@pytest.mark.parametrize(
    ("body", "lifetime"),
    [
        ({"access_token": "granted", "expires_in": 3600}, 3600),
        ({"access_token": "granted", "expires_in": "3600"}, 3600),
        ("access_token=granted&expires_in=3600", 3600),
        ({"access_token": "granted"}, 3600),
    ],
)
async def test_a_refresh_keeps_the_old_token_and_reads_any_lifetime(hub, web, body, lifetime):
    web.on("/token", (200, body))
    patch = (await hub.oauth2_refresh_token("drive", {**CLIENT, "refresh_token": "old"}))["parameters_patch"]
    expires_at = lifetime and pytest.approx(time.time() + lifetime, abs=120)
    assert patch == {"access_token": "granted", "refresh_token": "old", "expires_at": expires_at}


async def test_client_credentials_need_no_code(hub, web):
    web.on("/token", (200, {"access_token": "granted"}))
    await hub.oauth2_get_token("robot", CLIENT)
    await hub.oauth2_refresh_token("robot", CLIENT)
    assert list(map(form_in, web.requests)) == [{"grant_type": "client_credentials", "scope": "read write"}] * 2


@pytest.mark.parametrize(
    ("answer", "reason"),
    [
        ((400, {"error": "invalid_grant", "error_description": "the-code for s3cret:/+"}), "400 invalid_grant: ***"),
        ((200, {"error": "bad_verification_code"}), "bad_verification_code"),
        ((502, "<html><h1>Bad gateway</h1></html>"), "502 Bad gateway"),
        ((200, {"token": "s3cret-elsewhere"}), "no access_token"),
    ],
)
async def test_a_failed_token_request_has_the_reason_and_no_secret(hub, web, answer, reason):
    web.on("/token", answer)
    message = (await failure(hub.oauth2_get_token("drive", CLIENT, "the-code"))).message
    assert reason in message
    assert "s3cret" not in message
    assert "the-code" not in message


async def test_a_step_can_be_overridden(hub):
    assert await hub.oauth2_get_token("custom", CLIENT, "code") == {
        "parameters_patch": {"access_token": "from-code", "refresh_token": ""}
    }


async def test_the_declared_form_takes_three_callbacks(plugin):
    plugin.add_credential(
        name="declared",
        oauth2_build_authorize_url=lambda ctx: {"url": f"https://example.com/?state={ctx.message['state']}"},
        oauth2_get_token=lambda ctx: {"parameters_patch": {"access_token": ctx.message["code"]}},
        oauth2_refresh_token=lambda ctx: {"access_token": ctx.credential["client_id"]},
    )
    async with LocalHub(plugin) as hub:
        assert (await hub.oauth2_build_authorize_url("declared", CLIENT, state="s"))["url"].endswith("state=s")
        assert await hub.oauth2_get_token("declared", None, "c") == {
            "parameters_patch": {"access_token": "c", "refresh_token": ""}
        }
        patch = (await hub.oauth2_refresh_token("declared", {**CLIENT, "refresh_token": "old"}))["parameters_patch"]
    assert patch == {"access_token": "the client", "refresh_token": "old"}


def test_a_missing_url_fails_at_the_decorator(plugin):
    with pytest.raises(DefinitionError, match="token_url"):

        @plugin.credential
        class Incomplete(OAuth2Credential):
            authorize_url = "https://example.com/authorize"


async def test_a_refusal_that_names_no_cause_is_tried_with_the_secret_in_the_body(hub, web):
    web.on("/token", (400, {"message": "client_secret is missing"}), (200, {"access_token": "granted"}))
    assert (await hub.oauth2_get_token("drive", CLIENT, "code"))["parameters_patch"]["access_token"] == "granted"
    assert form_in(web.requests[1])["client_secret"] == CLIENT["client_secret"]


async def test_a_token_that_can_be_refreshed_gets_a_lifetime(hub, web):
    web.on("/token", (200, {"access_token": "a", "refresh_token": "r"}), (200, {"access_token": "a"}))
    refreshable, lasting = [(await hub.oauth2_get_token("drive", CLIENT, "code"))["parameters_patch"] for _ in "ab"]
    assert refreshable["expires_at"] == pytest.approx(time.time() + 3600, abs=60)
    assert lasting["expires_at"] is None
