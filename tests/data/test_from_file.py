import datetime as dt
import gzip
import io
import json
import zipfile
from typing import Annotated

import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from support.calls import failure, received
from support.tables import workbook
from support.values import as_json

from atomemo import File, FromFile

ROWS = [
    {"code": "007", "country": "NA", "city": "Zürich", "price": 1234.5, "units": 3},
    {"code": "012", "country": "FR", "city": "Orléans, Loiret", "price": 0.25, "units": None},
]
CSV = 'code,country,city,price,units\n007,NA,Zürich,1234.5,3\n012,FR,"Orléans, Loiret",0.25,\n'
GERMAN = "code;country;city;price;units\r\n007;NA;Zürich;1.234,5;3\r\n012;FR;Orléans, Loiret;0,25;NA\r\n"
GRID = [list(ROWS[0]), *(list(row.values()) for row in ROWS)]


def saved(write):
    write(content := io.BytesIO())
    return content.getvalue()


def zipped(content):
    def write(stream):
        with zipfile.ZipFile(stream, "w", zipfile.ZIP_DEFLATED) as archive:
            archive.writestr("table.csv", content)

    return saved(write)


VARIANTS = {
    **{encoding: CSV.encode(encoding) for encoding in ("utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252")},
    "mac": CSV.replace("\n", "\r").encode("mac_roman"),
    "semicolons": GERMAN.encode("cp1252"),
    "declared separator": f"sep=;\r\n{GERMAN}".encode(),
    "tabs": GERMAN.replace(";", "\t").encode("utf-16"),
    "thousands": CSV.replace("1234.5", '"1,234.50"').encode(),
    "title and empty rows": ("Sales report\n\n" + CSV.replace("\n", "\n,,,,\n")).encode(),
    "json": json.dumps(ROWS).encode(),
    "json lines": "\r\n".join(map(json.dumps, ROWS)).encode("utf-8-sig"),
    "parquet": saved(pl.DataFrame(ROWS).write_parquet),
    "excel": workbook(Sheet=[], Sales=[["Sales report"], [], *GRID]),
    "padded": CSV.replace("Zürich,", " Zürich  , ").encode(),
    "fenced": f"```json\n{json.dumps(ROWS)}\n```\n".encode(),
    "gzip": gzip.compress(CSV.encode()),
    "zip": zipped(CSV),
}


async def read(content, kind=pd.DataFrame, **options):
    content = content.encode() if isinstance(content, str) else content
    table = await received(Annotated[kind, FromFile(**options)], File.from_bytes(content, "misnamed.xls"))
    assert isinstance(table, kind)
    return as_json(table)


@pytest.mark.parametrize("kind", [pd.DataFrame, pl.DataFrame, pa.Table], ids=["pandas", "polars", "arrow"])
@pytest.mark.parametrize("variant", VARIANTS)
async def test_an_ordinary_variant_reads_like_the_clean_file(variant, kind):
    assert await read(VARIANTS[variant], kind) == ROWS


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("Москва является столицей и самым большим городом России", "cp1251"),
        ("東京都の人口は日本で最も多いです", "cp932"),
        ("Łódź i Gdańsk", "cp1250"),
    ],
)
async def test_other_code_pages(text, encoding):
    assert await read(f"id,text\n1,{text}\n".encode(encoding)) == [{"id": 1, "text": text}]


@pytest.mark.parametrize(
    ("cells", "options", "expected"),
    [
        (["03/04/2026"], {}, ["03/04/2026"]),
        (["03/04/2026"], {"dayfirst": True}, ["2026-04-03"]),
        (["03/04/2026"], {"dayfirst": False}, ["2026-03-04"]),
        (["03.04.2026", "13.04.2026"], {}, ["2026-04-03", "2026-04-13"]),
        (["3 Apr 2026", "13-april-2026"], {}, ["2026-04-03", "2026-04-13"]),
        (["Apr 3, 2026"], {}, ["2026-04-03"]),
        (["1.5", "(1,200.50)", "3-", "１２", "inf"], {}, [1.5, -1200.5, -3, 12, None]),
        (["9999-12-31T23:00-05:00"], {}, ["9999-12-31T23:00-05:00"]),
        (["(1)", "(2)"], {}, ["(1)", "(2)"]),
        (["1,234"], {}, ["1,234"]),
        (["1,234"], {"decimal": ","}, [1.234]),
        (["12345678901234567890123", "1"], {}, ["12345678901234567890123", "1"]),
        (["+4712345678", "12E3"], {}, ["+4712345678", "12E3"]),
        (["TRUE", "false", "N/A"], {}, [True, False, None]),
    ],
)
async def test_a_column_is_converted_only_if_it_has_one_reading(cells, options, expected):
    rows = await read("name,value\n" + "".join(f'a,"{cell}"\n' for cell in cells), pl.DataFrame, **options)
    assert [row["value"] for row in rows] == expected


async def test_a_workbook_keeps_its_types_and_a_sheet_can_be_chosen():
    content = workbook(Sheet=[], First=GRID, Second=[["day", "day"], [dt.date(2026, 3, 4), "5"]])
    assert await read(content, pl.DataFrame, sheet="Second") == [{"day": "2026-03-04", "day_2": "5"}]


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("", {}, "is empty"),
        ("a,b\n1,2\n1,2,3\n", {}, "row 3"),
        ('a,b\n1,"open\n2,3\n', {}, "quote"),
        ("<!DOCTYPE html><p>Sign in", {}, "web page"),
        ('[{"a": 1},', {}, "not valid JSON"),
        ('// note\n[{"a": 1, "b": 2}]', {}, "not valid JSON at line 1"),
        (b"%PDF-1.7", {}, "a PDF"),
        (VARIANTS["parquet"][:-20], {}, "damaged"),
        (VARIANTS["excel"][:-20], {}, "damaged"),
        (workbook(Sheet=[], First=GRID, Second=GRID), {}, "sheet="),
        (workbook(Sheet=[], First=GRID), {"sheet": "Frist"}, 'Did you mean "First"'),
        (CSV, {"max_bytes": 10}, "max_bytes"),
        (gzip.compress(b"a\n" * 10**6), {"max_bytes": 10**5}, "after decompression"),
        (zipped("a\n" * 10**6), {"max_bytes": 10**5}, "after decompression"),
    ],
    ids=lambda value: value[:20] if isinstance(value, str) else "",
)
async def test_a_refusal_names_the_cause(content, options, message):
    error = await failure(read(content, **options))
    assert error.code == "sdk:invalid_parameter"
    assert message in error.message
