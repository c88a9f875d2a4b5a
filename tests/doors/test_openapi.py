"""`/openapi.json`, held against what the server does."""

import json
from urllib.parse import parse_qs, urlsplit

import jsonschema
import pandas as pd
import pytest
from support.calls import plugin_with

from atomemo import File

TOKEN = "t" * 16


@pytest.fixture
def http(serve, monkeypatch):
    monkeypatch.setenv("ATOMEMO_API_TOKEN", TOKEN)
    http = serve()
    http.document = http.get("/openapi.json", headers={"X-API-Key": TOKEN}).json()
    http.headers["X-API-Key"] = TOKEN
    return http


def parameters_of(operation, place):
    return {each["name"]: each for each in operation["parameters"] if each["in"] == place}


def check(http, tool, answer):
    """Validates an answer against the document, and lets no member pass that it does not name."""
    described = http.document["paths"][f"/tools/{tool}"]["post"]["responses"][str(answer.status_code)]
    schema = described["content"]["application/json"]["schema"]
    closed = {"allOf": [schema], "unevaluatedProperties": False, "components": http.document["components"]}
    jsonschema.validate(answer.json(), closed, jsonschema.Draft202012Validator)
    return answer.json()


def test_the_headers_are_described(http):
    schemes = http.document["components"]["securitySchemes"].values()
    assert {"type": "apiKey", "in": "header", "name": "X-API-Key"} in schemes
    paths = http.document["paths"]
    assert "Atomemo-Credentials" not in parameters_of(paths["/tools/echo_text"]["post"], "header")
    assert '"store"' in parameters_of(paths["/tools/use_shop"]["post"], "header")["Atomemo-Credentials"]["description"]
    credentials = {"Atomemo-Credentials": json.dumps({"store": {"api_key": "mine"}})}
    assert check(http, "use_shop", http.post("/tools/use_shop", headers=credentials))["data"] == ["mine", 1]


def test_the_headers_that_follow_a_request_are_described(http):
    paths = http.document["paths"]
    assert "traceparent" in parameters_of(paths["/tools/echo_text"]["post"], "header")
    for operation in (operation for methods in paths.values() for operation in methods.values()):
        assert "X-Request-Id" in parameters_of(operation, "header")
    assert http.get("/jobs", headers={"X-Request-Id": "trip-7"}).headers["X-Request-Id"] == "trip-7"


def test_a_range_of_a_file_is_described(http):
    download = http.document["paths"]["/files/{id}/{filename}"]["get"]
    url = http.post("/files?filename=digits.txt", content=b"0123456789").json()["url"]
    assert "Range" in parameters_of(download, "header")
    for wanted in ("bytes=2-3", "bytes=10-"):
        assert str(http.get(url, headers={"Range": wanted}).status_code) in download["responses"]


def test_notices_are_described(http):
    assert check(http, "echo_text", http.call("echo_text", text="a", time=2))["notices"]
    assert check(http, "echo_text", http.call("echo_text", txt="a"))["notices"]


def test_a_link_and_its_formats_are_described(http):
    paths = http.document["paths"]
    (way,) = parameters_of(paths["/tools/many_rows"]["post"], "query")["tables"]["schema"]["enum"]
    table = check(http, "many_rows", http.post("/tools/many_rows", params={"tables": way}, json={"count": 30}))["data"]
    download = paths["/files/{id}/{filename}"]["get"]
    query = parameters_of(download, "query")
    assert download["security"] == []
    assert parse_qs(urlsplit(table["url"]).query).keys() == query.keys() - {"format"}
    contents = {
        http.get(f"{table['url']}&format={name}").raise_for_status().content
        for name in query["format"]["schema"]["enum"]
    }
    assert len(contents) == 5


def test_the_full_schema_has_the_columns_of_a_table(http):
    ways = http.document["components"]["schemas"]["first_column.input"]["properties"]["sales"]["anyOf"]
    (rows,) = [way for way in ways if way["type"] == "array"]
    assert rows["items"]["properties"]["day"] == {"type": "string", "format": "date"}


def test_any_table_is_described_as_an_upload(serve):
    def tool(rows: pd.DataFrame, docs: list[File], title: str): ...

    operation = serve(plugin_with(tool)).get("/openapi.json").json()["paths"]["/tools/the_tool"]["post"]
    fields = operation["requestBody"]["content"]["multipart/form-data"]["schema"]["properties"]
    upload = {"type": "string", "format": "binary"}
    assert fields == {"rows": upload, "docs": {"type": "array", "items": upload}, "title": {"type": "string"}}
