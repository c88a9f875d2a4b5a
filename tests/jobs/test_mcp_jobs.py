"""Tools with `job=True`, for MCP clients with and without the tasks extension."""

import asyncio
import json
import os
import sys
from pathlib import Path

import jsonschema
import pytest
from mcp import Client, StdioServerParameters
from support import ROOT, job_plugin, mcp_job_plugin
from support.job_servers import eventually
from support.node import node

from atomemo import ConfigError

TASKS = {"extensions": {"io.modelcontextprotocol/tasks": {}}}
TARGET = "support.mcp_job_plugin:build"
# The two others, tasks-mrtr-input and tasks-mrtr-composition, need a tool that asks the client for input.
SCENARIOS = [
    *("lifecycle", "capability-negotiation", "wire-fields", "request-state-removal", "request-headers"),
    *("dispatch-and-envelope", "status-notifications", "required-task-error"),
]


@pytest.fixture
def start(servers, monkeypatch):
    started = []

    def start(wait=None, plugin=None):
        if wait is not None:
            monkeypatch.setenv("ATOMEMO_MCP_WAIT", str(wait))
        started.append((plugin or mcp_job_plugin.build()).start_server(port=0))
        return servers.caller(started[-1].url)

    yield start
    for server in started:
        server.stop()


def over_stdio(wait=0, **options):
    arguments = ["-m", "atomemo", "serve", TARGET, "--stdio"]
    environment = {**os.environ, "PYTHONPATH": str(ROOT / "tests"), "ATOMEMO_MCP_WAIT": str(wait)}
    return Client(StdioServerParameters(command=sys.executable, args=arguments, env=environment), **options)


def request(method, capabilities=TASKS, **params):
    meta = {
        "io.modelcontextprotocol/protocolVersion": "2026-07-28",
        "io.modelcontextprotocol/clientCapabilities": capabilities,
    }
    return {"jsonrpc": "2.0", "id": 1, "method": method, "params": params | {"_meta": meta}}


def ask(server, method, capabilities=TASKS, **params):
    headers = {"MCP-Protocol-Version": "2026-07-28", "Mcp-Method": method}
    if name := params.get("name") or params.get("taskId"):
        headers["Mcp-Name"] = name
    answer = server.post("/mcp", json=request(method, capabilities, **params), headers=headers).json()
    return answer.get("result") or answer["error"]


async def result_of(agent, job):
    for _ in range(600):
        result = await agent.call_tool("wait_for_job", {"id": job})
        if "job" not in (result.structured_content or {}):
            return result
        await asyncio.sleep(0.05)
    pytest.fail("The job has not ended.")


@pytest.mark.parametrize("scenario", SCENARIOS)
def test_the_conformance_suite(start, scenario):
    plugin = mcp_job_plugin.build()
    if scenario == "lifecycle":
        plugin.tool(job=True, executor="process")(mcp_job_plugin.protocol_error_job)
    server = start("off" if scenario == "required-task-error" else None, plugin)
    suite = "node_modules/@modelcontextprotocol/conformance/dist/index.js"
    options = ["--scenario", f"tasks-{scenario}", "--output-dir", Path("report").resolve()]
    done = node(suite, "server", "--url", f"{server.url}/mcp", *options)
    (report,) = Path("report").glob("*/checks.json")
    checks = json.loads(report.read_text())
    assert checks, done.stdout
    # The suite itself skips its only check of notifications, which are optional.
    expected = "SKIPPED" if scenario == "status-notifications" else "SUCCESS"
    assert [(each["id"], each.get("errorMessage")) for each in checks if each["status"] != expected] == []


