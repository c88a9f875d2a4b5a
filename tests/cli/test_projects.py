"""Plugins of several files, and their tests."""

import json
from pathlib import Path

import pytest
from pydantic import BaseModel, SecretStr
from support.processes import atomemo, python, write

from atomemo import Context, DefinitionError, File, Plugin, Toolbox, ToolError
from atomemo.testing import LocalHub, SyncHub, make_context

MAIN = "from atomemo import Plugin\nplugin = Plugin('test-plugin')\n"
TOOL = "@plugin.tool\ndef say_hello():\n    return 'hello'\n"


def test_a_file_that_imports_main_adds_to_the_same_plugin():
    write("main.py", f"{MAIN}import tools\nif __name__ == '__main__':\n    print(plugin.registry.serialize())")
    write("tools.py", f"from main import plugin\n{TOOL}")
    assert json.loads(atomemo("call", "main.py", "say_hello").stdout) == "hello"
    assert "say_hello" in python("main.py").stdout


@pytest.mark.parametrize("marks", [[], ["app/__init__.py"]])
def test_relative_imports(marks):
    write("app/main.py", f"{MAIN}from . import tools")
    write("app/tools.py", f"from .main import plugin\n{TOOL}")
    for mark in marks:
        write(mark, "")
    assert json.loads(atomemo("call", "app/main.py", "say_hello").stdout) == "hello"


def test_two_plugins_in_a_file():
    write("main.py", f"{MAIN}other = Plugin('other-plugin')\n{TOOL.replace('plugin.', 'other.')}")
    assert "main.py:other" in atomemo("call", "main.py", "say_hello").stderr
    assert atomemo("call", "main.py:other", "say_hello").returncode == 0


def test_an_empty_plugin_warns(plugin, caplog):
    with SyncHub(plugin):
        assert "has no tools, credentials or models" in caplog.text


def test_a_short_name_is_told_where_to_change(plugin):
    def add(): ...

    attempts = {
        "Rename the function": lambda: plugin.tool(add),
        "Change its name=": lambda: plugin.tool(name="sum")(add),
        r'Change it in Plugin\("': lambda: Plugin("abc"),
    }
    for remedy, attempt in attempts.items():
        with pytest.raises(DefinitionError, match=f"too short.* it has 3. {remedy}"):
            attempt()
    said = atomemo("plugin", "init", "abc").stderr
    assert ("too short" in said, "Give another NAME" in said, "name=" in said) == (True, True, False)


def test_toolboxes_in_any_order(plugin):
    keys, tools = Toolbox(), Toolbox()

    @keys.credential
    class ShopKey(BaseModel):
        key: SecretStr

    @tools.tool
    def who(shop: ShopKey, ctx: Context[dict]) -> list:
        return [shop.key.get_secret_value(), ctx.state]

    plugin.include(tools, prefix="shop_")
    plugin.include(keys, prefix="shop_")
    tools.tool(name="later")(lambda: "later")
    with SyncHub(plugin, strict=True) as hub:
        assert [each["name"] for each in hub.definition["credentials"]] == ["shop_key"]
        assert hub.invoke("shop_who", credentials={"shop_key": {"key": "k"}}) == ["k", {}]
        assert hub.invoke("shop_later") == "later"
        with pytest.raises(ToolError, match="is required"):
            hub.invoke("shop_who")
    with pytest.raises(RuntimeError, match="not open"):
        hub.invoke("shop_later")


def test_the_synchronous_hub_has_every_method_and_reports_a_failed_start(plugin):
    assert [name for name in vars(LocalHub) if name[0] != "_" and name not in vars(SyncHub)] == []
    plugin.on_init(lambda module: False)
    with pytest.raises(Exception, match="test-plugin"), SyncHub(plugin):
        pass


def test_a_tool_as_a_plain_function():
    ctx = make_context(state={"n": 1}, config="c", credentials={"shop_key": {"key": "k"}}, organization_id="o")
    ctx.progress(1, 2)
    assert (ctx.state, ctx.config, ctx.credentials["shop_key"], ctx.organization_id) == (
        {"n": 1},
        "c",
        {"key": "k"},
        "o",
    )
    assert ctx.files.upload_sync(File.from_bytes(b"a")).read_sync() == b"a"


@pytest.mark.parametrize(
    ("recorded", "requirement", "in_dockerfile"),
    [
        ({"url": "file:///w/a.whl", "archive_info": {}}, "atomemo @ file:///w/a.whl", '[".", "/w"]'),
        ({"url": "file:///src", "dir_info": {"editable": True}}, "atomemo @ file:///src", "rustup"),
        (
            {"url": "https://git.example.com/a", "vcs_info": {"vcs": "git", "commit_id": "abc"}},
            "atomemo @ git+https://git.example.com/a@abc",
            "rustup",
        ),
        ({}, "atomemo>=0.1.0", "USER 10001"),
    ],
)
def test_a_new_project_says_where_atomemo_comes_from(recorded, requirement, in_dockerfile):
    write("atomemo-0.1.0.dist-info/METADATA", "Name: atomemo\nVersion: 0.1.0\n")
    write("atomemo-0.1.0.dist-info/direct_url.json", json.dumps(recorded))
    atomemo("plugin", "init", "my-plugin")
    assert f'dependencies = ["{requirement}"]' in Path("my-plugin/pyproject.toml").read_text()
    assert in_dockerfile in Path("my-plugin/Dockerfile").read_text()
