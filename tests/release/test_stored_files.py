"""The files in `stored` are as release 765b31c wrote or read them. They are never written anew."""

import json
import re
import shutil
from pathlib import Path

import pytest
from support.processes import atomemo

from atomemo import Plugin


@pytest.fixture(autouse=True)
def stored_files(isolated, tmp_path):
    shutil.copytree(Path(__file__).with_name("stored"), tmp_path, dirs_exist_ok=True)
    Path("dot-env").rename(".env")


def test_a_definition_opens_whole_and_is_published_without_what_the_platform_misreads(caplog):
    stored = json.loads(Path("definition.json").read_text("utf-8"))
    kinds = ("tools", "credentials", "models")
    plugin = Plugin(**{key: value for key, value in stored.items() if key not in kinds})
    for kind in kinds:
        for feature in stored[kind]:
            plugin.registry.register(kind.removesuffix("s"), feature)
    migrated = json.loads(
        re.sub(r',\s*"(timeout": 30|min_height": "5em")', "", Path("definition.json").read_text("utf-8"))
    )
    assert plugin.registry.serialize()["plugin"] == migrated != stored
    assert plugin.registry.resolve("tool", stored["tools"][0]["name"]).timeout == 30
    assert "min_height" in caplog.text


def test_a_manifest_starts_its_plugin_and_the_definition_names_the_author():
    Path("main.py").write_text('from atomemo import Plugin\nplugin = Plugin("stored-plugin")')
    definition = json.loads(atomemo("definition", "manifest.json").stdout)
    assert (definition["name"], definition["author"]) == ("stored-plugin", "Stored Author")


async def test_the_env_file_gives_the_key(processes, phoenix):
    Path("main.py").write_text('from atomemo import Plugin\nPlugin("stored-plugin").run()')
    Path(".env").write_text(Path(".env").read_text().replace("ws://127.0.0.1:1", phoenix.url))
    await processes.python("main.py")
    await phoenix.joined()
    assert phoenix.paths == ["/debug_socket/websocket?api_key=stored%20%24%7Bkey%7D%27s&vsn=2.0.0"]


def test_the_account_file_keeps_its_login(web):
    account = Path("account/atomemo.json")
    account.write_text(account.read_text().replace("http://127.0.0.1:1", web.url))
    web.on("/v1/auth/get-session", (200, {"user": {"name": "Stored Author", "email": "stored@example.com"}}))
    assert "Stored Author" in atomemo("auth", "status").stdout
    assert web.requests[0].headers["authorization"] == "Bearer stored-token"
