"""Jobs on two replicas that keep failing: `python -m support.job_soak DATABASE JOBS FAULTS SEED`, from `tests`.

DATABASE is `sqlite` or `postgres`. The jobs come at a steady rate, and go on coming during a fault. Faults of different
parts overlap.
"""

import asyncio
import contextlib
import itertools
import json
import random
import shutil
import signal
import sys
import tempfile
import time
from collections import Counter, defaultdict
from pathlib import Path
from typing import NamedTuple

from .job_soak_peers import LEASE_SECONDS, PLUGIN, Connection, PostgresSchema, Receiver, Replica, SqliteFile
from .postgres import Postgres

JOBS_A_SECOND = 700
CLIENTS = 32
MAX_FAULTS_AT_ONCE = 4
"""The jobs wait while so many are under way or due, so that no fault comes after the last job."""
PATIENCE_SECONDS = 90
"""For any sign of life. A callback that has been refused six times pauses for 32 seconds."""
MAY_REPEAT = ("is_idempotent", "is_read_only")
TOOLS = ("on_loop", "on_thread", *MAY_REPEAT)
OF_A_REPLICA = ("SIGKILL", "SIGTERM", "pause")
CRASH = "sdk:crash"


class Order(NamedTuple):
    number: int
    tool: str
    seconds: float
    padding: str
    has_key: bool
    is_awaited: bool
    """Whether it is a call with a key and no wait, which is a job unseen."""
    has_callback: bool

    @classmethod
    def drawn(cls, number, chance):
        is_awaited = chance.random() < 0.03
        return cls(
            number=number,
            tool=chance.choice(TOOLS),
            seconds=1.2 * LEASE_SECONDS if chance.random() < 0.005 else chance.uniform(0, 0.03),
            padding="x" * 40_000 if chance.random() < 0.002 else "",  # That much is stored in parts.
            has_key=is_awaited or chance.random() < 0.5,
            is_awaited=is_awaited,
            has_callback=not is_awaited and chance.random() < 0.1,
        )


class Accepted(NamedTuple):
    order: Order
    label: str
    job_id: str | None


def ending_of(answer):
    """Returns the result, or the error's code."""
    return answer["error"]["code"] if "error" in answer else answer.get("data")


