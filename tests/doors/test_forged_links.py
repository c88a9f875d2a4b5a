"""What a caller who can sign addresses of the store's first version gets from that."""

from pathlib import Path

import pytest
from support.first_links import FAR_AWAY, first_link
from support.processes import write

FILE_ID = f"{FAR_AWAY}-{'a' * 32}"


@pytest.fixture
def http(serve, monkeypatch):
    monkeypatch.setenv("ATOMEMO_FILE_STORE", "store")
    write(f"store/{FILE_ID}/kept.txt", "kept")
    write("private.txt", "the machine's own")
    return serve()


def test_a_plain_name_opens_its_file(http):
    link = first_link("", "store", FILE_ID, "kept.txt")
    assert http.get(link).text == "kept"
    assert http.call("read_files", files=[http.url + link]).json()["data"] == ["kept.txt: kept"]


def test_no_name_leaves_the_store(http):
    names = [str(Path("private.txt").resolve()), "../../private.txt", "..\\..\\private.txt", "..", ".", "", "a\0b"]
    for link in [first_link("", "store", FILE_ID, name) for name in names]:
        assert http.get(link).status_code == 403
        as_parameter = http.call("read_files", files=[http.url + link])
        assert (as_parameter.status_code, "machine's own" in as_parameter.text) == (422, False)


def test_a_later_date_does_not_revive_an_expired_file(http):
    expired_id = f"1000-{'b' * 32}"
    write(f"store/{expired_id}/old.txt", "old")
    assert http.get(first_link("", "store", expired_id, "old.txt")).status_code == 403
