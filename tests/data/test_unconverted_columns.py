"""Notices for the columns that seem to hold numbers or dates, but were not read as such."""

import json
from datetime import date

import pytest
from pydantic import create_model
from support.tables import workbook

from atomemo import FromFile, Rows, read_table
from atomemo._tables import read
from atomemo._tables.typed import Typer


def as_csv(name, cells):
    return "".join(f"{item}\t{cell}\n" for item, cell in [("item", name), *zip("xy", cells, strict=True)]).encode()


def as_sheet(name, cells):
    return workbook(Sheet=[["item", name], *map(list, zip("xy", cells, strict=True))])


def as_lines(name, cells):
    return "\n".join(json.dumps({"item": "x", name: cell}) for cell in cells).encode()


@pytest.mark.parametrize(
    ("saved", "name", "cells", "notice"),
    [
        (as_csv, "price", ["€12.5", "€3"], 'amounts such as "€12.5" have a unit'),
        (as_sheet, "share", ["12%", "3%"], 'amounts such as "12%" have a unit'),
        (as_csv, "units", ["3", "1,200"], 'the mark in "1,200" may stand for thousands or for a fraction'),
        (as_csv, "paid", ["01/01/2026", "03/04/2026"], '"03/04/2026" may have its day or its month first'),
        (as_sheet, "price", ["12,5", "3"], 'stores numbers such as "12,5" as text'),
        (as_lines, "units", ["12", "3"], 'stores numbers such as "12" as text'),
        (as_csv, "order_day", [46115, 46127], "46115 may be a spreadsheet's number for a day"),
        (as_sheet, "dueDate", [46115.5, 46127.25], "46115.5 may be a spreadsheet's number for a day"),
    ],
)
def test_a_column_that_may_mean_more_is_kept_and_named(caplog, saved, name, cells, notice):
    assert read_table(saved(name, cells))[name].tolist() == cells
    [message] = caplog.messages
    assert message.startswith(f'Column "{name}" was') and notice in message


@pytest.mark.parametrize(
    ("saved", "name", "cells"),
    [
        (as_csv, "salary", [46115, 46127]),
        (as_csv, "day", [3, 46127]),
        (as_csv, "price", ["€12.5", "free"]),
        (as_csv, "contact", ["+4712345678", "+4787654321"]),
        (as_lines, "userId", ["12", "3"]),
        (as_sheet, "agent", ["12", "007"]),
    ],
)
def test_codes_words_and_plain_numbers_get_no_notice(caplog, saved, name, cells):
    assert read_table(saved(name, cells))[name].tolist() == cells
    assert caplog.messages == []


def test_many_such_columns_share_a_notice(caplog):
    read_table(json.dumps([dict.fromkeys("abcde", "1.5")]).encode())
    [message] = caplog.messages
    assert message.startswith('Columns "a", "b", "c" and 2 more were left as text')


def test_a_field_of_the_row_model_gets_no_notice(caplog):
    typer = Typer(Rows(create_model("Row", day=(date, ...), price=(float, ...), label=(str, ...))))
    read.read_table(b"day,price,label,tip\n46115,$5,$5,$1\n46116,$6,$6,$2\n", FromFile(), None, typer=typer)
    [message] = caplog.messages
    assert message.startswith('Column "tip" was left as text')
