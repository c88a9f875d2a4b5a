"""The state folder, the keys, and links that outlive their process."""

import os
import shutil
import stat
from pathlib import Path

import httpx
import pytest
from support.first_links import first_link
from support.platforms import needs_posix
from support.processes import write, write_plugin

from atomemo import ConfigError

FIRST_KEY = "1" * 32
NEXT_KEY = "2" * 32
PLUGIN = """
@plugin.tool
def make_file() -> File:
    return File.from_bytes(b"kept", "a.txt")
"""


def new_link(http):
    return http.call("make_file", name="a.txt", text="kept").json()["data"]["url"].removeprefix(http.url)


async def start(processes, **env):
    server = await processes.python("-m", "atomemo", "serve", "main.py", "--port", "0", **env)
    server.url = await server.says(r"is serving on (\S+)")
    return server


async def test_a_link_outlives_a_restart_and_a_new_token(processes):
    write_plugin(PLUGIN)
    home = Path(os.environ["XDG_STATE_HOME"])
    first = await start(processes, ATOMEMO_API_TOKEN="the-first-long-token")
    assert not home.exists()
    made = httpx.post(f"{first.url}/tools/make_file", auth=("", "the-first-long-token"), trust_env=False)
    folder = Path(await first.says(r"are kept in (\S+)"))
    assert (folder.parent, stat.S_IMODE(folder.stat().st_mode)) == (home / "atomemo", 0o700)
    assert folder.name.startswith("test-plugin-")
    first.signal()
    await first.status()

    second = await start(processes, ATOMEMO_API_TOKEN="the-second-long-token")
    assert httpx.get(made.json()["data"]["url"].replace(first.url, second.url), trust_env=False).text == "kept"


async def test_a_default_that_cannot_be_written_gives_way_to_a_temporary_folder(processes):
    write_plugin(PLUGIN)
    os.mkdir("temporary")
    server = await start(
        processes, XDG_STATE_HOME=str(write("a-file", "").resolve()), TMPDIR=os.path.abspath("temporary")
    )
    url = httpx.post(f"{server.url}/tools/make_file", trust_env=False).json()["data"]["url"]
    assert httpx.get(url, trust_env=False).text == "kept"
    await server.says("WARNING Cannot write .* ATOMEMO_STATE_DIR")
    assert len(os.listdir("temporary")) == 1
    server.signal()
    await server.status()
    assert os.listdir("temporary") == []


def test_a_notebooks_server_leaves_nothing_in_the_users_folders(serve):
    new_link(serve())
    assert not os.path.exists(os.environ["XDG_STATE_HOME"])


def test_wrong_settings_fail_at_the_start(serve, monkeypatch):
    monkeypatch.setenv("ATOMEMO_STATE_DIR", f"{write('a-file', '')}/state")
    with pytest.raises(ConfigError, match="a-file is no folder"):
        serve()
    monkeypatch.delenv("ATOMEMO_STATE_DIR")
    monkeypatch.setenv("ATOMEMO_SECRET_KEY", f"{FIRST_KEY},short-key")
    with pytest.raises(ConfigError, match="a key of 9 characters") as refusal:
        serve()
    assert "short-key" not in str(refusal.value)


@needs_posix("the modes of files")
def test_a_state_folder_that_is_removed_comes_back_private_and_with_its_key(serve, monkeypatch):
    monkeypatch.setenv("ATOMEMO_STATE_DIR", "state")
    http = serve()
    new_link(http)
    shutil.rmtree("state")
    link = new_link(http)
    assert serve().get(link).text == "kept"
    assert stat.S_IMODE(os.stat("state").st_mode) == 0o700


def test_the_first_secret_key_signs_and_the_others_still_open(serve, monkeypatch):
    monkeypatch.setenv("ATOMEMO_FILE_STORE", "store")
    servers = []
    for keys in (FIRST_KEY, f"{NEXT_KEY},{FIRST_KEY}", NEXT_KEY):
        monkeypatch.setenv("ATOMEMO_SECRET_KEY", keys)
        servers.append(serve())
    before, during, _ = map(new_link, servers)
    assert [http.get(before).status_code for http in servers] == [200, 200, 403]
    assert [http.get(during).status_code for http in servers] == [403, 200, 200]
    assert not list(Path("store").rglob("*.key"))


@needs_posix("the modes of files")
def test_replicas_share_the_folders_key_and_restore_it(serve, monkeypatch):
    monkeypatch.setenv("ATOMEMO_FILE_STORE", "store")
    one, other = serve(), serve()
    assert other.get(new_link(one)).text == "kept"
    key = Path("store/v2/links.key")
    content = key.read_bytes()
    assert stat.S_IMODE(key.stat().st_mode) == 0o600

    shutil.rmtree("store")
    link = new_link(one)
    assert key.read_bytes() == content
    assert serve().get(link).text == "kept"


def test_a_caller_can_sign_for_no_new_file_and_no_key(serve, monkeypatch):
    monkeypatch.setenv("ATOMEMO_FILE_STORE", "store")
    http = serve()
    file_id = new_link(http).split("/")[2]
    first_id = "-".join(file_id.split("-")[:2])
    names = [(file_id, "a.txt"), ("v2", "links.key"), (first_id, "../v2/links.key"), (first_id, "a.txt")]
    assert [http.get(first_link("", "store", *name)).status_code for name in names] == [403, 403, 403, 404]


def test_a_link_that_fails_says_why(serve, monkeypatch):
    monkeypatch.setenv("ATOMEMO_FILE_STORE", "store")
    http = serve()
    link = new_link(http)

    def message_for(link):
        return http.call("read_files", files=[http.url + link]).json()["error"]["message"]

    assert "forged" in message_for(link.replace("a.txt", "b.txt"))
    shutil.rmtree(Path("store/v2", link.split("/")[2]))
    assert "is gone" in message_for(link)
    assert "is gone" in http.get(link).json()["error"]["message"]
