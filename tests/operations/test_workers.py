"""`atomemo serve --workers`."""

import asyncio
import os
import re
import signal
from pathlib import Path

import httpx
from support.platforms import needs_linux
from support.processes import atomemo, write, write_plugin

pytestmark = needs_linux("/proc, and connections that are spread among the workers")


def ids_of_both(server):
    seen = set()
    assert any(seen.add(server.http.post("/tools/process_id").json()["data"]) or len(seen) == 2 for _ in range(200))
    return seen


def calls_of(server, tool):
    return int(re.search(rf'calls_total{{.*tool="{tool}"}} (\d+)', server.http.get("/metrics").text)[1])


def is_alive(process_id):
    status = Path(f"/proc/{process_id}/stat")
    return status.exists() and ") Z " not in status.read_text()


async def test_they_share_the_port_the_files_and_the_figures(start):
    server = await start("--workers", 2, XDG_STATE_HOME=str(write("a-file", "").resolve()))
    assert ids_of_both(server) == set(map(int, re.findall(r"lifespan (\d+)", server.output)))
    assert server.output.count("lifespan") == 2
    assert server.output.count("NO TOKEN") == 1
    link = server.http.post("/tools/make_file").json()["data"]["url"]
    assert {server.http.get(link).text for _ in range(20)} == {"0123456789"}
    for _ in range(19):
        server.http.post("/tools/make_file")
    assert {calls_of(server, "make_file") for _ in range(10)} == {20}
    assert 'atomemo_processes{plugin="test-plugin"} 2' in server.http.get("/metrics").text
    assert server.http.get("/sse").status_code == 400

    second = atomemo("serve", "main.py", "--workers", 2, "--port", server.url.rpartition(":")[2])
    assert (second.returncode, "Cannot listen" in second.stderr) == (1, True)


async def test_one_that_dies_is_replaced_and_no_total_falls(start):
    server = await start("--workers", 2)
    victim, survivor = ids_of_both(server)
    before = calls_of(server, "process_id")
    os.kill(victim, signal.SIGKILL)
    await server.says(f"Worker {victim} has ended by signal 9")
    assert {server.http.post("/tools/process_id").status_code for _ in range(20)} == {200}
    newcomer = int(await server.says(r"Worker (\d+) is ready", times=3))
    assert calls_of(server, "process_id") == before + 20
    assert ids_of_both(server) == {survivor, newcomer}


async def test_a_cancellation_reaches_the_worker_that_has_the_call(start):
    server = await start("--workers", 2)
    headers = {"mcp-session-id": "one"}
    for number in range(1, 7):
        call = {"jsonrpc": "2.0", "id": number, "method": "tools/call", "params": {"name": "wait_here"}}
        calling = asyncio.create_task(asyncio.to_thread(server.http.post, "/mcp", json=call, headers=headers))
        await server.says("waiting", times=number)
        cancel = {"jsonrpc": "2.0", "method": "notifications/cancelled", "params": {"requestId": number}}
        server.http.post("/mcp", json=cancel, headers=headers)
        await server.says(r"cancelled \d", times=number)
        await calling
    assert server.http.delete("/mcp", headers=headers).status_code == 200
    assert {server.http.post("/mcp", json=call, headers=headers).status_code for _ in range(10)} == {404}


async def test_a_signal_drains_them_all(start):
    server = await start("--workers", 2)
    parameters = {"until_exists": "go"}
    calling = asyncio.create_task(asyncio.to_thread(server.http.post, "/tools/wait_here", json=parameters))
    await server.says("waiting")
    os.killpg(server.process.pid, signal.SIGINT)  # As a terminal does.
    await server.says("Shutting down", times=2)
    write("go", "")
    assert (await calling).status_code == 200
    assert (await server.status(), server.output.count("ended")) == (0, 2)


