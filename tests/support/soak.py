"""Sends calls through a network that keeps failing, and counts what becomes of them.

Run `python -m support.soak CALLS FAULTS SEED [HUB]` from this folder's parent. HUB says what the Hub does with an
answer whose id it has forgotten: `tolerant` ignores it, `slow` takes 2 ms to ignore it, and `forgetful` crashes.
"""

import asyncio
import contextlib
import json
import random
import re
import sys
import tempfile
import time
from collections import Counter, deque
from pathlib import Path

from websockets.exceptions import ConnectionClosed

from .hub import PhoenixHub
from .processes import Processes
from .proxies import TcpProxy

WINDOW = 200
MAX_MEGABYTES = 300
OF_THE_LINK = ("cut", "stall", "swallow answers", "half close", "channel crash", "busy channel", "restart")
OF_A_CALL = ("throttle", "repeated ids", "killed worker", "large answer", "too large an answer", "refused answer")
FAULTS = (*OF_THE_LINK, *OF_A_CALL)
# A forgetful Hub is promised less: a replay, and the search for a bad answer, are given up for its sake.
NEED_A_TOLERANT_HUB = ("busy channel", "repeated ids", "refused answer")
FAULTS_BY_HUB = {
    "tolerant": FAULTS,
    "slow": FAULTS,
    "forgetful": tuple(fault for fault in FAULTS if fault not in NEED_A_TOLERANT_HUB),
}
MAX_CRASHES_PER_FAULT = 10
QUIET_SECONDS = 0.5
HUB_LIMIT = 4_000_000
ARGUMENTS = """
    "test-plugin", processes=2, transporter=TransporterOptions(heartbeat_interval_ms=200, join_timeout_ms=1000)
""".strip()
PLUGIN = """
    def record(number):
        with open("runs.txt", "a") as runs:
            runs.write(f"{number}\\n")
        return number * 2

    @plugin.tool
    async def on_loop(number: int):
        await asyncio.sleep(number % 5 / 1000)
        return record(number)

    @plugin.tool
    def on_thread(number: int, padding: int = 0, word: str = ""):
        return [record(number), word + "x" * padding] if padding or word else record(number)

    @plugin.tool(executor="process")
    def in_worker(number: int, dies: bool = False):
        result = record(number)
        return os.kill(os.getpid(), 9) if dies else result
"""


class CountingHub(PhoenixHub):
    """Sends calls and checks their answers. It repeats a call only as a fault, so one that is lost stays lost."""

    def __init__(self, manner):
        super().__init__(max_size=HUB_LIMIT)
        self.crashes_at_forgotten_id = manner == "forgetful"
        self.seconds_per_forgotten_id = 0.002 if manner == "slow" else 0
        self.unread = set()
        self.keeps_frames = False
        self.answered, self.wrong, self.in_flight = Counter(), [], set()
        self.recent = deque(maxlen=WINDOW * 2)
        self.expected_errors = {}
        self.fails_at = self._word_of

    @staticmethod
    def _word_of(payload):
        data = payload.get("data")
        return isinstance(data, list) and data[1] in ("close", "crash") and data[1]

    def on_answer(self, event, payload):
        number = int(payload["request_id"])
        self.answered[number] += 1
        self.in_flight.discard(number)
        self.unread.discard(number)
        data = payload.get("data")
        if number in self.expected_errors:
            is_right = payload.get("error", {}).get("code") == self.expected_errors[number]
        else:
            is_right = (data[0] if isinstance(data, list) else data) == number * 2
        if not is_right:
            self.wrong.append(payload)

    def on_unread_answer(self, payload):
        if (number := int(payload["request_id"])) not in self.answered:
            self.unread.add(number)

    async def _serve(self, socket):
        await super()._serve(socket)
        self.in_flight.clear()  # On a busy machine a missed heartbeat, too, can lose the calls on their way.
        self.changes.notify()

    async def crash_channel(self, event="phx_error"):
        self.in_flight.clear()  # The calls that were on their way are lost with the channel.
        await super().crash_channel(event)

    async def recover(self):
        """Waits until the answers that crashes have swallowed have come again, and the channel has stopped crashing."""
        await self.until(lambda: not self.unread)
        while self.crashes_at_forgotten_id:
            await self.until(lambda: self.channels)
            joins = len(self.joins)
            await asyncio.sleep(QUIET_SECONDS)
            if self.channels and len(self.joins) == joins:
                return

    async def send(self, number, tool=None, **parameters):
        tool = tool or ("in_worker" if number % 1000 == 1 else "on_loop" if number % 10 else "on_thread")
        call = {"request_id": str(number), "tool_name": tool, "parameters": {"number": number, **parameters}}
        with contextlib.suppress(ConnectionClosed):
            await self.push("invoke_tool", call)

    async def send_calls(self, numbers):
        for number in numbers:
            await self.until(lambda: self.channels and len(self.in_flight) < WINDOW)
            self.in_flight.add(number)
            self.recent.append(number)
            await self.send(number)


