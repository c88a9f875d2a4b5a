"""Generated tables, saved in each convention, read back as they were."""

import contextlib
import csv
import io
import json
import re
from unittest import mock

from hypothesis import given, settings
from hypothesis import strategies as st
from support.tables import workbook
from support.values import as_json

from atomemo import FromFile
from atomemo._tables import read
from atomemo._tables.options import UnreadableTable
from atomemo._tables.read import read_table

ROW = st.fixed_dictionaries(
    {
        "name": st.text('ab é東,;|\t"\n', max_size=8).map("x{}x".format),
        "code": st.integers(0, 99).map("{:03}".format),
        "units": st.none() | st.integers(-(2**62), 2**62),
        "price": st.integers(-(10**9), 10**9).map(lambda cents: cents / 100),
        "day": st.dates().filter(lambda day: day.year >= 1000).map(str),
    }
)
SPELLINGS = [{}, {",": ""}, {",": ".", ".": ","}, {",": "\xa0", ".": ","}, {",": "'"}]


@given(
    st.lists(ROW, min_size=1, max_size=5),
    st.sampled_from(",;\t|"),
    st.sampled_from(SPELLINGS).map(str.maketrans),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-32", "gb18030"]),
    st.sampled_from(["\n", "\r\n"]),
    st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
)
@settings(max_examples=500)
def test_a_saved_table_reads_back(rows, separator, spelling, encoding, line_end, quoting):
    writer = csv.DictWriter(
        text := io.StringIO(), rows[0], delimiter=separator, lineterminator=line_end, quoting=quoting
    )
    writer.writeheader()
    writer.writerows({**row, "price": f"{row['price']:,.2f}".translate(spelling)} for row in rows)
    assert as_json(read_table(text.getvalue().encode(encoding), FromFile(encoding="gb18030"), None)) == rows


@given(st.lists(st.binary(max_size=40) | st.text('a1,;."\n[]{}:-( ', max_size=40).map(str.encode), min_size=30))
def test_any_content_is_a_table_or_a_refusal(contents):
    for content in contents:
        with contextlib.suppress(UnreadableTable):
            assert isinstance(as_json(read_table(content, FromFile(), None)), list)


CELL = st.sampled_from(
    ["", "", "1", "2", "3", "2.5", "2026-04-01", "-", "name", "qty", "kg", "Total", "Source: us", "Bo"]
)
LINE = st.lists(CELL, max_size=4) | st.sampled_from([["# a remark"], ["----"], ["It was all counted twice."], []])
READER_OPTIONS = st.sampled_from([{}, {}, {}, {"footer": "keep"}, {"header": False}, {"header": 1}, {"header": 2}])


def as_csv(lines):
    return "".join(",".join(line) + "\n" for line in lines).encode()


def as_workbook(lines):
    return workbook(Sheet=[[int(cell) if cell.isdigit() else cell or None for cell in line] for line in lines])


def rows_named_in(notices):
    for listed in re.findall(r"^Rows? ([\d, toand]+) w\w+ left out", "\n".join(notices), re.MULTILINE):
        for first, last in re.findall(r"(\d+)(?: to (\d+))?", listed):
            yield from range(int(first), int(last or first) + 1)


def check_that_every_row_is_accounted_for(lines, content, options):
    found = []
    notices = []
    with mock.patch.object(read, "notice", notices.append):
        try:
            table = read_table(content, FromFile(separator=",", **options), None, on_found=found.append)
        except UnreadableTable:
            return
    header = {int(row) for rows in re.findall(r"header in row ([\d and]+)", found[0]) for row in rows.split(" and ")}
    filled = {number for number, line in enumerate(lines, 1) if any(line)}
    named = list(rows_named_in(notices))
    assert len(named) == len(set(named)) and not header & set(named), notices
    others = filled - header - set(named)
    # In text, a rule that touches the header is a part of it.
    rules = {row for row in others if lines[row - 1] == ["----"] and header & {row - 1, row + 1}}
    assert len(others - rules) <= table.height <= len(others), (found, notices)


@given(st.lists(LINE, max_size=9), READER_OPTIONS)
@settings(max_examples=600)
def test_each_row_of_a_text_is_a_record_or_in_the_header_or_in_a_notice(lines, options):
    check_that_every_row_is_accounted_for(lines, as_csv(lines), options)


@given(st.lists(LINE, max_size=9), READER_OPTIONS)
@settings(max_examples=100)
def test_each_row_of_a_sheet_is_a_record_or_in_the_header_or_in_a_notice(lines, options):
    check_that_every_row_is_accounted_for(lines, as_workbook(lines), options)


JSON_VALUE = (
    st.none() | st.booleans() | st.integers() | st.floats(allow_nan=False, allow_infinity=False) | st.text(max_size=4)
)


@given(
    st.lists(st.dictionaries(st.sampled_from(["a", "b", "é", '"', "\\"]), JSON_VALUE), min_size=2, max_size=5),
    st.sampled_from([(",", ":"), (", ", ": ")]),
    st.booleans(),
)
@settings(max_examples=200)
def test_json_lines_read_like_the_list_of_their_rows(rows, separators, is_ascii):
    lines = [json.dumps(row, separators=separators, ensure_ascii=is_ascii) for row in rows]
    as_lines, as_list = ("\n".join(lines), f"[{','.join(lines)}]")
    assert as_json(read_table(as_lines.encode(), FromFile(), None)) == as_json(
        read_table(as_list.encode(), FromFile(), None)
    )
