"""`Idempotency-Key`."""

import gzip
from concurrent.futures import ThreadPoolExecutor
from threading import Event
from typing import Annotated

import pandas as pd
import pytest
from support.changes import PATIENCE_SECONDS
from support.job_servers import ASYNC, SECRET_KEY

from atomemo import File, FromFile, Plugin

KEY = {"Idempotency-Key": "order-1"}


def test_a_key_holds_across_replicas_and_restarts(database, servers, gate):
    replicas = [servers.start(), servers.start()]
    with ThreadPoolExecutor(8) as pool:
        calls = [pool.submit(replica.call, "repeatable", KEY, label="once") for replica in replicas * 4]
        visit = gate.next()
        assert replicas[1].call("repeatable", KEY, label="other").status_code == 409
        visit.let_go()
        (answer,) = {call.result().content for call in calls}
    assert calls[0].result().json()["data"] == "once"
    for replica in replicas:
        replica.stop()
    assert servers.start().call("repeatable", KEY, label="once").content == answer
    assert gate.is_empty()


def test_a_failure_is_replayed_with_its_status(database, servers):
    http = servers.start()
    first, second = http.call("refuse_all", KEY), http.call("refuse_all", KEY)
    assert (first.status_code, second.status_code, first.content) == (422, 422, second.content)


def test_a_repeated_submission_gets_the_same_job(database, servers):
    http = servers.start(max_queued=0)
    job = http.submit("one_at_a_time", KEY)
    assert http.call("one_at_a_time", ASYNC).status_code == 429
    assert http.submit("one_at_a_time", KEY) == job
    assert [each["id"] for each in http.get("/jobs").json()["jobs"]] == [job]


def test_a_repeated_submission_of_an_ended_job_has_its_answer(database, servers):
    http = servers.start()
    ended = http.look(http.submit("echo_text", KEY, text="kept"), wait=30)
    repeat = http.call("echo_text", KEY | ASYNC, text="kept")
    assert (repeat.status_code, repeat.json()["job"], repeat.json().get("data")) == (202, ended["job"], "kept")


def test_an_expired_key_is_free(database, servers):
    http = servers.start()
    http.call("echo_text", KEY, text="old")
    assert database("SELECT expires_at - finished_at FROM atomemo_jobs") == str(24 * 3600 * 1000)
    database("UPDATE atomemo_jobs SET expires_at = 1")
    assert http.call("echo_text", KEY, text="new").json()["data"] == "new"


def test_the_deadline_counts_from_arrival_and_a_call_that_never_started_is_forgotten(database, servers, gate):
    http = servers.start()
    http.submit("stubborn")
    blocker = gate.next()
    assert http.call("stubborn", KEY, label="again").status_code == 504
    blocker.let_go()
    with ThreadPoolExecutor() as pool:
        repeat = pool.submit(http.call, "stubborn", KEY, label="again")
        assert gate.next().label == "again"
        assert repeat.result().status_code == 504
    assert http.call("stubborn", KEY, label="again").content == repeat.result().content


def test_other_spacing_in_the_credentials_is_the_same_caller(servers, gate):
    http = servers.start()
    spellings = ['{"shop_key":{"token":"abcd"}}', '{ "shop_key": { "token": "abcd" } }']
    assert len({http.submit("use_shop", KEY | {"Atomemo-Credentials": each}) for each in spellings}) == 1


def test_a_key_outlives_a_change_of_the_secret_key(servers, monkeypatch):
    monkeypatch.setenv("ATOMEMO_SECRET_KEY", SECRET_KEY)
    old = servers.start()
    first = old.call("echo_text", KEY, text="kept")
    old.stop()
    monkeypatch.setenv("ATOMEMO_SECRET_KEY", f"{SECRET_KEY[::-1]},{SECRET_KEY}")
    assert servers.start().call("echo_text", KEY, text="kept").content == first.content


def test_a_download_that_fails_before_the_tool_starts_is_forgotten(plugin, servers, web, monkeypatch):
    monkeypatch.setenv("ATOMEMO_ALLOW_HOSTS", "127.0.0.1")

    @plugin.tool
    def count_rows(table: Annotated[pd.DataFrame, FromFile()]) -> int:
        return len(table)

    @plugin.tool
    async def read_later(table: File) -> int:
        return len(await table.read())

    with plugin.start_server(port=0) as server:
        http = servers.caller(server.url)

        def send(tool):
            return http.call(tool, {"Idempotency-Key": tool}, table=f"{web.url}/a.csv")

        web.on("/a.csv", (503, "busy", {"Retry-After": "0"}))
        assert (send("count_rows").status_code, send("read_later").status_code) == (502, 502)
        web.on("/a.csv", (200, "a,b\n1,2\n"))
        assert (send("count_rows").json().get("data"), send("read_later").status_code) == (1, 502)


def test_a_table_that_is_refused_for_memory_does_not_use_up_its_key(servers, web, monkeypatch):
    monkeypatch.setenv("ATOMEMO_ALLOW_HOSTS", "127.0.0.1")
    plugin, has_read, may_end = Plugin("test-plugin", max_bytes_in_flight=8_000_000), Event(), Event()

    @plugin.tool
    def count_rows(table: Annotated[pd.DataFrame, FromFile()]) -> int:
        has_read.set()
        may_end.wait(PATIENCE_SECONDS)
        return len(table)

    web.on("/large.csv.gz", (200, gzip.compress(b"name,count\n" + (b"a" * 100 + b",1\n") * 100_000)))
    table = f"{web.url}/large.csv.gz"
    with plugin.start_server(port=0) as server, ThreadPoolExecutor() as pool:
        http = servers.caller(server.url)
        overdrawn = pool.submit(http.call, "count_rows", table=table)
        assert has_read.wait(PATIENCE_SECONDS)
        assert (http.call("count_rows", KEY, table=table).status_code, len(web.requests)) == (429, 2)
        job = http.submit("count_rows", table=table)
        assert "error" not in http.look(job, wait=0.3)
        may_end.set()
        assert (overdrawn.result().status_code, http.ending(job)) == (200, ("succeeded", 100_000))
        assert http.call("count_rows", KEY, table=table).json().get("data") == 100_000


@pytest.mark.slow
def test_a_key_is_kept_after_three_large_keyed_answers(database, servers):
    http = servers.start()
    first = http.call("echo_text", KEY)
    for number in range(3):
        assert http.call("echo_text", {"Idempotency-Key": f"large-{number}"}, text="x" * 50_000_000).status_code == 200
    assert http.call("echo_text", KEY).content == first.content
