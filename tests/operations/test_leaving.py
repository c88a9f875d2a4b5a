"""How a server leaves: behind a proxy, and when its client goes."""

import asyncio
import collections
import json
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import httpx
from support.nginx import nginx
from support.object_store import free_ports
from support.processes import atomemo, write, write_plugin

SLOW_TOOL = """
@plugin.tool
def sleep_for(seconds: float) -> str:
    print("sleeping")
    time.sleep(seconds)
    return "slept"
"""


def sleep_call(seconds):
    params = {"name": "sleep_for", "arguments": {"seconds": seconds}}
    return json.dumps({"jsonrpc": "2.0", "id": 1, "method": "tools/call", "params": params}) + "\n"


async def test_during_the_delay_it_is_not_ready_and_still_takes_calls(start):
    server = await start(ATOMEMO_DRAIN_DELAY="600")
    server.signal()
    await server.says("Shutting down")
    with httpx.Client(base_url=server.url, trust_env=False) as http:
        assert http.get("/readyz").status_code == 503
        answer = http.post("/tools/process_id")
    assert (answer.status_code, answer.headers["connection"]) == (200, "close")
    assert "ATOMEMO_DRAIN_DELAY" in atomemo("serve", "main.py", "--port", 0, env={"ATOMEMO_DRAIN_DELAY": "5s"}).stderr


async def test_a_refusal_during_the_drain_closes_its_connection(start):
    server = await start(ATOMEMO_DRAIN_DELAY="0.1")
    calling = asyncio.create_task(asyncio.to_thread(server.http.post, "/tools/wait_here", json={"until_exists": "go"}))
    await server.says("waiting")
    server.signal()
    with httpx.Client(base_url=server.url, trust_env=False) as http:
        refusal = next(answer for _ in range(100_000) if not (answer := http.post("/tools/process_id")).is_success)
    assert (refusal.status_code, refusal.headers["connection"]) == (503, "close")
    write("go", "")
    assert ((await calling).status_code, await server.status()) == (200, 0)


async def test_a_rolling_restart_behind_nginx_fails_no_call(start):
    ports = free_ports(2)
    servers = [await start(port=port) for port in ports]
    statuses, process_ids = collections.Counter(), set()
    is_done = threading.Event()

    def call_repeatedly(proxy):
        with httpx.Client(base_url=proxy.url, verify=proxy.trust, trust_env=False, timeout=30) as http:
            while not is_done.is_set():
                answer = http.post("/tools/process_id", json={"secret_text": "x" * 1000})
                statuses[answer.status_code] += 1
                process_ids.add(answer.json()["data"] if answer.is_success else None)

    async def is_called(server):
        async with asyncio.timeout(30):
            while server.process.pid not in process_ids:
                await asyncio.sleep(0.01)

    with nginx(ports) as proxy, ThreadPoolExecutor(4) as callers:
        calling = [callers.submit(call_repeatedly, proxy) for _ in range(4)]
        try:
            for server, port in zip(servers, ports, strict=True):
                await is_called(server)
                server.signal()
                assert await server.status() == 0
                await is_called(await start(port=port))
        finally:
            is_done.set()
        for each in calling:
            each.result()
    assert set(statuses) == {200}, statuses


async def test_a_stdio_client_that_leaves_is_not_waited_for():
    write_plugin(SLOW_TOOL, arguments='"test-plugin", shutdown_timeout=600')
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), asyncio.subprocess.PIPE)
    server = await asyncio.create_subprocess_exec(
        sys.executable, "-um", "atomemo", "serve", "main.py", "--stdio", **pipes
    )
    try:
        server.stdin.write(sleep_call(600).encode())
        await server.stderr.readuntil(b"sleeping")
        server.stdin.close()
        assert await asyncio.wait_for(server.wait(), 30) == 0
    finally:
        if server.returncode is None:
            server.kill()


def test_a_piped_script_still_gets_its_answer():
    write_plugin(SLOW_TOOL)
    assert "slept" in atomemo("serve", "main.py", "--stdio", input=sleep_call(1.5)).stdout
