"""`read_table`, on the files in `awkward` and on others of their kinds. `cases.json` has the results that are right."""

import gzip
import io
import json
import logging
from pathlib import Path

import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from support.tables import workbook
from support.values import as_json

from atomemo import File, Plugin, TableError, ToolError, read_table
from atomemo.testing import SyncHub

AWKWARD = Path(__file__).with_name("awkward")
CASES = json.loads((AWKWARD / "cases.json").read_text("utf-8"))
FRUIT = [{"name": "apple", "qty": 3}, {"name": "pear", "qty": 12}]


def rows_of(content, **options):
    return as_json(read_table(content.encode() if isinstance(content, str) else content, "polars", **options))


@pytest.mark.parametrize("name", CASES)
def test_an_awkward_file_is_right_or_refused_with_its_cause(name):
    try:
        table = read_table(AWKWARD / name)
    except TableError as error:
        message = str(error).replace(name, "")
        assert any(all(word in message for word in right.get("refusal_contains", ["\0"])) for right in CASES[name]), (
            message
        )
    else:
        assert {"shape": list(table.shape)} in CASES[name] or {"rows": as_json(table)} in CASES[name]


@pytest.mark.parametrize(
    "text",
    [
        " name  | qty \n-------+-----\n apple |   3\n pear  |  12\n(2 rows)\n",
        "+-------+-----+\n| name  | qty |\n+-------+-----+\n| apple |   3 |\n| pear  |  12 |\n+-------+-----+\n",
        "name       qty\n---------- ---\napple        3\npear        12\n\n(2 rows affected)\n",
        '"name" "qty"\n"apple" 3\n"pear" 12\n',
        "# made today, by us\nname,qty\napple,3\n# the rest, unchecked, follows\npear,12\n",
        "".join(f"Setting {n}: on\n" for n in range(80)) + "name;qty\napple;3\npear;12\n",
        "Account,Demo\nPeriod,April\n\nname,qty\napple,3\npear,12\n",
        "name,qty\napple,3\nname,qty\npear,12\n",
        "name,qty\nName,How many are there?\napple,3\npear,12\n",
        "name,qty\r\r\napple,3\r\r\npear,12\r\r\n",
        "'name','qty'\n'apple',3\n'pear',12\n",
        '{"result": {"count": 2, "items": [{"name": "apple", "qty": 3}, {"name": "pear", "qty": 12}]}}',
        '{\n "name": "apple",\n "qty": 3\n}\n{\n "name": "pear",\n "qty": 12\n}\n',
        *(pd.DataFrame(FRUIT).to_json(orient=orient) for orient in ("columns", "index", "split")),
        pd.DataFrame(FRUIT).to_json(orient="table", index=False),
        json.dumps(pd.DataFrame(FRUIT).to_dict("list")),
    ],
)
def test_another_layout_reads_like_the_clean_table(text):
    assert rows_of(text) == FRUIT


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("Name\nBerg, Anna\nLind, Bo\n", [{"Name": "Berg, Anna"}, {"Name": "Lind, Bo"}]),
        ("price\n1,5\n2,25\n", [{"price": 1.5}, {"price": 2.25}]),
        ("full name\nAnna Berg\n", [{"full name": "Anna Berg"}]),
        ("Report\nname,city\nAnna,Oslo\n", [{"name": "Anna", "city": "Oslo"}]),
        ("#id,name\n1,a\n", [{"#id": 1, "name": "a"}]),
        ("name,qty\napple,unknown\npear,3\n", [{"name": "apple", "qty": "unknown"}, {"name": "pear", "qty": "3"}]),
        ("country,2020,2021\nAland,5,6\n", [{"country": "Aland", "2020": 5, "2021": 6}]),
        (",Q1,,Q2,\nregion,a,b,a,b\nn,1,2,3,4\n", [{"region": "n", "Q1_a": 1, "Q1_b": 2, "Q2_a": 3, "Q2_b": 4}]),
        ("city      qty\nNew York    3\n", [{"city": "New York", "qty": 3}]),
        (
            'id,text\n1,"say "hi" now"\n2,"Great" start\n',
            [{"id": 1, "text": 'say "hi" now'}, {"id": 2, "text": '"Great" start'}],
        ),
        (
            "a,b,c\n4/13/2026 1:05 PM,13-Apr-26,令和8年4月3日\n",
            [{"a": "2026-04-13T13:05:00", "b": "2026-04-13", "c": "2026-04-03"}],
        ),
        ('[{"a": NaN, "b": "NaN"}, {"a": 1.5, "b": 2}]', [{"a": None, "b": "NaN"}, {"a": 1.5, "b": 2}]),
    ],
)
def test_what_only_looks_like_another_layout(text, expected):
    assert rows_of(text) == expected


