"""What is stored, and databases that are old, new, damaged, full or behind TLS."""

import json
import shutil

import pytest
import trustme
from support.job_samples import SAMPLES
from support.job_servers import ASYNC, SECRET_KEY, eventually
from support.platforms import needs_linux
from support.postgres import PASSWORD

from atomemo import ConfigError, Plugin


def refusal_of(http):
    """Returns why a job is refused, having seen that a plain call is not."""
    assert http.call("echo_text", text="plain").json()["data"] == "plain"
    refused = http.call("echo_text", ASYNC)
    assert (refused.status_code, refused.json()["error"]["code"]) == (503, "transient:jobs_unavailable")
    return refused.json()["error"]["message"]


def test_nothing_secret_is_stored_and_the_request_is_erased_at_the_end(database, servers, gate, monkeypatch):
    monkeypatch.setenv("ATOMEMO_CREDENTIAL_SHOP_KEY_TOKEN", "the-operators-first")
    http = servers.start()
    sent = {"Atomemo-Credentials": json.dumps({"shop_key": {"token": "the-callers"}}), "Idempotency-Key": "the-key"}
    http.submit("use_shop", sent, label="the-parameter")
    gate.next()
    queued = http.submit("use_shop")
    stored = database("SELECT * FROM atomemo_jobs")
    for secret in ("the-operators", "the-callers", "the-parameter", "the-key"):
        assert secret not in stored
        assert secret.encode().hex() not in stored
    assert database("SELECT count(request) FROM atomemo_jobs") == "2"
    http.stop()

    monkeypatch.setenv("ATOMEMO_CREDENTIAL_SHOP_KEY_TOKEN", "the-operators-second")
    http = servers.start()
    gate.next().let_go()
    assert http.ending(queued) == ("succeeded", [None, "the-operators-second"[::-1]])
    assert database("SELECT count(request) FROM atomemo_jobs") == "0"


def test_only_a_server_of_the_same_plugin_that_has_the_tool_claims_a_job(database, servers, gate):
    first = servers.start()
    _, job = (first.submit("one_at_a_time") for _ in range(2))
    gate.next()
    first.stop()
    namesake, stranger = Plugin("job-plugin"), Plugin("other-plugin")
    stranger.add_tool(name="one_at_a_time", invoke=lambda ctx: "stolen")
    with namesake.start_server(port=0) as without_the_tool, stranger.start_server(port=0) as other:
        assert servers.caller(other.url).get(f"/jobs/{job}").status_code == 404
        assert servers.caller(without_the_tool.url).look(job, wait=0.6)["job"]["status"] == "queued"


def test_a_database_of_version_1_opens(database, servers, monkeypatch, tmp_path, request):
    """The samples have an answer under a key, a failed job and a queued one. None of them expires."""
    monkeypatch.setenv("ATOMEMO_SECRET_KEY", SECRET_KEY)
    if request.node.callspec.params["database"] == "sqlite":
        (tmp_path / "state").mkdir()
        shutil.copy(SAMPLES / "1.sqlite", tmp_path / "state/jobs.sqlite")
    else:
        database((SAMPLES / "1.postgres.sql").read_text("utf-8"))
    http = servers.start()
    servers.gate.next().let_go()
    queued, interrupted, refused = (job["id"] for job in http.get("/jobs").json()["jobs"])
    assert http.ending(queued) == ("succeeded", "was queued")
    assert (http.ending(interrupted), http.ending(refused)) == (("failed", "sdk:crash"), ("failed", "shop:closed"))
    assert http.call("echo_text", {"Idempotency-Key": "stored"}, text="other").status_code == 409
    assert http.call("echo_text", {"Idempotency-Key": "stored"}, text="kept").json()["data"] == "kept"


