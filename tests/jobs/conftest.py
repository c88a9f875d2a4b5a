import contextlib

import pytest
from support.job_servers import SECRET_KEY, Servers
from support.postgres import Postgres
from support.processes import python

RUN_SQL = """
import sqlite3, sys
for row in sqlite3.connect(sys.argv[1], isolation_level=None).execute(sys.argv[2]):
    print(*row, sep="|")
"""


@pytest.fixture(scope="session")
def postgres():
    with Postgres() as server:
        yield server


@pytest.fixture
def servers(monkeypatch, tmp_path):
    """Servers on SQLite, unless the test also takes `database`."""
    monkeypatch.setenv("ATOMEMO_STATE_DIR", str(tmp_path / "state"))
    with contextlib.ExitStack() as opened:
        started = Servers(opened)
        monkeypatch.setenv("TEST_GATE_PORT", str(started.gate.port))
        yield started


@pytest.fixture
def gate(servers):
    return servers.gate


@pytest.fixture
def short_lease(monkeypatch):
    monkeypatch.setenv("ATOMEMO_JOB_LEASE", "1")


@pytest.fixture
def sqlite(tmp_path):
    """Runs SQL in a child, since a second copy of SQLite in a server's process would drop that server's locks."""

    def run(sql):
        done = python("-S", "-c", RUN_SQL, tmp_path / "state/jobs.sqlite", sql)
        assert done.returncode == 0, done.stderr
        return done.stdout.strip()

    return run


@pytest.fixture(params=["sqlite", "postgres"])
def database(request, monkeypatch, sqlite):
    """Makes the test run on each database. It is a function that runs SQL there."""
    if request.param == "sqlite":
        return sqlite
    postgres = request.getfixturevalue("postgres")
    name = postgres.new_schema()
    monkeypatch.setenv("ATOMEMO_DATABASE_URL", postgres.url(name))
    monkeypatch.setenv("ATOMEMO_SECRET_KEY", SECRET_KEY)
    return lambda sql: postgres.run(sql, name)
