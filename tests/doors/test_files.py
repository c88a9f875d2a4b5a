import os
import socket
from typing import Any
from urllib.parse import urlsplit

import httpx
import pytest
from support.first_links import FAR_AWAY, first_link
from support.processes import write
from support.served import build

from atomemo import ConfigError

CSV = "city,day\nBern,2024-01-31\n"


def test_every_way_in(serve, web, monkeypatch):
    monkeypatch.setenv("ATOMEMO_ALLOW_HOSTS", "127.0.0.1")
    web.on("/sales.csv", (200, CSV))
    http = serve()
    returned = http.call("make_file", name="sales.csv", text=CSV).json()["data"]
    assert returned == {"filename": "sales.csv", "mime_type": "text/csv", "size": len(CSV), "url": returned["url"]}
    ways = [
        returned,
        returned["url"],
        f"{web.url}/sales.csv",
        "data:text/csv,city%2Cday%0ABern%2C2024-01-31",
        "data:;base64,Y2l0eSxkYXkKQmVybiwyMDI0LTAxLTMx",
        [{"city": "Bern", "day": "2024-01-31"}],
    ]
    assert [http.call("first_column", sales=way).json().get("data") for way in ways] == [["Bern"]] * len(ways)
    assert http.call("first_column", sales=[]).json()["data"] == []
    assert http.post("/tools/first_column", files={"sales": ("a.csv", CSV)}).json()["data"] == ["Bern"]
    uploads = [("files", ("../a.txt", "one")), ("files", ("b.txt", "two"))]
    assert http.post("/tools/read_files", files=uploads).json()["data"] == ["a.txt: one", "b.txt: two"]
    assert http.post("/tools/read_files", files=uploads[1:]).json()["data"] == ["b.txt: two"]


def test_a_remote_caller_names_no_path_and_no_private_host(serve, web):
    path = write("private.txt", "private").resolve()
    http = serve()
    for way in (str(path), path.as_uri(), {"__type__": "file_ref", "res_key": str(path)}, f"{web.url}/private"):
        response = http.call("read_files", files=[way])
        assert (response.status_code, ": private" in response.text) == (422, False)
    assert web.requests == []


@pytest.mark.parametrize(("theirs", "ours"), [(403, 422), (404, 422), (429, 502), (503, 502), (None, 502)])
def test_only_a_passing_failure_of_the_other_server_is_502(serve, web, monkeypatch, theirs, ours):
    monkeypatch.setenv("ATOMEMO_ALLOW_HOSTS", "127.0.0.1")
    monkeypatch.setattr("atomemo._values.store.FIRST_PAUSE_SECONDS", 0)
    web.on("/a.csv", (theirs, "no"))
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        url = web.url if theirs else f"http://127.0.0.1:{deaf.getsockname()[1]}"
        response = serve().call("first_column", sales=f"{url}/a.csv")
    error = response.json()["error"]
    assert (response.status_code, error["code"], error["name"]) == (ours, "transient:download_failed", "ToolError")


def test_an_expired_address_is_not_read_as_a_key(serve, monkeypatch):
    monkeypatch.setenv("ATOMEMO_FILE_STORE", "store")
    plugin = build()

    @plugin.tool
    def read_anything(value: Any) -> str:
        return value.read_sync().decode()

    http = serve(plugin)
    for expires, status, text in ((FAR_AWAY, 200, "the content"), (1, 422, "expired")):
        file_id = f"{expires}-{'a' * 32}"
        write(f"store/{file_id}/a.txt", "the content")
        key = first_link("", "store", file_id, "a.txt", expires=expires)
        reference = {"__type__": "file_ref", "res_key": key, "content": ""}
        for response in (http.call("read_anything", value=reference), http.call("read_files", files=[reference])):
            assert (response.status_code, text in response.text) == (status, True), response.text


def test_a_served_file_is_signed_and_never_runs(serve, monkeypatch):
    monkeypatch.setenv("ATOMEMO_API_TOKEN", "a-token-that-is-long-enough")
    http = serve(public_url="https://tools.example.com/shop/")
    made = http.post(
        "/tools/make_file", json={"name": "é #1.html", "text": "<script>"}, auth=("", os.environ["ATOMEMO_API_TOKEN"])
    )
    path = made.json()["data"]["url"].removeprefix("https://tools.example.com/shop")
    response = http.get(path)
    assert (response.text, response.headers["content-type"]) == ("<script>", "text/html")
    assert response.headers["content-disposition"] == "attachment; filename*=UTF-8''%C3%A9%20%231.html"
    assert response.headers["content-security-policy"].startswith("sandbox;")
    for changed in (path.replace("expires=", "expires=9"), path.replace("html?", "htm?"), path.partition("?")[0]):
        assert http.get(changed).status_code == 403


