"""Where a table starts and ends, which sheet has it, and the notices of what was left out."""

import io
import json
import logging
import re
import zipfile
from dataclasses import dataclass
from datetime import date, time
from typing import Annotated

import pandas as pd
import polars as pl
import pytest
from support.calls import failure, received
from support.tables import workbook
from support.values import as_json

from atomemo import File, FromFile, Rows, TableError, read_table

FRUIT = [{"name": "apple", "qty": 3}, {"name": "pear", "qty": 12}]
FRUIT_SHEET = [["name", "qty"], ["apple", 3], ["pear", 12]]


def json_of(rows):
    return json.dumps([dict(zip(rows[0], row, strict=True)) for row in rows[1:]]).encode()


def as_sheet(text):
    def typed(cell):
        return float(cell) if re.fullmatch(r"-?\d+(\.\d+)?", cell) else cell or None

    return workbook(Sheet=[[typed(cell) for cell in line.split(",")] for line in text.splitlines()])


in_both_formats = pytest.mark.parametrize("saved", [str.encode, as_sheet], ids=["csv", "xlsx"])


@pytest.fixture
def read(caplog):
    """Returns a file's rows, and its notices as one text."""

    def rows_and_notices(content, **options):
        caplog.clear()
        rows = as_json(read_table(content.encode() if isinstance(content, str) else content, "polars", **options))
        return rows, " ".join(record.getMessage() for record in caplog.records if record.levelno == logging.WARNING)

    return rows_and_notices


@in_both_formats
@pytest.mark.parametrize(
    ("text", "notice"),
    [
        ("Stock\n\nname,qty\napple,3\npear,12\n", 'Row 1 was left out as text above the table: "Stock".'),
        ("Shop:,North\nMonth:,April\n\nname,qty\napple,3\npear,12\n", "Rows 1 to 2 were left out as text above"),
        ("name,qty\nName,How many are there?\napple,3\npear,12\n", "Row 2 was left out as a description"),
        ("name,qty\n,kg\napple,3\npear,12\n", "Row 2 was left out as a description"),
        ("name,qty\napple,3\nname,qty\npear,12\n", "Row 3 was left out as a repetition of the header"),
        ("name,qty\napple,3\npear,12\nTotal,15\n", 'Row 4 was left out as a total: "Total,'),
        ("name,qty\napple,3\npear,12\n\n合计,15\n", "Row 5 was left out as a total"),
        ("name,qty\napple,3\npear,12\nGrand total,15\nAverage,7.5\n", "Rows 4 to 5 were left out as a total"),
        ("name,qty\napple,3\npear,12\nSource: the shop\n", "Row 4 was left out as notes below the table"),
        ("name,qty\napple,3\npear,12\nSum,15\n\nAll of it was counted twice.\nBo\n", "Rows 6 to 7 were left out"),
        ("name,qty\napple,3\npear,12\nSubtotal,15\nVAT,3\nTotal,18\n", "Rows 4 to 6 were left out as a total"),
        ("name,qty\napple,3\npear,12\nTotal,15\nMade by: Bo,Seen by: Cy\n", "Row 5 was left out as notes"),
        ("name,qty\napple,3\npear,12\n\nIt is given as it is, with no warranty, ever\n", "Row 5 was left out as notes"),
        ("Table 1\n(boxes)\n\nname,qty\napple,3\npear,12\n\n1 Rough\n2 Late\nSource: us\n", "Rows 8 to 10 were left"),
    ],
)
def test_what_is_left_out_is_named(read, saved, text, notice):
    rows, notices = read(saved(text))
    assert rows == FRUIT
    assert notice in notices