@pytest.mark.parametrize(
    ("words", "encoding"),
    [
        ("是 否", "gbk"),
        ("男 女", "gbk"),
        ("北京 上海 广州 深圳", "gbk"),
        ("りんご 東京", "cp932"),
        ("これは 日本語の 文章です", "euc_jp"),
        ("서울 부산 대구 인천 광주", "cp949"),
        ("臺北 高雄 臺中 新竹 基隆", "big5"),
        ("Daněk Mělník", "cp1250"),
        ("Tromsø Málaga São Zürich", "cp1252"),
        ("Crème 5€ 20°C", "cp1252"),
        ("Москва Казань", "cp1251"),
        ("Αθήνα Θεσσαλονίκη", "cp1253"),
    ],
)
def test_a_few_words_show_the_encoding(words, encoding):
    content = "".join(f"{line}\n" for line in ["word", *words.split()]).encode(encoding)
    assert [row["word"] for row in rows_of(content)] == words.split()


def test_the_header_can_be_named():
    text = "Title\nQ1,,Q2\nlow,high,low\n1,2,3\n"
    assert rows_of(text, header=[2, 3]) == [{"Q1_low": 1, "Q1_high": 2, "Q2_low": 3}]
    assert rows_of(text, header=3) == [{"low": 1, "high": 2, "low_2": 3}]
    assert rows_of("1,2\n3,4\n", header=False) == [{"column_1": 1, "column_2": 2}, {"column_1": 3, "column_2": 4}]
    assert rows_of("1,2\n3,4\n", header=1) == [{"1": 3, "2": 4}]
    for wrong in (0, True, 9):
        with pytest.raises(TableError, match="header"):
            rows_of(text, header=wrong)


@pytest.mark.parametrize(
    ("last", "kind", "first"),
    [("7", pl.Int64, 1), ("7.5", pl.Float64, 1), ("007", pl.String, "1"), ("NA", pl.Int64, 1)],
)
def test_the_last_row_of_a_large_file_decides_its_column(last, kind, first):
    table = read_table(("a,b\n" + '1,"x\ny"\n' * 900_000 + f"{last},z\n").encode(), "polars")
    assert (table.height, table["a"].dtype, table["a"][0], table["b"][-2]) == (900_001, kind, first, "x\ny")


def test_a_large_file_on_disk_gives_a_table_that_may_be_changed(tmp_path):
    path = tmp_path / "large.csv"
    path.write_text("n,price,day,note\n" + f'1,,2026-04-03,"é {"x" * 200} ""y"""\n2,2.5,1969-12-31,\n' * 9000, "utf-8")
    table = read_table(path)
    table.loc[0, ["n", "price"]] = [7, 0.5]
    assert (table["n"].sum(), table["price"].sum()) == (27_006, 22_500.5)
    assert table["day"].iloc[-1] == pd.Timestamp("1969-12-31")
    assert set(table["note"].dropna()) == {f'é {"x" * 200} "y"'}


def test_a_cell_of_many_lines_far_down_stays_one_cell():
    records = "1,x\n" * 30_000
    table = read_table(f'a,b\n{records}2,"{records}end"\n{records}'.encode(), "polars")
    assert (table.height, table["b"][30_000]) == (60_001, f"{records}end")