def test_files_are_bounded_in_bytes_and_age(serve, monkeypatch):
    other = write("store/not-ours.txt", "kept")
    monkeypatch.setenv("ATOMEMO_FILE_STORE", "store")
    monkeypatch.setenv("ATOMEMO_FILE_STORE_BYTES", "25000")
    http = serve()
    urls = [http.call("make_file", name="a.txt", text="x" * 10_000).json()["data"]["url"] for _ in range(4)]
    assert [http.get(url).status_code for url in urls] == [404, 404, 200, 200]
    assert "ATOMEMO_FILE_STORE_BYTES" in http.call("make_file", name="a.txt", text="x" * 30_000).text

    monkeypatch.setenv("ATOMEMO_FILE_LIFETIME", "1")
    http = serve()
    url = http.call("make_file", name="a.txt").json()["data"]["url"]
    assert any(http.get(url).status_code == 403 for _ in range(100_000))
    assert "has expired" in http.call("read_files", files=[url]).text
    assert other.exists()


def test_replicas_share_a_bucket(serve, bucket, monkeypatch):
    monkeypatch.setenv("ATOMEMO_FILE_STORE", "s3://results/plugin")
    one, other = serve(), serve()
    for text in ("small", "x" * 12_000_000):
        url = one.call("make_file", name="a.txt", text=text).json()["data"]["url"]
        assert httpx.get(url.replace(urlsplit(url).netloc, urlsplit(other.url).netloc), trust_env=False).text == text
        assert one.get(url, headers={"range": "bytes=1-3"}).text == text[1:4]
        assert other.call("read_files", files=[url]).json()["data"] == [f"a.txt: {text}"]
    assert [each.key.rpartition("/")[0] for each in bucket.objects.all()] == ["plugin/v2"] * 3  # The key is one.

    first_id = f"{FAR_AWAY}-{'a' * 32}"
    bucket.put_object(Key=f"plugin/{first_id}", Body=b"of version 1")
    assert one.get(first_link("", "s3://results/plugin", first_id, "a.txt")).text == "of version 1"

    monkeypatch.setenv("ATOMEMO_FILE_STORE", "s3://missing")
    with pytest.raises(ConfigError, match="s3://missing: NoSuchBucket"):
        serve()

    monkeypatch.setenv("ATOMEMO_FILE_STORE", "s3://results")
    monkeypatch.setenv("AWS_SECRET_ACCESS_KEY", "wrong-secret")
    with pytest.raises(ConfigError, match="s3://results: SignatureDoesNotMatch") as refusal:
        serve()
    assert "wrong-secret" not in str(refusal.value)


@pytest.mark.parametrize(("theirs", "ours"), [(403, 422), (404, 422), (503, 502)])
def test_only_a_passing_failure_of_the_bucket_is_502(serve, web, monkeypatch, theirs, ours):
    web.on("/results", (200, "<ListBucketResult></ListBucketResult>"))
    web.elsewhere = [lambda request: (200, "", {"ETag": "1"}) if request.method == "PUT" else (theirs, "")]
    for name, value in {"ENDPOINT_URL": web.url, "ACCESS_KEY_ID": "a", "SECRET_ACCESS_KEY": "b"}.items():
        monkeypatch.setenv(f"AWS_{name}", value)
    monkeypatch.setenv("ATOMEMO_FILE_STORE", "s3://results")
    monkeypatch.setenv("ATOMEMO_SECRET_KEY", "k" * 32)
    http = serve()
    file = http.call("make_file", name="a.txt", text="x").json()["data"]
    assert http.call("read_files", files=[file]).status_code == ours


@pytest.mark.parametrize("size", [10, 25_000_000])
def test_a_refused_upload_is_aborted_and_its_echo_is_not_repeated(serve, web, monkeypatch, caplog, size):
    def answer(request):
        if request.method == "POST":
            return 200, "<InitiateMultipartUploadResult><UploadId>1</UploadId></InitiateMultipartUploadResult>"
        if request.method == "DELETE":
            return 204, ""
        if "partNumber=1&" in request.path:
            return 200, "", {"ETag": "1"}
        return 400, f"<Error><Token-0>{request.headers['x-amz-security-token']}</Token-0></Error>"

    web.on("/results", (200, "<ListBucketResult></ListBucketResult>"))
    web.elsewhere = [answer]
    settings = {"ENDPOINT_URL": web.url, "ACCESS_KEY_ID": "a", "SECRET_ACCESS_KEY": "b", "SESSION_TOKEN": "the-session"}
    for name, value in settings.items():
        monkeypatch.setenv(f"AWS_{name}", value)
    monkeypatch.setenv("ATOMEMO_FILE_STORE", "s3://results")
    monkeypatch.setenv("ATOMEMO_SECRET_KEY", "k" * 32)
    response = serve().call("make_file", name="a.txt", text="x" * size)
    assert "status 400" in response.text
    assert "the-session" not in response.text + caplog.text
    methods = [request.method for request in web.requests if request.method != "GET"]
    assert methods == (["PUT"] if size == 10 else ["POST", "PUT", "PUT", "DELETE"])