async def test_none_outlives_its_supervisor(start):
    server = await start("--workers", 2)
    workers = ids_of_both(server)
    server.signal(signal.SIGKILL)
    await asyncio.wait_for(server.reading, 30)  # The workers hold the other end of its output.
    async with asyncio.timeout(30):
        while any(map(is_alive, workers)):
            await asyncio.sleep(0)


def test_a_plugin_that_cannot_start_ends_them_all():
    write_plugin("raise RuntimeError('no model')")
    done = atomemo("serve", "main.py", "--workers", 2, "--port", 0)
    assert (done.returncode, "no model" in done.stderr) == (1, True)
    assert "needs a port" in atomemo("serve", "main.py", "--workers", 2, "--stdio").stderr


async def test_the_probes_address_speaks_for_them_all(start):
    server = await start("--workers", 2, ATOMEMO_HEALTH_ADDRESS="0", ATOMEMO_API_TOKEN="the-operator-has-this")
    assert len(set(re.findall(r"Health probes: (\S+)/readyz", server.output))) == 1
    probes = await server.says(r"Health probes: (\S+)/readyz")
    assert httpx.get(f"{probes}/readyz", trust_env=False).status_code == 200
    assert 'atomemo_processes{plugin="test-plugin"} 2' in httpx.get(f"{probes}/metrics", trust_env=False).text


async def test_a_signal_to_every_process_is_no_second_signal(start):
    """systemd stops a service so, and each worker then gets the supervisor's signal as well."""
    server = await start("--workers", 2)
    parameters = {"until_exists": "go"}
    calling = asyncio.create_task(asyncio.to_thread(server.http.post, "/tools/wait_here", json=parameters))
    busy = int(await server.says(r"waiting (\d+)"))
    os.kill(busy, signal.SIGTERM)
    await server.says("Shutting down")
    server.signal()
    await server.says("ended")
    write("go", "")
    assert (await calling).status_code == 200
    assert (await server.status(), server.output.count("ended")) == (0, 2)


async def test_the_probes_pass_while_a_replacement_starts(start):
    more = """
@plugin.on_setup
async def load_slowly(module):
    if Path("hold").exists():
        print("loading")
        while Path("hold").exists():
            await asyncio.sleep(0.01)
"""
    server = await start("--workers", 2, more=more, ATOMEMO_HEALTH_ADDRESS="0")
    probes = await server.says(r"Health probes: (\S+)/readyz")
    victim, survivor = ids_of_both(server)
    hold = write("hold", "")
    os.kill(victim, signal.SIGKILL)
    await server.says("loading")
    assert {server.http.get(f"{probes}/readyz").status_code for _ in range(20)} == {200}

    hold.unlink()
    await server.says("Health probes", times=3)
    os.kill(survivor, signal.SIGKILL)
    await server.says(f"Worker {survivor} has ended")
    assert 'atomemo_processes{plugin="test-plugin"}' in server.http.get(f"{probes}/metrics").text


async def test_they_stay_ready_when_old_temporary_files_are_removed(start):
    server = await start("--workers", 2)
    assert {server.http.get("/readyz").status_code for _ in range(20)} == {200}
    variables = Path("/proc", await server.says(r"lifespan (\d+)"), "environ").read_text()
    Path(re.search(r'"folder":"(.+?)"', variables)[1], "ready").unlink()
    assert {server.http.get("/readyz").status_code for _ in range(20)} == {200}


async def test_the_temporary_folder_may_have_a_long_path(start):
    server = await start("--workers", 2, TMPDIR=str(write("long" * 30 + "/other", "").parent.resolve()))
    assert 'atomemo_processes{plugin="test-plugin"} 2' in server.http.get("/metrics").text


def test_a_worker_that_is_killed_at_its_start_is_reported():
    write_plugin("os.kill(os.getpid(), 9)")
    done = atomemo("serve", "main.py", "--workers", 2, "--port", 0)
    assert done.returncode == 1
    assert re.fullmatch(r".* ERROR Worker \d+ has ended by signal 9 before all were ready.*\n", done.stderr)