def test_json_lines_may_change_their_keys_and_types_far_down():
    table = read_table(('{"a": 1, "b": 1}\n' * 200_000 + '{"a": 1.5, "b": "x", "c": true}\n').encode())
    assert as_json(table.iloc[[0, -1]].reset_index(drop=True)) == [
        {"a": 1, "b": 1, "c": None},
        {"a": 1.5, "b": "x", "c": True},
    ]


async def test_every_source_and_library_and_one_log_line(caplog):
    caplog.set_level(logging.INFO, "atomemo.tables")
    Path("fruit.csv").write_bytes(content := "Stock\n\nname;qty\napple;3\npear;12\n".encode("utf-16"))
    for source, library, kind in [
        ("fruit.csv", "pandas", pd.DataFrame),
        (content, "arrow", pa.Table),
        (File.from_bytes(content), "polars", pl.DataFrame),
    ]:
        table = read_table(source, library)
        assert isinstance(table, kind) and as_json(table) == FRUIT
    found = "delimited text, encoding utf-16, separator ';', header in row 3, 2 rows skipped"
    assert caplog.messages[0] == f"'fruit.csv' is read as {found}."
    with pytest.raises(ValueError, match="absent.csv cannot be read"):
        read_table("absent.csv")


@pytest.mark.parametrize("start", ["http://127.0.0.1", "HTTPS://127.0.0.1", "s3://bucket"])
def test_a_url_is_refused_as_such_and_is_not_quoted(start):
    with pytest.raises(TableError, match="takes no URL") as refusal:
        read_table(f"{start}/files/1/table.json?signature=hush")
    assert "hush" not in str(refusal.value) and refusal.value.__context__ is None


async def test_an_empty_file_in_async_code_is_refused_as_empty():
    with pytest.raises(TableError, match="orders.csv is empty"):
        read_table(File.from_bytes(b"", "orders.csv"))


def test_a_stored_file_is_read_on_a_thread_and_async_code_is_told_what_to_write():
    plugin = Plugin("test-plugin")

    @plugin.tool
    def on_thread(file: File):
        return read_table(file)

    @plugin.tool
    async def on_loop(file: File):
        return read_table(file)

    upload = {"file": File.from_bytes(b"name,qty\napple,3\npear,12\n", "fruit.csv")}
    with SyncHub(plugin) as hub:
        assert hub.invoke("on_thread", upload) == FRUIT
        with pytest.raises(ToolError, match=r"fruit.csv .* read_table\(await file.read\(\)\)"):
            hub.invoke("on_loop", upload)


def test_an_arrow_stream_and_its_limit():
    pl.DataFrame(FRUIT).write_ipc_stream(stream := io.BytesIO())
    assert rows_of(stream.getvalue()) == FRUIT
    pl.DataFrame({"a": [0] * 10**6}).write_ipc(packed := io.BytesIO(), compression="zstd")
    with pytest.raises(TableError, match="after decompression"):
        rows_of(packed.getvalue(), max_bytes=10**5)


@pytest.mark.parametrize(
    "content",
    [
        b"a,b,c,d,e\n" + b"1,2,3,4,5\n" * 4_000_001,
        b"a," * 50 + b"a\n" + b"x\n" * 400_000,
        b'{"a":[' + b"1," * 20_000_000 + b"1]}",
    ],
    ids=["full", "short rows", "json"],
)
def test_the_limit_on_cells_holds_for_every_shape(content):
    with pytest.raises(TableError, match="20,000,000 cells"):
        read_table(gzip.compress(content, 1), separator=",", header=1)


def test_a_workbook_with_two_tables_is_refused():
    Path("book.xlsx").write_bytes(
        workbook(Sheet=[["name", "qty"], ["apple", 3], ["pear", 12], [], ["Cities"], ["city", "people"], ["Oslo", 700]])
    )
    with pytest.raises(TableError, match="several tables: another header is in row 6"):
        read_table("book.xlsx")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_a_stray_zero_byte_is_dropped_and_a_run_of_them_is_refused(encoding):
    rows = "".join(f"{number};Zürich Hauptbahnhof;A\n" for number in range(20))
    table = read_table(f"id;station;class\n{rows}20;Bern;\0\n".encode(encoding), "arrow")
    assert table.to_pylist()[-1] == {"id": 20, "station": "Bern", "class": None}
    with pytest.raises(TableError, match="binary data"):
        read_table(f"id;station;class\n{rows}20;Be\0\0\0\n".encode(encoding))


