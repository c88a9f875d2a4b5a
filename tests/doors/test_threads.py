"""How many threads a `def` tool gets when nobody has set that."""

import asyncio
import statistics
import sys
from urllib.parse import urlsplit

import pytest
from support.processes import write_plugin

PLUGIN = """
import threading
import pandas as pd

sales = pd.DataFrame({"city": ["Oslo", "Rome"] * 100, "revenue": range(200)})
running = set()
everyone = threading.Barrier(64)

@plugin.tool
def rank_cities(meet: bool = False) -> int:
    running.add(threading.get_ident())
    if meet:
        everyone.wait(30)
    else:
        sales.groupby("city")["revenue"].sum().nlargest(1)
    company = len(running)
    running.remove(threading.get_ident())
    return company
"""
MIDDLEWARE = """
@plugin.middleware
async def pass_on(call, proceed):
    return await proceed(call)
"""


async def call_repeatedly(address, count, answers, body=b"{}"):
    reader, writer = await asyncio.open_connection(address.hostname, address.port)
    head = f"POST /tools/rank_cities HTTP/1.1\r\nHost: {address.netloc}\r\nContent-Length: {len(body)}\r\n\r\n"
    for _ in range(count):
        writer.write(head.encode() + body)
        assert b" 200 " in await reader.readuntil(b"\r\n\r\n")
        answers.append(int((await reader.readuntil(b"}")).rpartition(b":")[2][:-1]))
    writer.close()


@pytest.mark.skipif(sys.platform == "win32", reason="Windows's threads are not measured")
@pytest.mark.parametrize("more", ["", MIDDLEWARE], ids=["plain", "with middleware"])
async def test_pandas_runs_on_few_threads_and_gets_them_all_when_it_waits(processes, more):
    server = await processes.python("-m", "atomemo", "serve", write_plugin(PLUGIN + more), "--port", "0")
    address = urlsplit(await server.says(r"is serving on (\S+)"))
    company = []
    await asyncio.gather(*(call_repeatedly(address, 50, company) for _ in range(16)))
    assert statistics.median(company[400:]) <= 3

    met = []
    await asyncio.gather(*(call_repeatedly(address, 1, met, b'{"meet": true}') for _ in range(64)))
    assert max(met) == 64
