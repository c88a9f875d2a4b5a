"""Making, watching, listing and cancelling jobs."""

import json
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime

import pytest
from support.job_servers import ASYNC, eventually

TOKENS = {"acme": "the-token-of-acme-inc", "zenith": "the-token-of-zenith-inc"}


@pytest.fixture
def organisations(servers, monkeypatch):
    """Starts a server, and returns a caller for each of two organisations."""

    def start(**options):
        for name, token in TOKENS.items():
            monkeypatch.setenv(f"ATOMEMO_TOKEN_FOR_{name.upper()}", token)
        url = servers.start(**options).url
        return [servers.caller(url, {"Authorization": f"Bearer {token}"}) for token in TOKENS.values()]

    return start


def shop_key(token):
    return {"Atomemo-Credentials": json.dumps({"shop_key": {"token": token}})}


def test_a_job_from_its_submission_to_its_removal(database, servers, gate):
    http = servers.start()
    accepted = http.call("one_at_a_time", ASYNC, label="first")
    job = accepted.json()["job"]
    assert (accepted.status_code, accepted.json().keys()) == (202, {"request_id", "job"})
    assert list(job) == ["id", "tool", "status", "url", "progress", "created_at", "started_at", "finished_at"]
    assert accepted.headers["location"] == job["url"] == f"{http.url}/jobs/{job['id']}"
    assert abs((datetime.now(UTC) - datetime.fromisoformat(job["created_at"])).total_seconds()) < 60

    visit = gate.next()
    running = http.look(job["id"], wait=0.05)
    assert (running["job"]["status"], running.keys()) == ("running", {"request_id", "job"})
    assert running["job"]["progress"] == {"done": 1, "total": 2, "message": "half"}
    queued = http.look(http.submit("one_at_a_time"))["job"]
    assert (queued["status"], queued["started_at"], queued["progress"]) == ("queued", None, None)

    with ThreadPoolExecutor() as pool:
        held = pool.submit(http.look, job["id"], wait=100)
        visit.let_go()
        ended = held.result()
    assert (ended["data"], ended["request_id"]) == ("first", accepted.json()["request_id"])
    assert ended["job"]["created_at"] <= ended["job"]["started_at"] <= ended["job"]["finished_at"]
    assert http.look(job["id"]) == ended

    assert http.delete(job["url"]).status_code == 200
    assert (http.get(job["url"]).status_code, http.delete(job["url"]).status_code) == (404, 404)


def test_a_call_that_ends_in_time_gets_the_ordinary_answer(database, servers):
    http = servers.start()
    for headers, query in [({}, "?wait=30"), ({"Prefer": "respond-async, wait=30"}, "")]:
        answer = http.call("echo_text", headers, query, text="hi")
        assert (answer.status_code, answer.json().keys(), answer.json()["data"]) == (200, {"request_id", "data"}, "hi")
    assert http.call("echo_text", {}, "?wait=30", text=[]).status_code == 422
    assert http.call("one_at_a_time", {}, "?wait=0.05").status_code == 202

    failed = http.look(http.submit("refuse_all"), wait=30)
    assert (failed["job"]["status"], failed["notices"]) == ("failed", ["The shop has moved."])
    assert failed["error"] == http.call("refuse_all").json()["error"]
    assert http.look(failed["job"]["id"]) == failed


def test_a_wait_that_is_no_number_of_seconds(servers):
    http = servers.start()
    for wait in ("soon", "-1", "nan", "inf"):
        refused = http.call("echo_text", {}, f"?wait={wait}")
        assert (refused.status_code, "seconds" in refused.json()["error"]["message"]) == (400, True), wait


def test_plain_calls_and_questions_make_no_database(servers, tmp_path):
    http = servers.start()
    assert http.call("echo_text").status_code == 200
    assert http.get("/jobs").json()["jobs"] == []
    assert {http.get(f"/jobs/{name}").status_code for name in ("a" * 40, "%00", "x/y")} == {404}
    assert not (tmp_path / "state").exists()


