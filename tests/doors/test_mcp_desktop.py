"""The manual's desktop configuration, started from a folder that is not the project's."""

import json
import sys
from pathlib import Path

import pytest
from mcp import Client, StdioServerParameters
from support import ROOT
from support.processes import atomemo, write, write_plugin
from test_docs import BLOCK


def desktop_client(page, project):
    (configuration,) = [text for _, _, text in BLOCK.findall(page.read_text("utf-8")) if "mcpServers" in text]
    configuration = configuration.replace("/project/.venv/bin", str(Path(sys.executable).parent))
    (server,) = json.loads(configuration.replace("/project/", f"{project.resolve()}/"))["mcpServers"].values()
    Path("elsewhere").mkdir(exist_ok=True)
    return Client(StdioServerParameters(**server, cwd="elsewhere"))


@pytest.fixture
def project():
    assert atomemo("plugin", "init", "sales-insights").returncode == 0
    return Path("sales-insights")


async def test_the_scaffold(project):
    async with desktop_client(project / "README.md", project) as agent:
        counted = await agent.call_tool("count_words", {"text": "to be or not to be", "top": 1})
    assert counted.structured_content == {"result": [{"word": "to", "count": 2}]}


async def test_the_tutorials_project(project):
    for _, title, text in BLOCK.findall((ROOT / "docs/tutorial.md").read_text("utf-8")):
        if title:
            write(project / title, text)
    async with desktop_client(ROOT / "docs/mcp.md", project) as agent:
        ranked = await agent.call_tool("rank_cities", {"sales": str(project.resolve() / "sales.csv"), "limit": 1})
    assert ranked.structured_content["ranking"] == [{"city": "Oslo", "revenue": 1250.5, "target": 1000}]


async def test_the_env_file_beside_the_target_fills_in_for_the_working_directorys():
    body = """
        @plugin.credential
        class Store(__import__("pydantic").BaseModel):
            account: str

        @plugin.tool
        def read_settings(store: Store) -> list[str]:
            return [store.account, os.environ["COLOUR"], os.environ["SIZE"]]
    """
    write_plugin(body, "project/main.py")
    write("project/.env", "ATOMEMO_CREDENTIAL_STORE_ACCOUNT=ours\nCOLOUR=red\nSIZE=large")
    write("elsewhere/.env", "SIZE=small")
    async with desktop_client(ROOT / "docs/mcp.md", Path("project")) as agent:
        assert (await agent.call_tool("read_settings")).structured_content == {"result": ["ours", "red", "small"]}
