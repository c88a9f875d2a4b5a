"""`Atomemo-Callback`, as the `standardwebhooks` package verifies it."""

import base64
import queue
import threading

import pytest
from standardwebhooks import Webhook, WebhookVerificationError
from support.changes import PATIENCE_SECONDS
from support.job_servers import eventually

from atomemo import ConfigError

SECRET, OTHER_SECRET = ("whsec_" + base64.b64encode(letter * 32).decode() for letter in (b"a", b"b"))


@pytest.fixture
def receiver(web, monkeypatch):
    monkeypatch.setenv("ATOMEMO_WEBHOOK_SECRET", SECRET)
    monkeypatch.setenv("ATOMEMO_CALLBACK_HOSTS", "127.0.0.1")
    arrived = queue.Queue()

    def answer_with(*answers):
        web.on("/hook", *(lambda request, answer=answer: arrived.put(request) or answer for answer in answers))

    answer_with((204, ""))
    web.answer_with = answer_with
    web.next = lambda: arrived.get(timeout=PATIENCE_SECONDS)
    web.header = {"Atomemo-Callback": f"{web.url}/hook"}
    return web


def verified(request, secret=SECRET):
    return Webhook(secret).verify(request.body, request.headers)


def test_the_final_answer_is_posted_until_it_is_taken(database, servers, receiver):
    receiver.answer_with((307, "", {"Location": "/elsewhere"}), (200, "ok"))
    http = servers.start()
    accepted = http.call("echo_text", receiver.header, text="héllo")
    assert accepted.status_code == 202
    first, second = receiver.next(), receiver.next()
    assert verified(first) == verified(second) == http.look(accepted.json()["job"]["id"])
    assert verified(second)["data"] == "héllo"
    assert first.headers["webhook-id"] == second.headers["webhook-id"]
    eventually(lambda: database("SELECT count(*) FROM atomemo_jobs WHERE callback IS NULL") == "1")
    assert [request.path for request in receiver.requests] == ["/hook", "/hook"]


def test_a_cancelled_job_calls_back_with_the_secrets_of_its_organisation(database, servers, receiver, monkeypatch):
    monkeypatch.setenv("ATOMEMO_TOKEN_FOR_ACME", "the-token-of-acme-inc")
    monkeypatch.setenv("ATOMEMO_WEBHOOK_SECRET_FOR_ACME", OTHER_SECRET)
    acme = servers.caller(servers.start().url, {"Authorization": "Bearer the-token-of-acme-inc"})
    acme.delete(f"/jobs/{acme.submit('repeatable', receiver.header)}")
    request = receiver.next()
    assert verified(request, OTHER_SECRET)["error"]["code"] == "sdk:cancelled"
    with pytest.raises(WebhookVerificationError):
        verified(request, SECRET)


def test_a_callback_survives_a_restart_and_its_host_is_checked_again(servers, receiver, monkeypatch, caplog):
    first = servers.start()
    first.submit("one_at_a_time")
    job = first.submit("one_at_a_time", receiver.header)
    first.stop()

    monkeypatch.delenv("ATOMEMO_CALLBACK_HOSTS")
    strict = servers.start()
    strict.delete(f"/jobs/{job}")
    eventually(lambda: "add it to ATOMEMO_CALLBACK_HOSTS" in caplog.text)
    strict.stop()
    assert receiver.requests == []

    monkeypatch.setenv("ATOMEMO_CALLBACK_HOSTS", "127.0.0.1")
    monkeypatch.setenv("ATOMEMO_WEBHOOK_SECRET", f"{OTHER_SECRET},{SECRET}")
    servers.start()
    request = receiver.next()
    assert verified(request)["job"]["id"] == verified(request, OTHER_SECRET)["job"]["id"] == job


def test_a_slow_attempt_keeps_its_lease_and_a_killed_one_is_soon_made_again(short_lease, servers, receiver):
    arrived, may_answer = queue.Queue(), threading.Event()
    receiver.on("/hook", lambda request: arrived.put(request) or (may_answer.wait(PATIENCE_SECONDS) and (204, "")))
    first = servers.spawn()
    job = first.submit("echo_text", receiver.header)
    arrived.get(timeout=PATIENCE_SECONDS)
    with pytest.raises(queue.Empty):
        arrived.get(timeout=1.6)
    first.end()
    may_answer.set()
    servers.start()
    assert verified(arrived.get(timeout=15))["job"]["id"] == job


def test_a_repeat_under_a_key_cannot_name_a_callback_that_would_not_be_sent(servers, receiver):
    http = servers.start()
    key, bare_key = {"Idempotency-Key": "with a callback"}, {"Idempotency-Key": "with none"}
    job = http.submit("echo_text", key | receiver.header)
    assert http.submit("echo_text", key | receiver.header) == http.submit("echo_text", key) == job
    http.submit("echo_text", bare_key)
    for headers in (key | {"Atomemo-Callback": f"{receiver.url}/other"}, bare_key | receiver.header):
        assert http.call("echo_text", headers).status_code == 409


def test_retries_end_after_a_day(database, servers, receiver, caplog):
    receiver.answer_with((500, ""))
    servers.start().submit("echo_text", receiver.header)
    receiver.next()
    database("UPDATE atomemo_jobs SET finished_at = finished_at - 86400000")
    eventually(lambda: "is given up after 24 hours: its receiver answered 500" in caplog.text)
    eventually(lambda: database("SELECT count(*) FROM atomemo_jobs WHERE callback_at IS NULL") == "1")


@pytest.mark.parametrize("variable", ["ATOMEMO_WEBHOOK_SECRET", "ATOMEMO_CALLBACK_HOSTS"])
def test_a_callback_that_cannot_be_sent_is_refused(servers, receiver, monkeypatch, variable):
    monkeypatch.delenv(variable)
    http = servers.start()
    refused = http.call("echo_text", receiver.header)
    assert (refused.status_code, variable in refused.json()["error"]["message"]) == (400, True)
    assert http.call("echo_text", {"Atomemo-Callback": "no address"}).status_code == 400
    assert http.get("/jobs").json()["jobs"] == []


def test_a_secret_that_no_receiver_could_use_stops_the_start(servers, monkeypatch):
    monkeypatch.setenv("ATOMEMO_WEBHOOK_SECRET", "hunter2!")
    with pytest.raises(ConfigError, match="ATOMEMO_WEBHOOK_SECRET must be") as raised:
        servers.start()
    assert "hunter2" not in str(raised.value)