def test_cancelling(database, servers, gate):
    http, other_replica = servers.start(), servers.start()
    running = http.submit("repeatable")
    visit = gate.next()
    cancelled = other_replica.delete(f"/jobs/{running}").json()
    assert (cancelled["job"]["status"], cancelled["error"]["code"]) == ("cancelled", "sdk:cancelled")
    visit.wait_until_stopped()
    assert http.ending(running) == ("cancelled", "sdk:cancelled")

    other_replica.stop()
    first, second, _ = (http.submit("one_at_a_time", label=label) for label in ("first", "second", "third"))
    visit = gate.next()
    for job in (second, first):
        http.delete(f"/jobs/{job}")
    visit.wait_until_stopped()
    assert gate.next().label == "third"


def test_jobs_are_listed_newest_first_in_pages(database, servers):
    http = servers.start()
    jobs = [http.submit("echo_text") for _ in range(5)]
    http.call("echo_text", {"Idempotency-Key": "unlisted"})
    pages, address = [], "/jobs?limit=2"
    while address:
        page = http.get(address).json()
        pages.append([job["id"] for job in page["jobs"]])
        address = page.get("next")
    assert pages == [jobs[:2:-1], jobs[2:0:-1], jobs[:1]]
    assert {http.get(f"/jobs?{query}").status_code for query in ("limit=0", "limit=x", "before=%00")} == {400}


def test_a_job_belongs_to_its_organisation_and_its_credentials(database, organisations, gate):
    acme, zenith = organisations()
    job = acme.submit("use_shop", shop_key("abcdef"))
    visit = gate.next()
    for stranger, headers in [(zenith, shop_key("abcdef")), (acme, shop_key("other")), (acme, {})]:
        assert stranger.get(f"/jobs/{job}?wait=5", headers=headers).status_code == 404
        assert stranger.delete(f"/jobs/{job}", headers=headers).status_code == 404
        assert stranger.get("/jobs", headers=headers).json()["jobs"] == []
    visit.let_go()
    acme.headers.update(shop_key("abcdef"))
    assert acme.ending(job) == ("succeeded", ["acme", "fedcba"])


def test_a_full_queue_refuses_one_organisation_and_starves_no_other(database, organisations, gate):
    acme, zenith = organisations(max_queued=3)
    for number in range(4):
        acme.submit("one_at_a_time", label=f"acme {number}")
    assert acme.call("one_at_a_time", ASYNC).status_code == 429
    zenith.submit("one_at_a_time", label="zenith")
    order = []
    for _ in range(5):
        visit = gate.next()
        order.append(visit.label)
        visit.let_go()
    assert order == ["acme 0", "zenith", "acme 1", "acme 2", "acme 3"]


def test_ended_jobs_of_one_organisation_cannot_fill_the_disk(database, organisations, gate, monkeypatch):
    monkeypatch.setenv("ATOMEMO_JOB_STORE_BYTES", "50000")
    acme, zenith = organisations()
    key, large = {"Idempotency-Key": "large"}, "x" * 60_000
    job, queued = acme.submit("one_at_a_time", key, label=large), acme.submit("one_at_a_time", label="queued")
    gate.next().let_go()
    assert acme.ending(job) == ("succeeded", large)

    refused = acme.call("echo_text", ASYNC)
    assert (refused.status_code, "ATOMEMO_JOB_STORE_BYTES" in refused.text) == (429, True)
    assert acme.look(queued, wait=0.1)["job"]["status"] == "queued"
    assert acme.call("one_at_a_time", key, label=large).json()["data"] == large
    assert (acme.call("echo_text").status_code, zenith.call("echo_text", ASYNC).status_code) == (200, 202)

    acme.delete(f"/jobs/{job}")
    assert gate.next().label == "queued"
    acme.submit("echo_text")