@pytest.mark.parametrize(
    ("content", "columns"),
    [
        ("1971\n2.25,137.5\n3.5,778.5\n4.5,1.5\n", [[1971, 2.25, 3.5, 4.5], [None, 137.5, 778.5, 1.5]]),
        ("5\n1,5\n2,5\n", [[5, 1.5, 2.5]]),
        ("Cher\nBerg, Anna\nLi, Bo\n", [["Cher", "Berg, Anna", "Li, Bo"]]),
    ],
)
def test_without_a_header_a_short_first_row_does_not_hide_the_separator(content, columns):
    assert list(read_table(content.encode(), "arrow", header=False).to_pydict().values()) == columns


@pytest.mark.parametrize(
    ("typed", "expected"),
    [("1,250.5", 1250.5), ("12", 12), ("\u22124,5", -4.5), ("(4.5)", -4.5), ("1,250", "1,250"), ("007", "007")],
)
def test_a_number_typed_as_text_among_a_workbooks_numbers(typed, expected):
    Path("book.xlsx").write_bytes(workbook(Sheet=[["name", "qty"], ["apple", 3], ["pear", 8], ["plum", typed]]))
    assert list(read_table("book.xlsx")["qty"]) == [3, 8, expected]


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        ("+5|-3", [5, -3]),
        ("+1.5|2", [1.5, 2]),
        ("+47|+49", None),
        ("+4712345678|-1", None),
        ("1|-|--", [1, None, None]),
        ("-|-", None),
        ("1.234.567|83.200.000", [1234567, 83200000]),
        ("100.200.300|100.200.301", None),
        ("10.100.100.100|192.168.100.101", None),
        ("15/04/26|03/04/26", ["2026-04-15", "2026-04-03"]),
        ("15.04.26|03.04.26", ["2026-04-15", "2026-04-03"]),
        ("03/04/26|05/04/26", None),
        ("26/04/03|26/04/15", None),
        ("4/15/55|4/16/62", None),
        ("1.2.10|13.2.11", None),
        ('="007"|"=""012"""', ["007", "012"]),
    ],
)
def test_a_column_converts_only_if_it_can_be_nothing_else(cells, expected):
    rows = rows_of("name\tvalue\n" + "".join(f"a\t{cell}\n" for cell in cells.split("|")))
    assert [row["value"] for row in rows] == (expected or cells.split("|"))


def test_the_limit_on_cells_can_be_set():
    sheet = workbook(Sheet=[["name", "qty"], ["apple", 3], ["pear", 12]])
    pl.DataFrame(FRUIT).write_parquet(parquet := io.BytesIO())
    for content in ("name,qty\napple,3\npear,12\n", json.dumps(FRUIT), sheet, parquet.getvalue()):
        assert rows_of(content, max_cells=4) == FRUIT
        with pytest.raises(TableError, match="over 3 cells.* max_cells="):
            rows_of(content, max_cells=3)


def test_a_parquet_file_is_read_under_the_limit_that_its_csv_twin_is():
    table = pl.DataFrame({name: [number % 7 for number in range(20_000)] for name in "abc"})
    table.write_parquet(parquet := io.BytesIO())
    assert read_table(parquet.getvalue(), "polars", max_bytes=len(table.write_csv())).equals(table)
    pl.DataFrame({"a": ["x" * 1000] * 1000}).write_parquet(swelling := io.BytesIO())
    with pytest.raises(TableError, match="after decompression"):
        read_table(swelling.getvalue(), max_bytes=100_000)


def test_a_lone_word_above_a_wide_table_does_not_make_it_one_column():
    rows = rows_of("export{\na|b|c|d|e|f\nx|y|z|u|v|w|\n" + "k|l|m|n|o|p\n" * 4)
    assert list(rows[0]) == list("abcdef")
