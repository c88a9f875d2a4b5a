"""Clients that are idle, slow or many cost the others nothing."""

import contextlib
import socket
import time

import httpx
import pytest
from support.processes import write_plugin
from support.raw_http import connect, head_of, status_of

TOOLS = """
    @plugin.tool
    def open_files() -> int:
        return len([open(os.devnull) for _ in range(20)])

    @plugin.tool
    async def make_text(size: int) -> str:
        return "x" * size

    @plugin.tool
    async def wait_here() -> None:
        print("waiting")
        await asyncio.Future()
"""
FEW_DESCRIPTORS = """
    import resource
    resource.setrlimit(resource.RLIMIT_NOFILE, (256, resource.getrlimit(resource.RLIMIT_NOFILE)[1]))
"""


async def serve(processes, body=TOOLS, port="0", **env):
    write_plugin(body)
    process = await processes.python("-m", "atomemo", "serve", "main.py", "--port", port, **env)
    return process, await process.says(r"serving on (http://127.0.0.1:\d+)")


def get(url):
    return httpx.get(url, trust_env=False, timeout=30)


@pytest.mark.parametrize("sent", [b"", b"GET /li", b"GET /livez HTTP/1.1\r\nHost: localhost\r\n\r\n"])
async def test_idle_connections_leave_descriptors_to_probes_and_tools(processes, sent):
    process, url = await serve(processes, FEW_DESCRIPTORS + TOOLS)
    with contextlib.ExitStack() as opened:
        busy = opened.enter_context(connect(url, head_of("/tools/wait_here", 0)))
        await process.says("waiting")
        for _ in range(300):
            opened.enter_context(connect(url, sent))
        assert httpx.get(f"{url}/livez", trust_env=False, timeout=8).status_code == 200
        assert httpx.post(f"{url}/tools/open_files", trust_env=False, timeout=8).json()["data"] == 20
        busy.setblocking(False)
        with pytest.raises(BlockingIOError):
            busy.recv(1)


async def test_the_idlest_of_too_many_connections_goes_first(processes):
    import resource

    if resource.getrlimit(resource.RLIMIT_NOFILE)[0] < 6000:
        pytest.skip("This process may not open 6,000 descriptors.")
    _, url = await serve(processes)
    with contextlib.ExitStack() as opened:
        idle = [opened.enter_context(connect(url)) for _ in range(4096)]
        assert get(f"{url}/livez").status_code == 200
        assert idle[0].recv(1) == b""


async def test_probes_answer_at_their_own_address_while_every_connection_is_busy(processes):
    process, url = await serve(processes, FEW_DESCRIPTORS + TOOLS, ATOMEMO_HEALTH_ADDRESS="0")
    probe = await process.says(r"Health probes: (\S+)")
    with contextlib.ExitStack() as opened:
        for _ in range(192):
            opened.enter_context(connect(url, head_of("/tools/wait_here", 0)))
        await process.says("waiting", times=192)
        assert [status_of(connect(url)), get(probe).status_code] == [503, 200]


async def test_the_health_address_may_be_the_servers_own(processes):
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = str(free.getsockname()[1])
    _, url = await serve(processes, port=port, ATOMEMO_HEALTH_ADDRESS=port)
    assert get(f"{url}/readyz").status_code == 200


async def test_two_hosts_are_refused(processes):
    _, url = await serve(processes)
    request = b"GET /openapi.json HTTP/1.1\r\nHost: localhost\r\nHost: other.example.com\r\n\r\n"
    assert status_of(connect(url, request)) == 400


@pytest.mark.slow
async def test_a_steady_reader_is_served_and_one_who_stops_is_cut(processes):
    _, url = await serve(processes)
    body = b'{"size": 20000000}'
    request = head_of("/tools/make_text", len(body), "Connection: close") + body
    with connect(url, request) as steady, connect(url, request) as stopped:
        received = 0
        for _ in range(45):
            received += len(steady.recv(16_000, socket.MSG_WAITALL))
            time.sleep(1)
        assert received + len(steady.makefile("rb").read()) > 20_000_000
        assert len(stopped.makefile("rb").read()) < 20_000_000
