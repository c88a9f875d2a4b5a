"""Forms as real clients send them, and what a caller is told of the parts that were ignored."""

import asyncio
import base64
import json
import shutil
import subprocess
from datetime import date
from typing import Annotated, Literal
from urllib.parse import quote

import aiohttp
import httpx
import pytest
import requests
from playwright.async_api import async_playwright
from pydantic import Field
from support.node import node
from support.page import BROWSERS, OFFLINE
from support.processes import write

from atomemo import File, Plugin

NAME = "销售 报表.csv"
ARRIVED = [[NAME, "a,b\n"]]


@pytest.fixture
def http(serve):
    plugin = Plugin("test-plugin")

    @plugin.tool
    async def take_files(docs: list[File]) -> list:
        return [[doc.filename, (await doc.read()).decode("latin-1")] for doc in docs]

    @plugin.tool
    async def take_values(
        words: int = 5,
        pause: float | None = None,
        title: str | None = None,
        code: Annotated[str, Field(min_length=2)] | None = None,
        day: date | None = None,
        mode: Literal["null", "full"] | None = None,
        sizes: list[int] | None = None,
        options: dict | None = None,
        flag: bool | None = None,
        doc: File | None = None,
        docs: list[File] | None = None,
    ) -> dict:
        return {name: value for name, value in locals().items() if value is not None and (name, value) != ("words", 5)}

    return serve(plugin)


def with_curl(url, path):
    if shutil.which("curl") is None:
        pytest.skip("needs curl")
    command = ["curl", "--silent", "--noproxy", "*", "--form", f"docs=@{path}", url]
    return json.loads(subprocess.run(command, capture_output=True, check=True).stdout)


def with_requests(url, path):
    with requests.Session() as session, path.open("rb") as file:
        session.trust_env = False
        return session.post(url, files={"docs": file}).json()


def with_httpx(url, path):
    with path.open("rb") as file:
        return httpx.post(url, files={"docs": file}, trust_env=False).json()


def with_aiohttp(url, path):
    async def post(file):
        async with aiohttp.ClientSession() as session, session.post(url, data={"docs": file}) as answer:
            return await answer.json()

    with path.open("rb") as file:
        return asyncio.run(post(file))


def with_node(url, path):
    return json.loads(node("upload.mjs", url, path.resolve()).stdout)


@pytest.mark.parametrize("upload", [with_curl, with_requests, with_httpx, with_aiohttp, with_node])
def test_a_file_keeps_its_chinese_name(http, upload):
    assert upload(f"{http.url}/tools/take_files", write(NAME, "a,b\n"))["data"] == ARRIVED


@pytest.mark.parametrize("upload", [with_curl, with_aiohttp, with_node])
@pytest.mark.parametrize("name", ["growth_5%2026.csv", "a%2Fb.csv", "a b.csv"])
def test_a_file_keeps_a_name_that_looks_encoded(http, upload, name):
    assert upload(f"{http.url}/tools/take_files", write(name, "a,b\n"))["data"] == [[name, "a,b\n"]]


async def test_a_file_keeps_its_chinese_name_from_chromium(http):
    path = next(filter(None, map(shutil.which, BROWSERS)), None)
    if path is None:
        pytest.skip("needs Chromium on the PATH")
    inputs = '<input type="file" name="docs[]"><input type="file" name="docs[]"><button>Send</button>'
    form = f'<meta charset="utf-8"><form method="post" action="tools/take_files" enctype="multipart/form-data">{inputs}'
    async with async_playwright() as playwright:
        browser = await playwright.chromium.launch(executable_path=path, args=OFFLINE)
        page = await browser.new_page()
        await page.route("**/form", lambda route: route.fulfill(body=form, content_type="text/html"))
        await page.goto(f"{http.url}/form")
        await page.locator("input").first.set_input_files(write(NAME, "a,b\n"))
        async with page.expect_response("**/tools/take_files") as answer:
            await page.click("button")
        assert (await (await answer.value).json())["data"] == ARRIVED


