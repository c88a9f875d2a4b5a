"""The short ways into a DataFrame and out of a Series agree with pandas' general ones."""

import json
import pickle
from unittest import mock

import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from atomemo import _core
from atomemo._values import frames, pandas_columns
from atomemo._values.results import convert
from atomemo._values.rows import RowsForWorker, as_rows, build_table

TEXT = st.text('ab "é東', max_size=2)
KINDS = [
    st.none(),
    st.booleans(),
    st.integers(-(2**63), 2**63 - 1),
    st.floats(allow_nan=False, allow_infinity=False),
    TEXT,
    TEXT | st.integers() | st.lists(st.integers(0, 9), max_size=2),
]
CELLS = st.sampled_from([*KINDS, *(kind | st.none() for kind in KINDS)])
TABLES = st.dictionaries(TEXT, CELLS, max_size=4).flatmap(lambda row: st.lists(st.fixed_dictionaries(row), max_size=4))
SEEDED = settings(max_examples=100)
HAS_BLOCKS = pytest.mark.skipif(int(pd.__version__.partition(".")[0]) < 3, reason="It needs pandas 3.")


def decoded(rows):
    form = _core.CompiledSchema({"properties": {"rows": {"x-atomemo-type": "table"}}}, [])
    return as_rows(form.read(json.dumps({"rows": rows}))["rows"])


def check_same(frame, expected):
    pd.testing.assert_frame_equal(frame, expected, check_exact=True, check_index_type=True, check_column_type=True)


@HAS_BLOCKS
@pytest.mark.parametrize(
    "option", [("future.infer_string", True), ("future.infer_string", False), ("mode.string_storage", "python")]
)
@pytest.mark.filterwarnings("ignore:.*infer_string")
@given(TABLES)
@SEEDED
def test_a_frame_from_blocks_is_the_constructors(option, rows):
    with pd.option_context(*option):
        frame = build_table("pandas", decoded(rows))
        with mock.patch.object(pandas_columns, "_block_constructor", lambda: None):
            expected = build_table("pandas", decoded(rows))
    check_same(frame, expected)
    if frame.size:
        for each in (frame, expected):
            for place, dtype in enumerate(each.dtypes):
                each.iat[0, place] = None if dtype == "object" else each.iat[-1, place]
            each["added"] = 1
        check_same(frame, expected)


@HAS_BLOCKS
def test_plain_rows_do_not_pass_through_the_constructor():
    rows = decoded([{"city": "Oslo", "units": 1, "price": 2.5, "paid": True}, {"city": None, "units": None}])
    with mock.patch.object(pd.DataFrame, "__init__", side_effect=AssertionError):
        frame = build_table("pandas", rows)
    assert list(map(str, frame.dtypes)) == ["str", "Int64", "float64", "boolean"]


@given(st.lists(TEXT | st.none(), max_size=4), st.sampled_from(["str", "string[pyarrow]"]), st.none() | TEXT)
@SEEDED
def test_a_series_with_text_labels_is_written_as_any_other(labels, dtype, name):
    series = pd.Series(range(len(labels)), pd.Index(labels, dtype=dtype, name=name), dtype=float)
    written = _core.encode(series, convert).json
    with mock.patch.object(frames, "_arrow_texts", lambda *_: None):
        assert written == _core.encode(series, convert).json


@given(TABLES)
@SEEDED
def test_a_table_that_a_worker_builds_is_the_one_that_would_have_been_sent(rows):
    check_same(pickle.loads(pickle.dumps(RowsForWorker(decoded(rows)))), build_table("pandas", decoded(rows)))