@in_both_formats
@pytest.mark.parametrize(
    "text",
    [
        "name,city\nAnna,Oslo\nBo,Rome\n",
        "id,name\n1,Anna\n2,Bo\n3,Cy\n",
        "name,qty\napple,3\npear,12\nplum,\n",
        "name,qty,price\nfig,no price,price on request\napple,3,2\npear,12,7\n",
        "day,event\nto be confirmed,Party\n2026-04-01,Fair\n2026-04-02,Market\n",
        "name,qty\n\nfig,unknown\napple,3\npear,12\n",
        "name,qty\napple,3\n\nfig,tbd\npear,12\nplum,1\n",
        "a,b,c\n-,-,-\n1,2,3\n4,5,7\n",
        "id,text\n1,This is a whole sentence.\n,And so is this one here.\n",
    ],
)
def test_a_record_that_looks_odd_is_kept_with_no_notice(read, saved, text):
    rows, notices = read(saved(text))
    assert (len(rows), notices) == (len(text.split("\n", 1)[1].replace("\n\n", "\n").strip().splitlines()), "")


@in_both_formats
@pytest.mark.parametrize(
    ("last", "doubt"),
    [("Total,16", "does not hold the sums"), ("All,15", "is not labelled as a total"), ("\nplum,", "may be a note")],
)
def test_a_last_row_with_one_sign_of_a_footer_is_kept_with_a_notice(read, saved, last, doubt):
    rows, notices = read(saved(f"name,qty\napple,3\npear,12\n{last}\n"))
    assert len(rows) == 3
    assert "was kept as a record" in notices and doubt in notices


@in_both_formats
@pytest.mark.parametrize(
    "text",
    [
        "film,year,oscars\nAlien,1979,1\nHeat,1995,0\nTotal Recall,1990,1\n",
        "company,country,stations,founded\nShell,NL,10,1907\nBP,UK,20,1909\nTotal,FR,30,1924\n",
        "day,text,amount,left\n2026-04-01,Rent,-1200,300\n2026-04-13,Pay,2000,2300\n2026-04-14,Total,800,3100\n",
    ],
)
def test_a_record_named_total_is_kept_though_a_column_adds_up_by_chance(read, saved, text):
    rows, notices = read(saved(text))
    assert len(rows) == 3 and "was kept as a record" in notices


@in_both_formats
def test_one_sum_of_two_values_is_too_little_to_leave_out_a_row_with_a_name(read, saved):
    rows, notices = read(saved("company,stations\nShell,10\nBP,20\nTotal Energies,30\n"))
    assert rows[-1] == {"company": "Total Energies", "stations": 30}
    assert "was kept as a record: it may be a total, but its label may be a name" in notices


@in_both_formats
@pytest.mark.parametrize(
    ("last", "records"),
    [("Total,,15,2.5", 2), ("Total fruit,all,15,5", 2), ("plum,Pisa,20,4\nTotal fruit,all,35,3", 3)],
    ids=["a gap", "all sums", "a telling sum"],
)
def test_a_total_may_have_a_longer_label_or_a_mean(read, saved, last, records):
    rows, notices = read(saved(f"name,city,qty,price\napple,Oslo,3,1\npear,Rome,12,4\n{last}\n"))
    assert len(rows) == records and "left out as a total" in notices


@in_both_formats
@pytest.mark.parametrize("label", ["Subtotal", "North total"])
@pytest.mark.parametrize("rows_below", [2, 100])
def test_a_subtotal_is_kept_with_a_notice(read, saved, label, rows_below):
    rows, notices = read(saved(f"name,qty\napple,3\npear,12\n{label},15\n" + "plum,7\n" * rows_below))
    assert len(rows) == 3 + rows_below
    assert notices.startswith(f'Row 4 ("{label}, 15') and notices.count("looks like a subtotal") == 1


@in_both_formats
def test_a_record_with_total_in_its_name_is_no_subtotal(read, saved):
    assert read(saved("name,qty\napple,3\nTotal Care,12\nplum,7\n"))[1] == ""


@in_both_formats
def test_the_footer_can_be_kept(read, saved):
    rows, notices = read(saved("name,qty\napple,3\npear,12\nTotal,15\n\nSource: the shop\n"), footer="keep")
    assert ([row["name"] for row in rows], notices) == (["apple", "pear", "Total", "Source: the shop"], "")


