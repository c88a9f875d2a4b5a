"""A seeded mix of the largest legal and illegal inputs, sent to one server under a cap on its memory.

python -m support.load SECONDS SEED
"""

import asyncio
import contextlib
import gzip
import json
import random
import signal
import sys
import tempfile
import time
from collections import Counter
from typing import NamedTuple

import httpx

from .memory import MB, WatchedServer, endless_gzip
from .processes import Processes
from .web import WebServer

CAP = 2000 * MB
"""The server is told of it, as a container's cgroup would tell it, and is killed if it takes more."""
MAX_KEPT = 250 * MB
"""What the server may hold afterwards, beyond its start. Libraries that it has loaded since are part of that."""
CLIENTS = 8
SMALL_CALL_SECONDS = 20
"""Far more than it needs, so that a busy machine passes."""


class Input(NamedTuple):
    path: str
    body: bytes
    status: int
    """What it gets unless the server is overloaded."""
    headers: dict | None = None
    is_answer_read: bool = True


def as_json(**members):
    return json.dumps(members).encode()


def repeated(name, item, size):
    return b'{"%s":[%s]}' % (name, b",".join([item] * (size // (len(item) + 1))))


def table_upload(size, status):
    row = b"a" * 100 + b",1\n"
    files = {"table": ("table.csv.gz", gzip.compress(b"name,count\n" + row * (size // len(row)), 1))}
    request = httpx.Request("POST", "http://localhost", files=files, data={"seconds": 1})
    return Input("/tools/hold_table", request.read(), status, {"Content-Type": request.headers["Content-Type"]})


def batch_for_sounds(size):
    call = {"name": "make_sound_on_loop", "arguments": {"size": size}}
    batch = [{"jsonrpc": "2.0", "id": id, "method": "tools/call", "params": call} for id in range(100)]
    return Input("/mcp", json.dumps(batch).encode(), 200)


def inputs(web):
    packed = {"Content-Encoding": "gzip"}
    web.on("/large", (200, gzip.compress(bytes(1 << 30), 1), packed))
    web.on("/endless", endless_gzip())
    text = as_json(text="x" * (60 * MB), seconds=1)
    too_large = as_json(text="x" * (70 * MB))
    sale = b'{"city":"Oslo","revenue":1.5}'
    return {
        "text": Input("/tools/hold_text", text, 200),
        "packed text": Input("/tools/hold_text", gzip.compress(text, 1), 200, packed),
        "numbers": Input("/tools/add_numbers", repeated(b"numbers", b"1234567", 60 * MB), 200),
        "models": Input("/tools/count_sales", repeated(b"sales", sale, 20 * MB), 200),
        "rows": Input("/tools/count_rows", repeated(b"rows", sale, 60 * MB), 200),
        "data URI": Input("/tools/hold_file", as_json(file="data:," + "%FF" * (20 * MB), seconds=1), 200),
        "download": Input("/tools/hold_file", as_json(file=f"{web.url}/large", seconds=1), 200),
        "endless download": Input("/tools/hold_file", as_json(file=f"{web.url}/endless"), 429),
        "empty objects": Input("/tools/count_options", repeated(b"options", b"{}", (64 << 20) - 100), 429),
        "packed table": table_upload(130 * MB, 200),
        "answer": Input("/tools/make_text", as_json(size=50 * MB), 200),
        "unread answer": Input("/tools/make_text_on_loop", as_json(size=50 * MB), 200, is_answer_read=False),
        "batch for links": batch_for_sounds(3 * MB),
        "batch for media": batch_for_sounds(600_000),
        "text for numbers": Input("/tools/add_numbers", repeated(b"numbers", b'"x"', 6 * MB), 422),
        "empty models": Input("/tools/count_sales", repeated(b"sales", b"{}", 900_000), 422),
        "broken JSON": Input("/tools/hold_text", text[:-3], 400),
        "deep JSON": Input("/tools/hold_text", b'{"text":' + b"[" * (60 * MB), 400),
        "too large": Input("/tools/hold_text", too_large, 413),
        "too large unpacked": Input("/tools/hold_text", gzip.compress(too_large, 1), 413, packed),
        "table too large": table_upload(200 * MB, 422),
    }


async def pieces_of(body):
    for start in range(0, len(body), MB):
        yield body[start : start + MB]


async def send(server, sent):
    """Returns the status, or the name of the error."""
    headers = {"Content-Length": str(len(sent.body)), **(sent.headers or {})}
    try:
        async with server.http.stream("POST", sent.path, content=pieces_of(sent.body), headers=headers) as response:
            if not sent.is_answer_read:
                await asyncio.sleep(3)
            async for _ in response.aiter_raw() if sent.is_answer_read else pieces_of(b""):
                pass
            return response.status_code
    except httpx.TransportError as error:
        return type(error).__name__


async def load(seconds, seed):
    outcomes, small_calls = Counter(), []

    async def send_large(chance):
        while time.monotonic() < ends_at:
            name = chance.choice(list(mix))
            status = await send(server, mix[name])
            outcomes[name, status] += 1
            await asyncio.sleep(0.3 if status == 429 else 0)

    async def send_small():
        while not clients.done():
            began = time.monotonic()
            status = await send(server, Input("/tools/say_hello", b"{}", 200))
            small_calls.append((status, time.monotonic() - began))
            await asyncio.sleep(0.05)

    async def enforce_cap():
        nonlocal peak
        while (peak := server.peak) <= CAP:
            await asyncio.sleep(0.05)
        server.process.signal(signal.SIGKILL)

    with WebServer() as web:
        mix, peak = inputs(web), 0
        async with Processes() as processes:
            server = await WatchedServer.start(processes, ATOMEMO_MAX_MEMORY_BYTES=str(CAP), ATOMEMO_STATE_DIR="state")
            async with server.http:
                ends_at = time.monotonic() + seconds
                cap = asyncio.create_task(enforce_cap())
                clients = asyncio.gather(*(send_large(random.Random(f"{seed} {each}")) for each in range(CLIENTS)))
                await asyncio.gather(clients, send_small())
                has_lived = not cap.done()
                kept = await server.settled(MAX_KEPT) if has_lived else 0
                cap.cancel()
            server.process.output = ""
    slowest = max(waited for _, waited in small_calls)
    return {
        "outcomes": {f"{name}: {status}": count for (name, status), count in sorted(outcomes.items(), key=str)},
        "small calls": len(small_calls),
        "slowest small call in seconds": round(slowest, 2),
        "peak megabytes": peak // MB,
        "megabytes kept": kept // MB,
        "failures": {
            "passed the cap or died": not has_lived,
            "kept memory": kept > MAX_KEPT,
            "small call unanswered": sum(
                status != 200 or waited > SMALL_CALL_SECONDS for status, waited in small_calls
            ),
            "wrong status": sum(status not in (mix[name].status, 429) for name, status in outcomes),
            "nothing served": not any(status == 200 for _, status in outcomes),
        },
    }


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        report = asyncio.run(load(*map(int, sys.argv[1:])))
    print(json.dumps(report, indent=2))
    sys.exit(any(report["failures"].values()))