def test_a_new_server_counts_all_the_jobs_that_are_kept(database, servers, monkeypatch):
    first = servers.start()
    first.ending(first.submit("echo_text"))
    first.stop()
    columns = """plugin, door, pool, organisation, owner, request_id, tool, is_listed, may_repeat, lifetime, status,
        claim, crashes, created_at, deadline, finished_at, expires_at, callback_tries, request_size, answer_size"""
    database(f"""
        WITH RECURSIVE numbers (number) AS (SELECT 1 UNION ALL SELECT number + 1 FROM numbers WHERE number < 2500)
        INSERT INTO atomemo_jobs (id, {columns}) SELECT id || number, {columns} FROM atomemo_jobs, numbers""")
    monkeypatch.setenv("ATOMEMO_JOB_STORE_BYTES", str(2500 * 512))
    http = servers.start()
    eventually(lambda: http.call("echo_text", ASYNC).status_code == 429)
    assert int(database("SELECT count(*) FROM atomemo_jobs")) < 2600


def test_the_timeout_counts_from_the_start(servers, gate):
    http = servers.start()
    with ThreadPoolExecutor() as pool:
        plain = pool.submit(http.call, "stubborn")
        blocker = gate.next()
        job = http.submit("stubborn", label="late")
        assert plain.result().status_code == 504
    assert "error" not in http.look(job, wait=0.5)
    blocker.let_go()
    assert gate.next().label == "late"
    assert http.ending(job) == ("failed", "sdk:timeout")
    assert http.look(http.submit("stubborn"), wait=0.1)["job"]["status"] == "queued"


def test_an_ended_job_is_kept_as_long_as_its_files(database, servers, monkeypatch):
    monkeypatch.setenv("ATOMEMO_FILE_LIFETIME", "1")
    http = servers.start()
    job = http.submit("echo_text")
    eventually(lambda: database("SELECT count(*) FROM atomemo_jobs") == "0")
    assert http.get(f"/jobs/{job}").status_code == 404


def test_large_parameters_and_answers(database, servers, gate):
    http = servers.start()
    text = "é0123456789" * 150_000
    job = http.submit("echo_text", text=text)
    assert http.ending(job) == ("succeeded", text)
    assert http.look(job)["data"] == text
    http.delete(f"/jobs/{job}")

    jobs = [http.submit("one_at_a_time", label=label, padding=text) for label in "abc"]
    http.delete(f"/jobs/{jobs[1]}")
    for label in "ac":
        visit = gate.next()
        assert visit.label == label
        visit.let_go()
    eventually(lambda: database("SELECT count(*) FROM atomemo_job_parts") == "0")


def test_the_file_of_a_waiting_job_is_neither_evicted_nor_expired(servers, gate, monkeypatch):
    monkeypatch.setenv("ATOMEMO_FILE_STORE_BYTES", "100000")
    monkeypatch.setenv("ATOMEMO_FILE_LIFETIME", "2")
    http = servers.start()
    http.submit("measure_file")
    blocker = gate.next()
    needed, unneeded = (http.call("make_file", size=30_000).json()["data"] for _ in range(2))
    job = http.submit("measure_file", file=needed)
    for _ in range(4):
        assert http.call("make_file", size=30_000).status_code == 200
    assert http.get(unneeded["url"]).status_code != 200
    eventually(lambda: http.get(needed["url"]).status_code == 403)
    blocker.let_go()
    assert http.ending(job) == ("succeeded", 30_000)


def test_many_jobs_on_two_replicas(database, servers):
    replicas = [servers.start(max_concurrency=2), servers.start(max_concurrency=2)]
    with ThreadPoolExecutor(16) as pool:
        jobs = list(pool.map(lambda number: replicas[number % 2].submit("echo_text", text=str(number)), range(100)))
        endings = list(pool.map(replicas[0].ending, jobs))
    assert endings == [("succeeded", str(number)) for number in range(100)]
    assert database("SELECT max(claim) FROM atomemo_jobs") == "1"
