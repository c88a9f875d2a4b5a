"""Jobs while their process is killed, stopped, paused or cut off from the database."""

import signal
from concurrent.futures import ThreadPoolExecutor

import pytest
from support.job_servers import ASYNC, SECRET_KEY, eventually

pytestmark = pytest.mark.usefixtures("short_lease")


def test_a_kill_fails_what_ran_repeats_what_may_and_keeps_the_queue(database, servers, gate):
    first = servers.spawn()
    running = first.submit("one_at_a_time", label="running")
    gate.next()
    repeatable = first.submit("repeatable", label="repeatable")
    gate.next()
    queued = first.submit("one_at_a_time", label="queued")
    first.end()

    second = servers.start()
    visits = [gate.next(), gate.next()]
    assert {visit.label for visit in visits} == {"queued", "repeatable"}
    for visit in visits:
        visit.let_go()
    assert second.ending(running) == ("failed", "sdk:crash")
    assert (second.ending(queued), second.ending(repeatable)) == (("succeeded", "queued"), ("succeeded", "repeatable"))
    assert gate.is_empty()


@pytest.mark.slow
def test_a_repeatable_job_has_three_attempts(database, servers, gate):
    job = None
    for _ in range(3):
        replica = servers.spawn()
        job = job or replica.submit("repeatable")
        gate.next()
        replica.end()
    assert servers.start().ending(job) == ("failed", "sdk:crash")
    assert gate.is_empty()


def test_shutdowns_are_no_attempts(database, servers, gate):
    job = None
    for _ in range(4):
        http = servers.start()
        job = job or http.submit("repeatable", label="at last")
        gate.next()
        http.stop()
    http = servers.start()
    gate.next().let_go()
    assert http.ending(job) == ("succeeded", "at last")


def test_a_shutdown_lets_running_jobs_finish_and_claims_no_more(database, servers, gate):
    first = servers.spawn()
    running, queued = (first.submit("one_at_a_time", label=label) for label in ("running", "queued"))
    visit = gate.next()
    first.process.send_signal(signal.SIGTERM)
    eventually(lambda: first.call("echo_text", ASYNC).status_code == 503)
    assert first.look(queued, wait=100)["job"]["status"] == "queued"
    visit.let_go()
    assert first.process.wait(30) == 0
    assert gate.is_empty()
    assert servers.start().ending(running) == ("succeeded", "running")
    assert gate.next().label == "queued"


def test_a_shutdown_that_cannot_wait_fails_the_job_and_answers_its_caller(database, servers, gate):
    first = servers.start()
    key = {"Idempotency-Key": "one"}
    with ThreadPoolExecutor() as pool:
        waiting = pool.submit(first.call, "one_at_a_time", key)
        gate.next()
        first.stop()
        assert waiting.result().status_code == 503
    assert servers.start().call("one_at_a_time", key).json()["error"]["code"] == "sdk:crash"
    assert gate.is_empty()


def test_a_paused_process_loses_its_job_and_changes_nothing_afterwards(database, servers, gate):
    paused = servers.spawn()
    job = paused.submit("repeatable", label="label")
    stale = gate.next()

    def pause_outside_a_transaction():
        paused.process.send_signal(signal.SIGSTOP)
        try:
            database("UPDATE atomemo_jobs SET crashes = crashes")
        except AssertionError:
            paused.process.send_signal(signal.SIGCONT)
            return False
        return True

    eventually(pause_outside_a_transaction)
    other = servers.start()
    fresh = gate.next()
    stale.let_go()
    paused.process.send_signal(signal.SIGCONT)
    assert paused.look(job, wait=0.5)["job"]["status"] == "running"
    fresh.let_go()
    assert other.ending(job) == ("succeeded", "label")


def test_polls_and_leases_go_on_while_a_tool_keeps_the_gil(servers, gate, monkeypatch):
    monkeypatch.setenv("ATOMEMO_JOB_LEASE", "2")
    busy = servers.spawn()
    job = busy.submit("keep_the_gil", seconds=4)
    gate.next()
    other = servers.start()
    assert busy.status(job) == "running"
    assert busy.delete(f"/jobs/{busy.submit('one_at_a_time')}").json()["job"]["status"] == "cancelled"
    assert other.ending(job) == ("succeeded", "done")


def test_running_jobs_outlast_an_outage_that_is_longer_than_their_lease(postgres, servers, gate, monkeypatch):
    monkeypatch.setenv("ATOMEMO_DATABASE_URL", postgres.url(postgres.new_schema()))
    monkeypatch.setenv("ATOMEMO_SECRET_KEY", SECRET_KEY)
    monkeypatch.setenv("ATOMEMO_JOB_LEASE", "2")
    http, other = servers.start(), servers.start()
    ending = http.submit("one_at_a_time", label="ends meanwhile")
    ends_meanwhile = gate.next()
    lasting = http.submit("repeatable", label="lasts")
    lasts = gate.next()
    with postgres.stopped():
        ends_meanwhile.let_go()
        refused = http.call("echo_text", ASYNC)
        assert (refused.status_code, refused.json()["error"]["code"]) == (503, "transient:jobs_unavailable")
        assert http.call("echo_text", text="plain").json()["data"] == "plain"
        assert http.look(lasting, wait=2.1)["job"]["status"] == "running"
    assert other.ending(ending) == ("succeeded", "ends meanwhile")
    assert other.look(lasting, wait=1.5)["job"]["status"] == "running"
    lasts.let_go()
    assert other.ending(lasting) == ("succeeded", "lasts")
    assert gate.is_empty()