class Soak:
    def __init__(self, database, receiver, seed):
        self._database = database
        self._receiver = receiver
        self._chance = random.Random(seed)
        self._turns = defaultdict(asyncio.Lock)
        self._room_for_faults = asyncio.Semaphore(MAX_FAULTS_AT_ONCE)
        self._to_submit = asyncio.Queue(CLIENTS)
        self._to_follow = asyncio.Queue()
        self._injected = Counter()
        self._accepted = []
        self._endings = {}
        self._refused = []
        self._unfinished = None
        self.replicas = [Replica(database), Replica(database)]

    async def run(self, jobs, faults):
        """Returns when all is done, or when nothing has happened for too long."""
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(PATIENCE_SECONDS) as self._watchdog, asyncio.TaskGroup() as group:
                work = [self._submit_all, self._follow_all]
                clients = [group.create_task(self._as_client(each, turn)) for each in work for turn in range(CLIENTS)]
                await self._send(jobs, faults)
                await self._to_submit.join()
                await self._to_follow.join()
                await self._settle()
                for client in clients:
                    client.cancel()

    async def _send(self, jobs, faults):
        chance = self._chance
        kinds = [*OF_A_REPLICA, self._database.fault, "refusing callback"]
        drawn = chance.sample(kinds, faults, counts=[-(-faults // len(kinds))] * len(kinds))
        fault_at = dict(zip(chance.sample(range(jobs // 20, jobs), faults), drawn, strict=True))
        started = time.monotonic()
        async with asyncio.TaskGroup() as group:
            for number in range(jobs):
                if number in fault_at:
                    await self._room_for_faults.acquire()
                    seconds = chance.uniform(0.1, 1.8) * LEASE_SECONDS  # Some outlast a lease.
                    group.create_task(self._inject(fault_at[number], chance.choice(self.replicas), seconds))
                if (early := started + number / JOBS_A_SECOND - time.monotonic()) > 0.01:
                    await asyncio.sleep(early)
                await self._to_submit.put(Order.drawn(number, chance))

    async def _inject(self, fault, replica, seconds):
        async with self._turns[replica if fault in OF_A_REPLICA else fault]:
            if fault == "pause":
                await replica.pause(seconds)
            elif fault in OF_A_REPLICA:
                await replica.restart(signal.Signals[fault])
            elif fault == "refusing callback":
                await self._receiver.refuse(seconds)
            else:
                await self._database.interrupt(seconds / 2)
        self._injected[fault] += 1
        self._room_for_faults.release()

    async def _as_client(self, work, turn):
        with contextlib.closing(Connection(self.replicas, turn)) as connection:
            await work(connection)

    async def _submit_all(self, connection):
        while True:
            order = await self._to_submit.get()
            await self._submit(order, connection)
            self._to_submit.task_done()
            if order.number % 50 == 0:  # A restarted replica gets its share again.
                connection.turn_to_the_next()

    async def _submit(self, order, connection):
        target = f"POST /tools/{order.tool}" + ("" if order.is_awaited else "?wait=0")
        headers = f"Idempotency-Key: {order.number}\r\n" if order.has_key else ""
        headers += f"Atomemo-Callback: {self._receiver.url}\r\n" if order.has_callback else ""
        for attempt in itertools.count():
            # A request that failed may have been stored. Without a key its repeat is another job.
            label = f"{order.tool}:{order.number}:{0 if order.has_key else attempt}"
            body = json.dumps({"label": label, "seconds": order.seconds, "padding": order.padding}).encode()
            if response := await connection.request(target, headers, body):
                break
        status, answer = response
        if order.is_awaited:
            self._accepted.append(Accepted(order, label, None))
            self._note_ending(label, answer)
        elif status == 202:
            self._accepted.append(Accepted(order, label, answer["job"]["id"]))
            self._to_follow.put_nowait(self._accepted[-1])
        else:
            self._refused.append(answer)

    async def _follow_all(self, connection):
        while True:
            job = await self._to_follow.get()
            while job.label not in self._endings:
                response = await connection.request(f"GET /jobs/{job.job_id}?wait=10")
                if response is not None and ending_of(response[1]) is not None:
                    self._note_ending(job.label, response[1])
            self._to_follow.task_done()

    def _note_ending(self, label, answer):
        self._endings[label] = ending_of(answer)
        if not self._watchdog.expired():
            self._watchdog.reschedule(asyncio.get_running_loop().time() + PATIENCE_SECONDS)

    async def _settle(self):
        """Waits for the callbacks, and for the jobs that were stored although their caller saw a failure."""
        sql = "SELECT count(*) FROM atomemo_jobs WHERE finished_at IS NULL OR callback IS NOT NULL"
        while True:
            self._unfinished = await asyncio.to_thread(self._database.count, sql)
            if not self._unfinished:
                return
            await asyncio.sleep(0.25)

    def report(self, jobs):
        runs = Counter(Path("runs.txt").read_text().split())
        repeated = Counter(label.partition(":")[0] in MAY_REPEAT for label, count in runs.items() if count > 1)
        ended = {job: self._endings[job.label] for job in self._accepted if job.label in self._endings}
        succeeded = [job for job, ending in ended.items() if ending == job.label + job.order.padding]
        crashed = [job for job, ending in ended.items() if ending == CRASH]
        wrong = [ended[job][:200] for job in ended.keys() - {*succeeded, *crashed}]
        called_back = {job_id: ending_of(answer) for job_id, answer in self._receiver.received.items()}
        with_callback = [job for job in self._accepted if job.order.has_callback]
        return {
            "accepted": len(self._accepted),
            "faults": dict(self._injected),
            "succeeded": len(succeeded),
            "were interrupted and failed": len(crashed),
            "ran again, as their tool allows": repeated[True],
            "callbacks": len(with_callback),
            "refused attempts at a callback": self._receiver.refusals,
            "callbacks that came again": self._receiver.repeats,
            "failures": {
                "was not accepted": jobs - len(self._accepted),
                "refusals": self._refused[:5],
                "did not end": len(self._accepted) - len(ended),
                "unfinished in the database": self._unfinished,
                "ran twice": repeated[False],
                "succeeded without a run": sum(job.label not in runs for job in succeeded),
                "wrong endings": dict(Counter(wrong).most_common(5)),
                "most were interrupted": len(crashed) > len(succeeded),
                "missing or wrong callback": sum(
                    job.job_id not in called_back or called_back[job.job_id] != ended.get(job) for job in with_callback
                ),
                "bad exits": [each for replica in self.replicas for each in replica.bad_exits],
            },
        }


async def soak(postgres, jobs, faults, seed):
    """Runs in the present folder, and on SQLite if `postgres` is None."""
    started = time.monotonic()
    shutil.copy(PLUGIN, ".")
    async with Receiver() as receiver:
        trial = Soak(PostgresSchema(postgres) if postgres else SqliteFile(), receiver, seed)
        try:
            await asyncio.gather(*(replica.start() for replica in trial.replicas))
            await trial.run(jobs, faults)
        finally:
            await asyncio.gather(*(replica.end(signal.SIGKILL) for replica in trial.replicas))
    return {"seconds": round(time.monotonic() - started), **trial.report(jobs)}


if __name__ == "__main__":
    database = {"sqlite": contextlib.nullcontext, "postgres": Postgres}[sys.argv[1]]
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder), database() as server:
        report = asyncio.run(soak(server, *map(int, sys.argv[2:])))
    print(json.dumps(report, indent=2))
    sys.exit(any(report["failures"].values()))
