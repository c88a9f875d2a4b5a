"""The settings that the inspector copies for a workflow."""

import json
import re

import httpx
from playwright.async_api import expect
from support import ROOT
from support.page import button, copied
from support.processes import write

PLUGIN = """
from pydantic import SecretStr
from atomemo import Plugin

plugin = Plugin("trainer")

@plugin.tool(job=True)
def train_model(label: str, password: SecretStr, epochs: int = 3) -> list:
    return [label, epochs]
"""
LABEL = 'a "b" `${c}`'


async def test_the_copied_settings_run_the_tool_and_are_those_of_the_manual(inspect, page, processes, monkeypatch):
    write("main.py", PLUGIN)
    await inspect()
    await page.get_by_label("Label").fill(LABEL)
    await page.get_by_label("Password").first.fill("hunter2-hunter2")
    settings = await copied(page, "Copy for a workflow")
    (body,) = re.findall(r"   Body: (.*)", settings)
    assert "hunter2" not in settings and "${" not in body and "`" not in body

    manual = (ROOT / "docs/workflows.md").read_text()
    as_in_manual = settings.replace("YOUR-SERVER", "tools.example.com")
    for name, value in re.findall(r"^   (.*?): (.*)", as_in_manual, re.MULTILINE):
        assert name.split(",")[0] in manual and (name != "Request URL" or value in manual)

    monkeypatch.setenv("ATOMEMO_API_TOKEN", "a" * 32)
    server = await processes.python("-m", "atomemo", "serve", "main.py", "--port", "0")
    address = await server.says(r"127.0.0.1:\d+")
    start, poll, result = re.findall(r"Request URL: https://YOUR-SERVER(.*)", settings)
    options = {"base_url": f"http://{address}", "headers": {"Authorization": "a" * 32}, "timeout": 60}
    async with httpx.AsyncClient(trust_env=False, **options) as platform:
        job = (await platform.post(start, json=json.loads(body))).json()["job"]["id"]
        poll, result = (url.replace("${$('Start job').body.job.id}", job) for url in (poll, result))
        assert (await platform.get(poll)).json()["job"]["status"] == "succeeded"
        assert (await platform.get(result)).json()["data"] == [LABEL, 3]

    await button(page, "Raw JSON").click()
    await page.get_by_label("Parameters as JSON").fill("[]")
    await button(page, "Copy for a workflow").click()
    await expect(page.get_by_text("must be a JSON object")).to_be_visible()
    assert await page.evaluate("navigator.clipboard.readText()") == settings
