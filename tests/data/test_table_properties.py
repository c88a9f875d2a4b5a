"""Generated tables, saved in each convention, read back as they were."""

import contextlib
import csv
import io

from hypothesis import given, settings
from hypothesis import strategies as st
from support.values import as_json

from atomemo import FromFile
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
