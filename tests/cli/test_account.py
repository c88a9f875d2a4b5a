import json
import os
from pathlib import Path
from unittest.mock import ANY

import pytest
from support.platforms import needs_posix
from support.processes import atomemo, write

from atomemo import Plugin
from atomemo._account.config import AccountFile

TOKEN = "the-access-token"
DEVICE = {"device_code": "device", "user_code": "ABCD", "verification_uri": "http://127.0.0.1/device", "interval": 0}


@pytest.fixture
def account(web):
    content = {
        "auth": {"production": {"endpoint": web.url, "access_token": TOKEN}, "staging": {"access_token": "other"}},
        "hub": {"production": {"endpoint": web.url}},
        "theme": ["kept"],
    }
    web.on("/v1/auth/device/code", (200, DEVICE))
    web.on("/v1/auth/get-session", (200, {"user": {"name": "Test User", "email": "user@example.com"}}))
    web.on("/api/v1/debug_api_key", (200, {"api_key": "new-key"}))
    return write(Path(os.environ["CHOICEFORM_CONFIG_DIR"], "atomemo.json"), json.dumps(content))


@needs_posix("the modes of files")
def test_a_login_polls_and_keeps_the_rest_of_the_file(account, web):
    waiting = [(400, {"error": "authorization_pending"}), (502, "restarting"), (400, {"error": "slow_down"})]
    web.on("/v1/auth/device/token", *waiting, (200, {"access_token": "new-token"}))
    expected = json.loads(account.read_text().replace(TOKEN, "new-token"))
    expected["auth"]["staging"]["endpoint"] = ANY
    expected["hub"]["staging"] = {"endpoint": ANY}
    done = atomemo("auth", "login")
    assert (done.returncode, "ABCD" in done.stderr, "new-token" in done.stderr) == (0, True, False)
    assert json.loads(account.read_text()) == expected
    assert account.stat().st_mode & 0o777 == 0o600
    assert json.loads(web.requests[0].body) == {"client_id": "atomemo_plugin_cli"}
    grant = "urn:ietf:params:oauth:grant-type:device_code"
    poll = {"grant_type": grant, "client_id": "atomemo_plugin_cli", "device_code": "device"}
    assert [json.loads(request.body) for request in web.requests[1:]] == [poll] * 4


@pytest.mark.parametrize(
    ("path", "answer", "message"),
    [
        ("token", (400, {"error": "access_denied"}), "denied"),
        ("token", (400, {"error": "expired_token"}), "expired"),
        ("code", (500, "down for repairs"), "500 down for repairs"),
    ],
)
def test_a_login_that_fails_changes_nothing(account, web, path, answer, message):
    web.on(f"/v1/auth/device/{path}", answer)
    before, done = account.read_text(), atomemo("auth", "login")
    assert (done.returncode, message in done.stderr, account.read_text()) == (1, True, before)


def test_status(account, web):
    assert atomemo("auth", "status").stdout == "Logged in as Test User <user@example.com>\n"
    assert web.requests[0].headers["authorization"] == f"Bearer {TOKEN}"


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_refresh_key_keeps_the_other_lines(account, web, encoding):
    text = '# café\r\nOTHER="a\r\nb"\r\nexport HUB_DEBUG_API_KEY={}\r\n\r\nLAST=1'
    Path(".env").write_bytes(text.format("old").encode(encoding))
    done = atomemo("plugin", "refresh-key")
    assert (done.returncode, "new-key" in done.stderr) == (0, False)
    url = web.url.replace("http", "ws")
    assert Path(".env").read_bytes() == f"{text.format('new-key')}\r\nHUB_WS_URL={url}\r\n".encode(encoding)


@pytest.mark.parametrize("command", ["auth status", "plugin refresh-key"])
@pytest.mark.parametrize("has_token", [True, False])
def test_without_a_valid_login(account, web, command, has_token):
    for path in list(web.routes):
        web.on(path, (401, ""))
    account.write_text(account.read_text().replace(TOKEN, TOKEN if has_token else ""))
    done = atomemo(*command.split())
    assert (done.returncode, "atomemo auth login" in done.stderr, Path(".env").exists()) == (1, True, False)


def test_a_damaged_file_is_named_and_left_alone(account):
    account.write_text("{broken")
    done = atomemo("auth", "status")
    assert (done.returncode, "atomemo.json is not valid JSON" in done.stderr) == (1, True)
    assert account.read_text() == "{broken"


async def test_the_account_is_the_last_source_of_the_author(account, phoenix, monkeypatch):
    async with phoenix.serving(Plugin("test-plugin", author="Given"), monkeypatch):
        assert (phoenix.registrations[0]["author"], phoenix.registrations[0]["email"]) == ("Given", "user@example.com")


def test_a_login_leaves_the_file_that_the_vendors_sdk_needs():
    account = AccountFile("staging")
    account.save_access_token("staging-login")
    stored = json.loads(Path(account.path).read_text())
    assert all(stored[service][name]["endpoint"] for service in ("auth", "hub") for name in ("production", "staging"))
    assert AccountFile("staging").access_token == "staging-login"
