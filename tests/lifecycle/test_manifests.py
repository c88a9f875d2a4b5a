import json
from pathlib import Path

import pytest
from support.manifests import manifest, write_project
from support.processes import write, write_plugin

from atomemo import ConfigError

SHARES_ITS_WORD = """
    import helper

    @plugin.on_setup
    async def announce(module):
        await module.capabilities.mark_ready(plugin.name, helper.WORD)
"""


@pytest.mark.parametrize(
    ("change", "field"),
    [
        ({"apiVersion": "v2"}, "apiVersion"),
        ({"kind": None}, "kind"),
        ({"name": ""}, "name"),
        ({"entrypoints": []}, "entrypoints"),
        ({"entrypoints": {}}, "entrypoints.python"),
        ({"entrypoints": {"default": "./dist/index.mjs"}}, "entrypoints.default"),
        ({"entrypoints": {"python": "./missing.py"}}, "entrypoints.python"),
    ],
)
async def test_a_wrong_manifest_names_the_field(host, change, field):
    with pytest.raises(ConfigError, match=f"{field} must be"):
        await host.load(manifest() | change)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("entrypoint", ["./weather_code.py", "weather_code.py:plugin", "weather_code:plugin"])
async def test_the_python_entrypoint_wins(host, encoding, entrypoint):
    write_plugin("", "project/weather_code.py")
    Path("project/manifest.json").write_text(json.dumps(manifest(python=entrypoint, default="./a.mjs")), encoding)
    assert (await host.start("project/manifest.json")).plugin.name == "test-plugin"


async def test_a_manifest_in_a_code_page_is_refused_not_garbled(host):
    Path("manifest.json").write_text(json.dumps(manifest("Погода"), ensure_ascii=False), "cp1251")
    with pytest.raises(ConfigError, match="Save it as UTF-8"):
        await host.load("manifest.json")


async def test_files_of_the_same_name_do_not_collide_and_reload_runs_the_changed_code(host):
    sessions = []
    for name in ("first", "second"):
        write(f"{name}/helper.py", f"WORD = '{name} A'")
        sessions.append(await host.start(write_project(name, SHARES_ITS_WORD)))
    write("first/helper.py", "WORD = 'first B'")
    assert (await host.reload(sessions[0].id)).phase == "ready"
    offers = {name: each.metadata for name, each in host.capabilities.snapshot().items()}
    assert offers == {"first": "first B", "second": "second A"}


async def test_run_serves_several_plugins_and_survives_one_that_fails(processes, phoenix):
    tool = "plugin.add_tool(name='read_config', invoke=lambda ctx: ctx.config)"
    bodies = {"first": tool, "second": tool, "aborts": "plugin.on_init(lambda: False)", "broken": "def ("}
    config = write("config.json", '{"first": {"n": 1}, "second": {"n": 2}}')
    targets = [write_project(name, body) for name, body in bodies.items()]
    process = await processes.python("-m", "atomemo", "run", *targets, "--config", config, HUB_WS_URL=phoenix.url)
    await process.says("is serving", 2)
    assert sorted(phoenix.joins) == ["debug_plugin:first", "debug_plugin:second"]
    assert "SyntaxError" in process.output
    assert sorted(map(str, Path().glob("*definition.json"))) == ["first.definition.json", "second.definition.json"]
    write("config.json", '{"first": {"n": 3}, "second": {"n": 2}}')
    await process.says("first took revision 2")
    assert [await phoenix.data("read_config", topic=topic) for topic in sorted(phoenix.joins)] == [{"n": 3}, {"n": 2}]
    process.signal()
    assert await process.status() == 0
