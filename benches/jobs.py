"""Jobs on each database, beside DBOS. Every commit is flushed. `JOB_ROWS` and `JOB_SECONDS` change the size."""

import contextlib
import http.client
import json
import os
import re
import sqlite3
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

from tests.support.postgres import Postgres

from .measure import BINARIES, ROOT, Figures, medians, print_table

ENDED_JOBS = int(os.environ.get("JOB_ROWS", 1_000_000))
SECONDS = float(os.environ.get("JOB_SECONDS", 2))
ROUNDS = 3
IN_FLIGHT = 32
POLLS = 30
FEW_SLOTS = 8
"""With so few, most of the jobs in flight go through the queue."""
SAME_COLUMNS = """
    plugin, door, pool, organisation, owner, request_id, tool, is_listed, may_repeat, lifetime, status, claim, crashes,
    created_at, deadline, started_at, finished_at, expires_at, callback_tries, request_size, answer_size, answer"""
COPY_AN_ENDED_JOB = f"""
    WITH RECURSIVE numbers (number) AS (SELECT 1 UNION ALL SELECT number + 1 FROM numbers WHERE number < {ENDED_JOBS})
    INSERT INTO atomemo_jobs (id, {SAME_COLUMNS})
    SELECT '{"0" * 30}' || (1000000000 + number), {SAME_COLUMNS}
    FROM (SELECT * FROM atomemo_jobs WHERE status = 'succeeded' LIMIT 1) AS ended CROSS JOIN numbers"""


class SqliteFile:
    name = "SQLite"
    url = ""

    def __init__(self, parent: str) -> None:
        self.folder = Path(tempfile.mkdtemp(dir=parent))

    def run(self, sql: str, file: str = "jobs.sqlite") -> str:
        with contextlib.closing(sqlite3.connect(self.folder / file, isolation_level=None)) as connection:
            return "\n".join(str(row[0]) for row in connection.execute(sql))

    def url_for_dbos(self) -> str:
        """It gets a write-ahead log like ours, which is quicker than its default. Both have `synchronous = FULL`."""
        self.run("PRAGMA journal_mode = WAL", "dbos.sqlite")
        return f"sqlite:///{self.folder}/dbos.sqlite"


class PostgresSchema:
    name = "PostgreSQL"

    def __init__(self, parent: str, postgres: Postgres) -> None:
        self.folder = Path(tempfile.mkdtemp(dir=parent))
        self._postgres = postgres
        self._schema = postgres.new_schema()
        self.url = postgres.url(self._schema)

    def run(self, sql: str) -> str:
        return self._postgres.run(sql, self._schema)

    def url_for_dbos(self) -> str:
        return self._postgres.url().partition("?")[0]


Database = SqliteFile | PostgresSchema


def run() -> None:
    with tempfile.TemporaryDirectory() as folder, Postgres(is_durable=True) as postgres:
        makers = [partial(SqliteFile, folder), partial(PostgresSchema, folder, postgres)]
        header = ["Database", "atomemo", "DBOS", "Ratio"]
        print_table(f"Echo jobs per second, {IN_FLIGHT} in flight", header, (_rate_row(new()) for new in makers))
        header = ["Database", "Median", "Longest"]
        print_table("From a tool's end to a held poll's answer, ms", header, (_poll_row(new()) for new in makers))
        header = ["Database and load", "A new table", f"{ENDED_JOBS:,} ended jobs", "Ratio"]
        print_table("The time of a job, ms", header, (row for new in makers for row in _growth_rows(new(), new())))


def _rate_row(database: Database) -> list[object]:
    with _serving(database, slots=IN_FLIGHT) as port:
        contestants = [partial(_echo_jobs, port, IN_FLIGHT, SECONDS), partial(_echo_workflows, database)]
        ours, peer = (each["per_second"] for each in medians(*contestants, rounds=ROUNDS))
    return [database.name, ours, peer, ours / peer]