@pytest.mark.parametrize(
    ("amounts", "total"), [(["1.200,50", "0,25"], "1.200,75"), (["$1,200.50", "$3"], "$1,203.50"), (["5", "-5"], "0")]
)
def test_a_total_is_added_up_however_its_numbers_are_written(read, amounts, total):
    rows, _ = read("name;amount\n" + "".join(f"x;{each}\n" for each in amounts) + f"Total;{total}\n")
    assert len(rows) == 2


def test_rows_are_numbered_rightly_far_down_a_large_file(read):
    half = '1,"a\r\nb"\r\n' * 40_000
    rows, notices = read(f"qty,text\r\n{half}qty,text\r\n{half}80000,Total\r\n\r\nSource: the shop\r\n")
    assert len(rows) == 80_000
    assert re.findall(r"Row (\d+) was left out", notices) == ["80002", "160003", "160005"]


@in_both_formats
@pytest.mark.parametrize(
    "text",
    [
        "1,2\n3,4\n9,5\n",
        "AB-1001,open\nAB-1002,shut\nAC-2040,open\n",
        "2026-04-01,7.5\n",
        "Al,NA\nBo,4\nCy,9\n",
        "price,3\nfee,8\n",
    ],
)
def test_a_file_with_no_header_has_numbered_columns(read, saved, text):
    rows, notices = read(saved(text))
    assert (len(rows), list(rows[0])) == (text.count("\n"), ["column_1", "column_2"])
    assert "No header was found" in notices


@in_both_formats
def test_a_title_with_a_word_at_the_right_is_no_header(read, saved):
    assert read(saved("Stock,,Draft\nname,city,qty\napple,Oslo,3\n"))[0] == [
        {"name": "apple", "city": "Oslo", "qty": 3}
    ]


@in_both_formats
def test_a_last_row_with_a_label_in_place_of_its_date_is_kept_with_a_notice(read, saved):
    rows, notices = read(saved("day,text,left\n2026-04-01,a,30\n2026-04-02,b,20\nClosing balance,,20\n"))
    assert len(rows) == 3 and notices.startswith('Row 4 ("Closing balance, 20") was kept')


def test_a_header_that_nothing_sets_apart_is_called_a_guess(read):
    rows, notices = read("Anna,Oslo\nBo,Rome\n")
    assert rows == [{"Anna": "Bo", "Oslo": "Rome"}]
    assert notices.startswith('Row 1 ("Anna, Oslo") was taken for the header')


@in_both_formats
def test_one_of_several_tables_is_chosen_by_its_header(read, saved):
    content = saved("name,qty\napple,3\npear,12\n\ncity,people\nOslo,700\n")
    with pytest.raises(TableError, match="several tables.* header=.* footer="):
        read(content)
    rows, notices = read(content, header=1)
    assert rows == FRUIT and "Rows 5 to 6 were left out as another table" in notices
    assert read(content, header=5)[0] == [{"city": "Oslo", "people": 700}]
    assert len(read(content, footer="keep")[0]) == 4


@pytest.mark.parametrize(
    "others",
    [
        {"Sheet2": [["All amounts are in tonnes, as weighed."], ["Ask the office."]]},
        {"Metadata": [["Column", "Meaning", "Kind"], ["qty", "How many", "whole"]]},
        {"Sheet2": [["Author:", "Bo"], ["Version:", 3], ["Year:", 2026]], "Sheet3": [["Draft"]]},
    ],
)
def test_sheets_of_notes_are_passed_over(read, others):
    rows, notices = read(workbook(**others, Stock=FRUIT_SHEET))
    assert rows == FRUIT
    assert all(name in notices for name in others)


@pytest.mark.parametrize(
    "other",
    [
        {"Notes": [["pupil", "mark"], ["Bo", 4]]},
        {"Guests": [["name"], ["Bo"], ["Cy"]]},
        {"Feedback": [["Comment"], ["The soup was cold and late."], ["We will surely come again."]]},
    ],
)
def test_a_second_table_is_not_taken_for_notes(read, other):
    with pytest.raises(TableError, match="several sheets.* sheet="):
        read(workbook(**other, Stock=FRUIT_SHEET))