def part(options, content=b"a,b\n", *headers):
    options = options if isinstance(options, bytes) else options.encode()
    return b"\r\n".join([b"Content-Disposition: form-data; " + options, *headers, b"", content])


def form(*parts, boundary=b"b"):
    return b"".join(b"--%b\r\n%b\r\n" % (boundary, each) for each in parts) + b"--%b--\r\n" % boundary


def post(http, tool, *parts):
    headers = {"Content-Type": "multipart/form-data; boundary=b"}
    return http.post(f"/tools/{tool}", content=form(*parts), headers=headers).json()


def post_pairs(http, body, options=""):
    headers = {"Content-Type": f"application/x-www-form-urlencoded{options}"}
    return http.post("/tools/take_values", content=body, headers=headers).json()


ENCODED = "%E9%94%80%E5%94%AE%20%E6%8A%A5%E8%A1%A8.csv"
WORD = f"=?utf-8?B?{base64.b64encode(NAME.encode()).decode()}?="


@pytest.mark.parametrize(
    ("options", "name"),
    [
        (f'filename="{NAME}"; name="docs"', NAME),
        (f'name="docs[0]"; filename="{ENCODED}"', NAME),
        (f"name=docs; filename*=utf-8''{ENCODED}", NAME),
        (f'name=docs; filename="{WORD}"', NAME),
        (f'name="docs"; filename="{NAME}"'.encode("gbk"), NAME),
        (f'name="docs"; filename="C:\\Users\\{NAME}"', NAME),
        ('name="docs"; filename="résumé.csv"'.encode("latin-1"), "résumé.csv"),
        ('name="docs"; filename="größe.csv"'.encode("latin-1"), "größe.csv"),
        ('name="docs"; filename="Отчеты продаж.csv"'.encode("cp1251"), "Отчеты продаж.csv"),
        ('name="docs"; filename="100% of a%20b; name=x.csv"', "100% of a%20b; name=x.csv"),
    ],
)
def test_each_spelling_of_a_files_name(http, options, name):
    assert post(http, "take_files", part(options))["data"] == [[name, "a,b\n"]]


def test_a_file_with_no_name(http):
    parts = [part("name=docs", b"\xff\x00"), part("name=docs"), part("name=docs", b"a", b"Content-Type: text/csv")]
    address = part("name=docs", b"data:text/plain,hi", b"Content-Type: application/octet-stream")
    contents = [content for _, content in post(http, "take_files", *parts, address)["data"]]
    assert contents == ["\xff\x00", "a,b\n", "a", "hi"]


def test_what_the_standard_has_for_old_clients(http):
    files = form(part("filename=a.csv", b"YSxi\r\nCg==", b"Content-Transfer-Encoding: BASE64"), boundary=b"inner")
    nested = part("name=docs", files, b"Content-Type: multipart/mixed; boundary=inner")
    assert post(http, "take_files", nested)["data"] == [["a.csv", "a,b\n"]]
    in_gbk = "城市".encode("gbk")
    for parts in (
        [part("name=title", in_gbk, b"Content-Type: text/plain; charset=GBK")],
        [part("name=_charset_", b"gbk"), part("name=title", in_gbk)],
        [part("name=title", b"=E5=9F=8E=\r\n=E5=B8=82", b"Content-Transfer-Encoding: quoted-printable")],
    ):
        assert post(http, "take_values", *parts)["data"] == {"title": "城市"}
    assert "charset" in post(http, "take_values", part("name=title", in_gbk))["error"]["message"]


