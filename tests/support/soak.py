"""Calls through a network that keeps failing: `python -m support.soak CALLS FAULTS SEED`, from this folder's parent."""

import asyncio
import contextlib
import json
import random
import sys
import tempfile
import time
from collections import Counter
from pathlib import Path

from websockets.exceptions import ConnectionClosed

from .hub import PhoenixHub
from .processes import Processes
from .proxies import TcpProxy

WINDOW = 200
FAULTS = ("cut", "stall", "swallow answers", "half close", "channel crash", "restart")
ARGUMENTS = '"test-plugin", transporter=TransporterOptions(heartbeat_interval_ms=200, join_timeout_ms=1000)'
PLUGIN = """
    runs = open("runs.txt", "w")

    @plugin.lifespan
    def close_runs():
        with runs:
            yield

    @plugin.tool
    async def on_loop(number: int):
        runs.write(f"{number}\\n")
        await asyncio.sleep(number % 5 / 1000)
        return number * 2

    @plugin.tool
    def on_thread(number: int):
        loop.call_soon_threadsafe(runs.write, f"{number}\\n")
        return number * 2

    @plugin.on_setup
    async def find_loop():
        global loop
        loop = asyncio.get_running_loop()
"""


class CountingHub(PhoenixHub):
    """It never sends a call twice, so one that is lost on its way to the plugin stays lost."""

    def __init__(self):
        super().__init__()
        self.keeps_frames = False
        self.answered, self.wrong, self.in_flight = Counter(), [], set()

    def on_answer(self, event, payload):
        number = int(payload["request_id"])
        self.answered[number] += 1
        self.in_flight.discard(number)
        if payload.get("data") != number * 2:
            self.wrong.append(payload)

    async def send_calls(self, numbers):
        for number in numbers:
            await self.until(lambda: self.channels and len(self.in_flight) < WINDOW)
            self.in_flight.add(number)
            call = {"tool_name": "on_loop" if number % 10 else "on_thread", "parameters": {"number": number}}
            with contextlib.suppress(ConnectionClosed):
                await self.push("invoke_tool", {"request_id": str(number), **call})


async def inject(fault, hub, proxy, chance):
    """Returns once the plugin has joined again."""
    await hub.until(lambda: hub.channels)
    joins = len(hub.joins)
    if fault in ("stall", "swallow answers"):
        proxy.to_hub.clear()
        if fault == "stall":
            proxy.to_plugin.clear()
        await asyncio.sleep(chance.uniform(0, 0.5))  # The fault's length: some outlast a heartbeat.
        proxy.cut()
        proxy.resume()
    elif fault == "cut":
        proxy.cut()
    elif fault == "half close":
        proxy.half_close(towards_plugin=chance.random() < 0.5)
    elif fault == "channel crash":
        await hub.crash_channel(chance.choice(["phx_error", "phx_close"]))
    else:
        await hub.shut_down()
        await hub.listen()
    await hub.joined(joins + 1)
    hub.in_flight.clear()


async def soak(calls, faults, seed):
    chance, started, injected = random.Random(seed), time.monotonic(), Counter()
    ends = [*sorted(chance.sample(range(1, calls), faults)), calls]
    kinds = iter(chance.sample(FAULTS, faults, counts=[-(-faults // len(FAULTS))] * len(FAULTS)))
    async with CountingHub() as hub, TcpProxy(hub.port) as proxy, Processes() as processes:
        process = await processes.plugin(hub, PLUGIN, ARGUMENTS, HUB_WS_URL=proxy.url)
        for start, end in zip([0, *ends], ends, strict=False):
            await hub.send_calls(range(start, end))
            if end < calls:
                injected[fault := next(kinds)] += 1
                await inject(fault, hub, proxy, chance)
        await hub.until(lambda: not hub.in_flight)
        process.signal()
        status = await process.status()
        process.output = ""
    runs = Counter(map(int, Path("runs.txt").read_text().split()))
    return {
        "sent": calls,
        "faults": dict(injected),
        "ran": len(runs),
        "answered again": sum(count > 1 for count in hub.answered.values()),
        "seconds": round(time.monotonic() - started),
        "failures": {
            "ran and was not answered": len(runs.keys() - hub.answered.keys()),
            "ran twice": sum(count > 1 for count in runs.values()),
            "wrong answer": len(hub.wrong),
            "exit status": status,
        },
    }


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        report = asyncio.run(soak(*map(int, sys.argv[1:])))
    print(json.dumps(report, indent=2))
    sys.exit(any(report["failures"].values()))