async def send_until_it_runs(hub, number, tool=None, **parameters):
    """On a busy machine a missed heartbeat can lose the call on its way. One that has run is never sent again."""
    while not hub.answered.get(number) and str(number) not in Path("runs.txt").read_text().split():
        await hub.until(lambda: hub.channels)
        joins = len(hub.joins)
        await hub.send(number, tool, **parameters)
        await hub.until(lambda joins=joins: hub.answered.get(number) or len(hub.joins) > joins, timeout=60)


async def inject_call(fault, number, hub, proxy, chance):
    """Makes one troublesome call and waits for its answer. The calls before it are still in flight."""
    await hub.until(lambda: hub.channels)
    if fault == "repeated ids":
        for repeated in hub.recent.copy():
            await hub.send(repeated)
        await send_until_it_runs(hub, number)
    elif fault == "killed worker":
        hub.expected_errors[number] = "sdk:crash"
        await send_until_it_runs(hub, number, "in_worker", dies=True)
    elif fault == "refused answer":
        hub.expected_errors[number] = "sdk:invalid_return"
        await send_until_it_runs(hub, number, "on_thread", word=chance.choice(["close", "crash"]))
    elif fault == "too large an answer":
        hub.expected_errors[number] = "sdk:invalid_return"
        await send_until_it_runs(hub, number, "on_thread", padding=HUB_LIMIT)
    else:
        proxy.bytes_per_second = 3_000_000 if fault == "throttle" else None
        await send_until_it_runs(hub, number, "on_thread", padding=chance.randrange(1_000_000, 3_000_000))
    await hub.until(lambda: hub.answered.get(number), timeout=60)
    proxy.bytes_per_second = None


async def inject(fault, hub, proxy, chance):
    """Breaks the link and waits until the plugin has joined again."""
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
    elif fault in ("channel crash", "busy channel"):
        if fault == "busy channel":
            hub.is_busy = True
            await asyncio.sleep(chance.uniform(0.3, 0.6))  # Long enough for a heartbeat to be answered.
        event = chance.choice(["phx_error", "phx_close"])
        if hub.channels:  # On a busy machine a missed heartbeat may have ended it meanwhile.
            await hub.crash_channel(event)
        hub.is_busy = False
    else:
        await hub.shut_down()
        await hub.listen()
    await hub.joined(joins + 1)


async def soak(calls, faults, seed, manner="tolerant"):
    chance, started, injected = random.Random(seed), time.monotonic(), Counter()
    ends = [*sorted(chance.sample(range(1, calls), faults)), calls]
    choices = FAULTS_BY_HUB[manner]
    Path("runs.txt").touch()
    kinds = iter(chance.sample(choices, faults, counts=[-(-faults // len(choices))] * len(choices)))
    async with CountingHub(manner) as hub, TcpProxy(hub.port) as proxy, Processes() as processes:
        process = await processes.plugin(hub, PLUGIN, ARGUMENTS, HUB_WS_URL=proxy.url)
        for start, end in zip([0, *ends], ends, strict=False):
            last_window = max(start, end - WINDOW)
            await hub.send_calls(range(start, last_window))
            await hub.recover()
            await hub.send_calls(range(last_window, end))
            if end < calls:
                injected[fault := next(kinds)] += 1
                if fault in OF_A_CALL:
                    await inject_call(fault, calls + end, hub, proxy, chance)
                else:
                    await inject(fault, hub, proxy, chance)
                hub.in_flight.clear()
        await hub.until(lambda: not hub.in_flight)
        await hub.recover()
        megabytes = int(re.search(r"VmHWM:\s*(\d+)", Path(f"/proc/{process.process.pid}/status").read_text())[1]) >> 10
        process.signal()
        status = await process.status()
        false_warnings = process.output.count("transient:undelivered")
        process.output = ""
    runs = Counter(map(int, Path("runs.txt").read_text().split()))
    return {
        "sent": calls,
        "faults": dict(injected),
        "ran": len(runs),
        "answered again": sum(count > 1 for count in hub.answered.values()),
        "channel crashes": hub.crashes,
        "seconds": round(time.monotonic() - started),
        "peak megabytes": megabytes,
        "failures": {
            "memory": megabytes > MAX_MEGABYTES,
            "ran and was not answered": len(runs.keys() - hub.answered.keys()),
            "ran twice": sum(count > 1 for count in runs.values()),
            "wrong answer": len(hub.wrong),
            "reported as lost": false_warnings,
            "crashed too often": hub.crashes > MAX_CRASHES_PER_FAULT * faults,
            "exit status": status,
        },
    }


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        report = asyncio.run(soak(*map(int, sys.argv[1:4]), *sys.argv[4:]))
    print(json.dumps(report, indent=2))
    sys.exit(any(report["failures"].values()))