def test_a_newer_schema_is_left_alone(database, servers, caplog):
    first = servers.start()
    first.submit("echo_text")
    first.stop()
    database("UPDATE atomemo_schema SET version = 99")
    assert "newer atomemo. Upgrade" in refusal_of(servers.start())
    eventually(lambda: "its schema has version 99" in caplog.text)
    assert database("SELECT count(*) FROM atomemo_jobs") == "1"


def test_a_damaged_file_is_named_and_may_be_moved_away(servers, tmp_path, caplog):
    file = tmp_path / "state/jobs.sqlite"
    file.parent.mkdir()
    file.write_bytes(b"not a database" * 1000)
    http = servers.start()
    assert "is damaged" in refusal_of(http)
    eventually(lambda: str(file) in caplog.text)
    assert file.read_bytes() == b"not a database" * 1000
    file.unlink()
    assert http.ending(http.submit("echo_text", text="afresh")) == ("succeeded", "afresh")


@needs_linux("a limit on the size of another process's files")
def test_a_full_disk_refuses_new_jobs_and_loses_no_running_one(servers, gate):
    import resource

    replica = servers.spawn()
    job = replica.submit("one_at_a_time", label="kept")
    visit = gate.next()
    resource.prlimit(replica.process.pid, resource.RLIMIT_FSIZE, (1, resource.RLIM_INFINITY))
    assert "disk is full" in refusal_of(replica)
    visit.let_go()
    assert replica.look(job, wait=0.2)["job"]["status"] == "running"
    resource.prlimit(replica.process.pid, resource.RLIMIT_FSIZE, (resource.RLIM_INFINITY, resource.RLIM_INFINITY))
    assert replica.ending(job) == ("succeeded", "kept")


@pytest.mark.parametrize(
    ("host", "options", "outcome"),
    [
        ("localhost", "sslmode=verify-full&sslrootcert={ours}", "t"),
        ("127.0.0.1", "sslmode=verify-ca&sslrootcert={ours}", "t"),
        ("127.0.0.1", "sslmode=require", "t"),
        ("127.0.0.1", "sslmode=disable", "f"),
        ("127.0.0.1", "sslmode=verify-full&sslrootcert={ours}", "not valid for name"),
        ("localhost", "sslmode=verify-full&sslrootcert=other.pem", "UnknownIssuer"),
        ("localhost", "sslmode=require&sslrootcert=other.pem", "UnknownIssuer"),
    ],
)
def test_tls_is_as_the_url_asks(postgres, servers, monkeypatch, caplog, host, options, outcome):
    trustme.CA().cert_pem.write_to_path("other.pem")
    name = postgres.new_schema()
    options = options.format(ours=postgres.authority)
    monkeypatch.setenv("ATOMEMO_DATABASE_URL", f"{postgres.url(name, host)}&application_name={name}&{options}")
    monkeypatch.setenv("ATOMEMO_SECRET_KEY", SECRET_KEY)
    http = servers.start()
    if outcome in "tf":
        http.submit("echo_text")
        sessions = "SELECT DISTINCT ssl FROM pg_stat_ssl JOIN pg_stat_activity USING (pid)"
        assert postgres.run(f"{sessions} WHERE application_name = '{name}'") == outcome
    else:
        refusal_of(http)
        eventually(lambda: outcome in caplog.text)
    assert PASSWORD not in caplog.text


@pytest.mark.parametrize(
    ("url", "problem"),
    [
        ("mysql://me:hunter2@127.0.0.1/jobs", "does not begin with postgresql://"),
        ("postgresql://me:hunter2@127.0.0.1/jobs?sslmode=yes", "sslmode must be"),
        ("postgresql://me:hunter2@127.0.0.1/jobs", "needs ATOMEMO_SECRET_KEY"),
    ],
)
def test_a_wrong_setting_stops_the_start(servers, monkeypatch, url, problem):
    monkeypatch.setenv("ATOMEMO_DATABASE_URL", url)
    with pytest.raises(ConfigError, match=problem) as raised:
        servers.start()
    assert "hunter2" not in str(raised.value)