@pytest.mark.parametrize(("charset", "text"), [("gbk", "模"), ("iso-2022-jp", "表示"), ("utf-16le", "ab")])
def test_a_charset_holds_for_bytes_that_could_be_utf8(http, charset, text):
    content = text.encode(charset)
    field = f"title={quote(content)}"
    answers = [
        post(http, "take_values", part("name=title", content, f"Content-Type: text/plain; charset={charset}".encode())),
        post(http, "take_values", part("name=title", content), part("name=_charset_", charset.encode())),
        post_pairs(http, f"{field}&_charset_={charset}"),
        post_pairs(http, field, f"; charset={charset}"),
    ]
    assert [(answer["data"], answer.get("notices")) for answer in answers] == [({"title": text}, None)] * 4


def test_a_label_that_is_plainly_wrong_is_passed_over(http):
    as_latin = part("name=title", "城".encode(), b"Content-Type: text/plain; charset=ISO-8859-1")
    assert post(http, "take_values", as_latin)["data"] == {"title": "城"}
    as_base64 = part("name=docs; filename=a.csv", b"a,b\n", b"Content-Transfer-Encoding: base64")
    assert post(http, "take_files", as_base64)["data"] == [["a.csv", "a,b\n"]]


def test_a_browsers_checkbox(http):
    assert post_pairs(http, "flag=on")["data"] == {"flag": True}
    assert post_pairs(http, "flag=off")["data"] == {"flag": False}


def test_an_empty_field_is_no_value_unless_it_is_text(http):
    names = ["words", "pause", "title", "code", "day", "mode", "sizes", "options", "doc", "docs"]
    assert post(http, "take_values", *(part(f"name={name}", b"") for name in names))["data"] == {"title": ""}


def test_a_value_that_is_sent_as_a_file(http):
    answer = http.post("/tools/take_values", files={"words": b"3", "options": ("blob", b'{"a": 1}')})
    assert answer.json()["data"] == {"words": 3, "options": {"a": 1}}


def test_a_form_with_no_file(http):
    answer = http.post("/tools/take_values", data={"title": "a b&城", "sizes[]": [1, 2], "pause": ".3"})
    assert answer.json()["data"] == {"title": "a b&城", "sizes": [1, 2], "pause": 0.3}
    as_curl_labels_it = {"Content-Type": "application/x-www-form-urlencoded"}
    answer = http.post("/tools/take_values", content='{"title": "a=b"}', headers=as_curl_labels_it)
    assert answer.json()["data"] == {"title": "a=b"}


@pytest.mark.parametrize(("text", "number"), [(".3", 0.3), ("-.5", -0.5), ("+2", 2), ("4.", 4)])
def test_a_number_as_people_type_it(http, text, number):
    assert post(http, "take_values", part("name=pause", text.encode()))["data"] == {"pause": number}


@pytest.mark.parametrize("text", [".", "-", "+-1", "1.2.3", ".e1"])
def test_text_that_is_no_number(http, text):
    assert http.call("take_values", pause=text).status_code == 422


def test_the_text_null_is_none_where_it_is_no_value(http):
    names = ["words", "pause", "title", "day", "mode", "sizes", "options"]
    answer = http.call("take_values", **dict.fromkeys(names, "null"))
    assert answer.json()["data"] == {"title": "null", "mode": "null"}


def test_an_ignored_parameter_gets_a_notice_with_the_nearest_name(http):
    assert "notices" not in http.call("take_values", words=1).json()
    expected = ['The tool has no parameter "n_words", so that was ignored. Did you mean "words"?']
    assert http.call("take_values", n_words=1).json()["notices"] == expected
    assert post(http, "take_values", part("name=n_words", b"1"))["notices"] == expected
    assert len(http.call("take_values", **{f"other_{number}": 1 for number in range(999)}).json()["notices"]) == 5


def test_a_query_on_a_post_gets_a_notice(http):
    assert http.post("/tools/take_values?words=1&titel=a").json()["notices"] == [
        "\"words\" in the URL's query was ignored. Send the tool's parameters in the body.",
        '"titel" in the URL\'s query was ignored. Did you mean "title"?',
    ]
