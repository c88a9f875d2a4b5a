"""Stores a sample of each database, for a new version of the schema: `python -m support.job_samples VERSION`."""

import contextlib
import os
import sqlite3
import sys
import tempfile

from . import ROOT
from .job_servers import SECRET_KEY, Servers
from .postgres import Postgres

SAMPLES = ROOT / "tests/jobs/stored"
NEVER = 1 << 60
KEEP_FOR_EVER = f"UPDATE atomemo_jobs SET deadline = {NEVER}, expires_at = expires_at + {NEVER}"


def make_jobs():
    """Leaves an answer under a key, a refused job, an interrupted one and a queued one."""
    with contextlib.ExitStack() as opened:
        servers = Servers(opened)
        os.environ["TEST_GATE_PORT"] = str(servers.gate.port)
        http = servers.start()
        http.call("echo_text", {"Idempotency-Key": "stored"}, text="kept")
        http.ending(http.submit("refuse_all"))
        http.submit("one_at_a_time")
        servers.gate.next()
        http.submit("one_at_a_time", label="was queued")
        http.stop()


def store_samples(version):
    SAMPLES.mkdir(exist_ok=True)
    with tempfile.TemporaryDirectory() as folder, Postgres() as postgres:
        os.environ.update(ATOMEMO_SECRET_KEY=SECRET_KEY, ATOMEMO_STATE_DIR=folder)
        make_jobs()
        with contextlib.closing(sqlite3.connect(f"{folder}/jobs.sqlite", isolation_level=None)) as database:
            database.execute(KEEP_FOR_EVER)
            database.execute("VACUUM INTO ?", [str(SAMPLES / f"{version}.sqlite")])
        os.environ["ATOMEMO_DATABASE_URL"] = postgres.url()
        make_jobs()
        postgres.run(KEEP_FOR_EVER)
        (SAMPLES / f"{version}.postgres.sql").write_text(postgres.dump(), "utf-8")


if __name__ == "__main__":
    store_samples(sys.argv[1])
