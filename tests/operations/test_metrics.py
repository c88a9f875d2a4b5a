"""`GET /metrics`."""

import asyncio
import shutil
import subprocess

import httpx
import pytest
from support.object_store import free_ports
from support.platforms import needs_linux
from support.processes import write

OPERATOR = {"x-api-key": "the-operator-has-this"}
ACME = {"x-api-key": "acme-has-this-token"}
TOKENS = {"ATOMEMO_API_TOKEN": OPERATOR["x-api-key"], "ATOMEMO_TOKEN_FOR_ACME": ACME["x-api-key"]}


def call_each_kind(server):
    for tool in ("process_id", "process_id", "refuse_it", "too_slow", "no_such_tool"):
        server.http.post(f"/tools/{tool}", headers=ACME)


async def test_the_operator_alone_sees_calls_failures_and_durations_by_tool(start):
    server = await start(**TOKENS)
    call_each_kind(server)
    assert [server.http.get("/metrics", headers=each).status_code for each in ({}, ACME)] == [401, 403]
    page = server.http.get("/metrics", headers=OPERATOR).text.replace('plugin="test-plugin",', "")
    assert {
        'atomemo_calls_total{tool="process_id"} 2',
        'atomemo_calls_total{tool="make_file"} 0',
        'atomemo_call_failures_total{tool="refuse_it",code="tool"} 1',
        'atomemo_call_failures_total{tool="too_slow",code="sdk:timeout"} 1',
        'atomemo_call_duration_seconds_bucket{tool="too_slow",le="0.025"} 0',
        'atomemo_call_duration_seconds_bucket{tool="too_slow",le="1800"} 1',
        'atomemo_calls_queued{plugin="test-plugin"} 0',
    } <= set(page.splitlines())
    assert "no_such_tool" not in page


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("promtool"), reason="needs Prometheus and its promtool")
@needs_linux("connections that are spread among the workers")
async def test_prometheus_scrapes_it_and_promtool_finds_no_fault(start):
    server = await start("--workers", 2, **TOKENS)
    call_each_kind(server)
    page = server.http.get("/metrics", headers=OPERATOR).text
    checked = subprocess.run(["promtool", "check", "metrics"], input=page, text=True, capture_output=True)
    assert (checked.returncode, checked.stdout + checked.stderr) == (0, "")

    settings = f"""
        scrape_configs:
          - job_name: atomemo
            scrape_interval: 1s
            authorization: {{ credentials: {OPERATOR["x-api-key"]} }}
            static_configs: [{{ targets: ["{server.url.removeprefix("http://")}"] }}]
    """
    address = f"127.0.0.1:{free_ports(1)[0]}"
    options = [f"--config.file={write('prometheus.yml', settings)}", "--storage.tsdb.path=series"]
    prometheus = await asyncio.create_subprocess_exec("prometheus", f"--web.listen-address={address}", *options)
    try:
        async with asyncio.timeout(60):
            while not (series := await asyncio.to_thread(query, address, "sum(atomemo_calls_total)")):
                await asyncio.sleep(0.2)  # Prometheus tells nobody when it has scraped.
        assert series[0]["value"][1] == "4"
    finally:
        prometheus.kill()
        await prometheus.wait()


def query(address, expression):
    try:
        answer = httpx.get(f"http://{address}/api/v1/query", params={"query": expression}, trust_env=False)
    except httpx.TransportError:
        return []
    return answer.json()["data"]["result"] if answer.is_success else []