@pytest.mark.parametrize("mode", ["auto", "legacy"])
async def test_a_client_without_tasks_gets_the_id_and_then_the_result(start, gate, mode):
    async with Client(f"{start(wait=0).url}/mcp", mode=mode) as agent:
        tools = {tool.name: tool for tool in (await agent.list_tools()).tools}
        waiting = await agent.call_tool("train_model", {"label": "a"})
        job = waiting.structured_content["job"]["id"]
        assert not waiting.is_error and f"wait_for_job with the id {job}" in waiting.content[0].text
        visit = gate.next()
        assert (await agent.call_tool("wait_for_job", {"id": job})).structured_content["job"]["status"] == "running"
        visit.let_go()
        result = await result_of(agent, job)
        assert (result.structured_content, result.content[1].text) == (
            {"label": "a"},
            "Notice: Two rows were left out.",
        )
        fits = jsonschema.Draft202012Validator(tools["train_model"].output_schema).is_valid
        assert fits(waiting.structured_content) and fits(result.structured_content) and not fits({})
        assert "ended already" in (await agent.call_tool("cancel_job", {"id": job})).content[0].text
        assert (await result_of(agent, job)).structured_content == {"label": "a"}

        other = (await agent.call_tool("train_model")).structured_content["job"]["id"]
        visit = gate.next()
        assert (await agent.call_tool("cancel_job", {"id": other})).structured_content["job"]["status"] == "cancelled"
        visit.wait_until_stopped()
        assert (await result_of(agent, other)).content[0].text.startswith("sdk:cancelled")
        for arguments in ({"id": "0" * 40}, {"id": 7}, {}):
            unknown = await agent.call_tool("wait_for_job", arguments)
            assert unknown.is_error and "no job with this id" in unknown.content[0].text


async def test_a_job_that_ends_in_time_answers_as_a_plain_call(start, gate):
    reports = []

    async def note(*report):
        reports.append(report)
        gate.next().let_go()

    async with Client(f"{start().url}/mcp") as agent:
        result = await agent.call_tool("train_model", {"label": "a"}, progress_callback=note)
        assert (result.structured_content, reports) == ({"label": "a"}, [(1, 2, "half")])
        assert (await agent.call_tool("failing_job")).content[0].text == "shop:closed: The shop is closed."
        wrong = await agent.call_tool("make_report", {"count": "x"})
        assert wrong.is_error and '"integer"' in wrong.content[0].text
        large = await agent.call_tool("make_report", {"count": 50_000})
        assert large.structured_content["rows"]["row_count"] == 50_000 and len(large.content[0].text) <= 32 << 10
        assert [block.resource.text for block in large.content if block.type == "resource"] == ["made"]


async def test_to_cancel_the_call_cancels_its_job(start, gate):
    server = start()
    async with Client(f"{server.url}/mcp", mode="legacy") as agent:
        calling = asyncio.create_task(agent.call_tool("train_model"))
        visit = await asyncio.to_thread(gate.next)
        calling.cancel()
        await asyncio.to_thread(visit.wait_until_stopped)
    assert [job["status"] for job in server.get("/jobs").json()["jobs"]] == ["cancelled"]


def test_a_task_shows_its_progress_to_its_owner_alone(start, servers, gate, monkeypatch):
    monkeypatch.setenv("ATOMEMO_TOKEN_FOR_ACME", "a" * 32)
    monkeypatch.setenv("ATOMEMO_TOKEN_FOR_BOLT", "b" * 32)
    url = start().url
    owner, other = (servers.caller(url, {"X-API-Key": letter * 32}) for letter in "ab")
    task = ask(owner, "tools/call", name="train_model", arguments={"label": "a"})["taskId"]
    visit = gate.next()
    eventually(lambda: ask(owner, "tasks/get", taskId=task).get("statusMessage") == "half (1 of 2)")
    for method in ("tasks/get", "tasks/update", "tasks/cancel"):
        assert ask(other, method, taskId=task)["code"] == -32602
    for name in ("wait_for_job", "cancel_job"):
        assert ask(other, "tools/call", name=name, arguments={"id": task})["isError"]
    visit.let_go()
    assert owner.ending(task) == ("succeeded", {"label": "a"})
    ended = ask(owner, "tasks/get", taskId=task)
    assert (ended["status"], ended["result"]["structuredContent"]) == ("completed", {"label": "a"})
    assert ended["ttlMs"] >= 24 * 3600 * 1000