def test_a_row_of_errors_is_named(read):
    rows, notices = read(workbook(Stock=[*FRUIT_SHEET, ["#N/A", "#DIV/0!"]]))
    assert rows == FRUIT and "Row 4 was left out as nothing but errors" in notices


@pytest.mark.parametrize("library", ["polars", "arrow"])
def test_a_sheets_column_of_several_kinds_is_text(library):
    content = workbook(Stock=[["name", "qty"], ["a", 2], ["b", "n.a."], ["c", None], ["d", time(9, 30)], ["e", 0.5]])
    assert [row["qty"] for row in as_json(read_table(content, library))] == ["2", "n.a.", None, "09:30:00", "0.5"]


def test_a_sheets_markup_does_not_count_in_full_against_the_limit():
    content = workbook(Stock=[["a", "b"], *([number, number * 7919 % 10007] for number in range(3000))])
    unpacked = sum(part.file_size for part in zipfile.ZipFile(io.BytesIO(content)).infolist())
    assert len(read_table(content, max_bytes=unpacked // 2)) == 3000
    with pytest.raises(TableError, match="after decompression"):
        read_table(content, max_bytes=unpacked // 4)


@dataclass
class Sale:
    day: date
    code: str
    units: int


SALES = [{"day": "2026-04-01", "code": "1.50", "units": 3}, {"day": "2026-04-02", "code": "2.50", "units": 4}]
SALES_SHEET = [["Day", "Code", "Units"], *(list(sale.values()) for sale in SALES)]


async def sales_in(content):
    return as_json(await received(Annotated[pl.DataFrame, Rows(Sale), FromFile()], File.from_bytes(content, "sales")))


@pytest.mark.parametrize(
    "content",
    [
        b"2026-04-01,1.50,3\n2026-04-02,2.50,4\n",
        b"shop,town,boss\nNorth,Oslo,Bo\nSouth,Rome,Cy\nday,code,units\n2026-04-01,1.50,3\n2026-04-02,2.50,4\n",
        workbook(Stock=FRUIT_SHEET, Sales=[["Sales in April"], *SALES_SHEET]),
    ],
    ids=["no header", "header below a table", "several sheets"],
)
async def test_the_row_model_guides_the_reader(content):
    assert await sales_in(content) == SALES


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"3,1.50,x1\n4,2.50,x2\n", "has no header, and its columns do not fit day, code, units in this order"),
        (b"2026-04-01,1.50,3,9\n2026-04-02,2.50,4,2\n", "has no header, and its columns do not fit"),
        (workbook(Q1=SALES_SHEET, Stock=FRUIT_SHEET, Q2=SALES_SHEET), 'several sheets: "Q1", "Q2".'),
    ],
    ids=["other order", "more columns", "two sheets fit"],
)
async def test_the_row_model_settles_only_what_fits_it(content, message):
    assert message in (await failure(sales_in(content))).message


@dataclass
class Prices:
    net: float
    gross: float


@pytest.mark.parametrize("saved", [lambda rows: workbook(A=rows), json_of], ids=["xlsx", "json"])
@pytest.mark.parametrize("cells", [["1,200", "1,234.5"], ["1.200", "1.234,5"]])
async def test_numbers_that_were_saved_as_text_share_their_decimal_mark(saved, cells):
    file = File.from_bytes(saved([["net", "gross"], cells]), "prices")
    table = await received(Annotated[pl.DataFrame, Rows(Prices), FromFile()], file)
    assert table.rows() == [(1200, 1234.5)]


async def test_a_sheets_name_says_nothing_of_how_it_is_written():
    hint = Annotated[pl.DataFrame, Rows(Prices), FromFile()]
    content = workbook(**{"separator ';', no header, x": [["net", "gross"], ["1.250", "dear"]]})
    message = (await failure(received(hint, File.from_bytes(content, "prices")))).message
    assert message.splitlines()[1:] == ["value[0].gross: expected a number"]


def test_pandas_keeps_a_mixed_columns_own_values():
    table = read_table(workbook(Stock=[["name", "qty"], ["a", 2], ["b", "n.a."]]))
    assert isinstance(table, pd.DataFrame) and list(table["qty"]) == [2, "n.a."]