def _poll_row(database: Database) -> list[object]:
    delays = []
    with _serving(database, slots=1) as port:
        for number in range(POLLS):
            seconds = 0.05 + number / 1000  # They differ, so that no timer of the server falls in step with them.
            job = _ask(port, "POST", "/tools/tell_end?wait=0", {"seconds": seconds})["job"]
            ended_at = _ask(port, "GET", f"/jobs/{job['id']}?wait=30")["data"]
            delays.append((time.time() - ended_at) * 1000)
    return [database.name, statistics.median(delays), max(delays)]


def _growth_rows(new: Database, full: Database) -> Iterator[list[object]]:
    with _serving(full, FEW_SLOTS) as port:
        _ask(port, "POST", "/tools/echo_text?wait=30", {"text": "hello"})
    full.run(COPY_AN_ENDED_JOB)
    if isinstance(full, PostgresSchema):  # Otherwise the server does these by itself, while it is measured.
        full.run("VACUUM ANALYZE atomemo_jobs; CHECKPOINT")
    with _serving(new, FEW_SLOTS) as new_port, _serving(full, FEW_SLOTS) as full_port:
        for load, in_flight in {"one at a time": 1, f"{IN_FLIGHT} for {FEW_SLOTS} slots": IN_FLIGHT}.items():
            contestants = [partial(_echo_jobs, port, in_flight, SECONDS / 2) for port in (new_port, full_port)]
            before, after = (1000 * in_flight / each["per_second"] for each in medians(*contestants, rounds=ROUNDS))
            yield [f"{full.name}, {load}", before, after, after / before]
    if int(full.run("SELECT count(*) FROM atomemo_jobs")) <= ENDED_JOBS:
        raise RuntimeError("The ended jobs have not stayed in the table.")


def _echo_jobs(port: int, in_flight: int, seconds: float) -> Figures:
    """Each is answered once its result is on disk."""
    return _rate_of([BINARIES / "caller", seconds, in_flight, "http", f"127.0.0.1:{port}", "?wait=30"])


def _echo_workflows(database: Database) -> Figures:
    return _rate_of([sys.executable, "-m", "benches.plugins.with_dbos", database.url_for_dbos(), SECONDS, IN_FLIGHT])


def _rate_of(command: list[object]) -> Figures:
    # DBOS's variables could connect it to its maker's service.
    environment = {name: value for name, value in os.environ.items() if not name.startswith("DBOS")}
    done = subprocess.run(list(map(str, command)), cwd=ROOT, env=environment, capture_output=True, text=True)
    if done.returncode:
        raise RuntimeError(f"The jobs were not answered correctly:\n{done.stderr}")
    return {"per_second": float(done.stdout.split()[-1])}


def _ask(port: int, method: str, path: str, parameters: object = None) -> Any:
    with contextlib.closing(http.client.HTTPConnection("127.0.0.1", port)) as connection:
        body = None if parameters is None else json.dumps(parameters)
        connection.request(method, path, body, {"Content-Type": "application/json"})
        return json.load(connection.getresponse())


@contextlib.contextmanager
def _serving(database: Database, slots: int) -> Iterator[int]:
    """Gives the port."""
    settings = {
        "ATOMEMO_STATE_DIR": str(database.folder),
        "ATOMEMO_DATABASE_URL": database.url,
        "ATOMEMO_SECRET_KEY": "a-secret-key-of-at-least-32-characters",
        "BENCH_SLOTS": str(slots),
    }
    command = [sys.executable, "-u", "-m", "atomemo", "serve", "benches.plugins.with_jobs", "--port", "0"]
    log = database.folder / "log.txt"
    with (
        log.open("w") as output,
        subprocess.Popen(command, cwd=ROOT, env=os.environ | settings, stdout=output, stderr=output) as server,
    ):
        try:
            while not (address := re.search(r"is serving on http://[\w.]+:(\d+)", log.read_text())):
                if server.poll() is not None:
                    raise RuntimeError(f"The server has ended:\n{log.read_text()}")
                time.sleep(0.05)
            yield int(address[1])
        finally:
            server.terminate()