def test_only_a_plugin_with_job_tools_says_anything_of_jobs(start):
    def about_jobs(server):
        names = {tool["name"] for tool in ask(server, "tools/list")["tools"]}
        return names & {"wait_for_job", "cancel_job"}, "extensions" in ask(server, "server/discover")["capabilities"]

    plain = start(plugin=job_plugin.build())
    assert about_jobs(plain) == (set(), False)
    assert ask(plain, "tools/call", name="wait_for_job")["code"] == -32602
    assert ask(plain, "tasks/get", taskId="a")["code"] == -32601
    assert about_jobs(start()) == ({"wait_for_job", "cancel_job"}, True)
    assert about_jobs(start("off")) == (set(), True)


def test_what_cannot_be_served_is_refused_at_the_start(start):
    plugin = mcp_job_plugin.build()
    plugin.tool(name="cancel_job")(lambda: None)
    with pytest.raises(ConfigError, match="cancel_job. Give your own another name"):
        start(plugin=plugin)
    with pytest.raises(ConfigError, match="ATOMEMO_MCP_WAIT"):
        start("soon")


async def test_a_stdio_process_runs_only_its_own_jobs(start, gate):
    """Each has one slot, and oldest jobs go first. So a process that took another's would do so before its own."""

    async def submit(agent, label):
        return (await agent.call_tool("train_model", {"label": label})).structured_content["job"]["id"]

    server = start()
    server.submit("train_model", label="network 1")
    on_network = gate.next()
    network_job = server.submit("train_model", label="network 2")
    async with over_stdio() as agent, over_stdio(mode="legacy") as other:
        await submit(other, "other 1")
        in_other = gate.next()
        others_job = await submit(other, "other 2")
        await submit(agent, "own 1")
        in_own = gate.next()
        own_job = await submit(agent, "own 2")
        assert (in_other.label, in_own.label) == ("other 1", "own 1")

        in_own.let_go()
        visit = gate.next()
        assert (visit.label, visit.pid) == ("own 2", in_own.pid)
        visit.let_go()
        assert (await result_of(agent, own_job)).structured_content == {"label": "own 2"}
        assert (await agent.call_tool("wait_for_job", {"id": network_job})).is_error
        assert server.get(f"/jobs/{others_job}").status_code == 404

        server.submit("train_model", label="network 3")
        for label in ("network 2", "network 3"):
            on_network.let_go()
            on_network = gate.next()
            assert (on_network.label, on_network.pid) == (label, os.getpid())
        in_other.let_go()
        visit = gate.next()
        assert (visit.label, visit.pid) == ("other 2", in_other.pid)
        visit.let_go()


async def test_a_task_over_stdio(servers):
    command = [sys.executable, "-m", "atomemo", "serve", TARGET, "--stdio"]
    pipes = {"stdin": asyncio.subprocess.PIPE, "stdout": asyncio.subprocess.PIPE}
    environment = {**os.environ, "PYTHONPATH": str(ROOT / "tests")}
    process = await asyncio.create_subprocess_exec(*command, env=environment, **pipes)

    async def exchange(method, **params):
        process.stdin.write(json.dumps(request(method, **params)).encode() + b"\n")
        return json.loads(await asyncio.wait_for(process.stdout.readline(), 60))["result"]

    try:
        task = await exchange("tools/call", name="make_report", arguments={"count": 2})
        assert task["resultType"] == "task"
        while task["status"] == "working":
            await asyncio.sleep(0.05)
            task = await exchange("tasks/get", taskId=task["taskId"])
        assert task["result"]["structuredContent"]["rows"] == [{"n": 0}, {"n": 1}]
    finally:
        process.stdin.close()
        await process.wait()
