import datetime as dt
import zoneinfo

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support.calls import failure, sent
from support.values import as_json, expected_json
from support.versions import is_before

MOMENTS = st.datetimes(dt.datetime(1980, 1, 1), dt.datetime(2035, 1, 1))
ZONED = MOMENTS.map(lambda moment: moment.replace(tzinfo=dt.UTC).astimezone(zoneinfo.ZoneInfo("Europe/Oslo")))
DURATIONS = st.timedeltas(dt.timedelta(-9999), dt.timedelta(9999))
EXACT_SINGLES = st.integers(-4000, 4000).map(lambda eighths: eighths / 8)


def whole(name):
    return st.integers(np.iinfo(name).min, np.iinfo(name).max)


def with_gaps(values):
    return st.lists(st.none() | values, max_size=8)


WHOLE_TYPES = [f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)]
ARROW_TYPES = [
    *((pa.type_for_alias(name), whole(name)) for name in WHOLE_TYPES),
    (pa.null(), st.none()),
    (pa.bool_(), st.booleans()),
    (pa.float32(), EXACT_SINGLES),
    (pa.float64(), st.floats()),
    *((kind, st.text()) for kind in (pa.string(), pa.large_string(), pa.string_view())),
    (pa.dictionary(pa.int32(), pa.string()), st.sampled_from("abc")),
    (pa.binary(), st.binary()),
    (pa.date32(), st.dates()),
    (pa.time64("us"), st.times()),
    (pa.timestamp("us"), MOMENTS),
    (pa.timestamp("ns", "Europe/Oslo"), ZONED),
    (pa.duration("us"), DURATIONS),
    (pa.decimal128(20, 4), st.decimals(-(10**12), 10**12, places=4)),
    (pa.list_(pa.int64()), with_gaps(whole("int64"))),
    (pa.list_(pa.float32()), st.lists(EXACT_SINGLES)),
    (pa.list_(pa.float32(), 2), st.lists(EXACT_SINGLES, min_size=2, max_size=2)),
    (pa.struct({"a": pa.string(), "b": pa.bool_()}), st.fixed_dictionaries({"a": st.text(), "b": st.booleans()})),
]
PANDAS_TYPES = [
    *((name, st.lists(whole(name))) for name in WHOLE_TYPES),
    *((name.title().replace("Ui", "UI"), with_gaps(whole(name))) for name in WHOLE_TYPES),
    ("bool", st.lists(st.booleans())),
    ("boolean", with_gaps(st.booleans())),
    *((name, with_gaps(st.floats())) for name in ("float64", "Float64", "Sparse[float]")),
    *((name, with_gaps(EXACT_SINGLES)) for name in ("float32", "Float32")),
    *((name, with_gaps(st.text())) for name in ("str", "string[python]", "string[pyarrow]", "category")),
    ("category", with_gaps(st.integers(0, 3))),
    *((f"datetime64[{unit}]", with_gaps(MOMENTS)) for unit in ("s", "ms", "us", "ns")),
    ("datetime64[us, Europe/Oslo]", with_gaps(ZONED)),
    ("timedelta64[us]", with_gaps(DURATIONS)),
    ("object", with_gaps(st.integers() | st.text() | st.floats() | st.dates() | st.lists(st.booleans()))),
]


def name_of(value):
    return "" if isinstance(value, st.SearchStrategy) else str(value)


@pytest.mark.parametrize(("kind", "values"), ARROW_TYPES, ids=name_of)
@given(data=st.data(), start=st.integers(0, 3))
def test_arrow_and_what_is_built_on_it_equal_their_python_values(kind, values, data, start):
    chunks = data.draw(st.lists(with_gaps(values), min_size=1, max_size=3))
    table = pa.table({"a": pa.chunked_array([pa.array(chunk, kind) for chunk in chunks])})
    table = table.slice(min(start, len(table)))
    assert as_json(table) == expected_json(table.to_pylist())
    assert as_json(table["a"]) == expected_json(table["a"].to_pylist())
    assert as_json(table.to_pandas(types_mapper=pd.ArrowDtype)) == expected_json(table.to_pylist())
    if pa.types.is_fixed_size_list(kind) and is_before("polars", "2"):  # It cannot import a slice of these.
        table = pa.Table.from_pylist(table.to_pylist(), table.schema)
    frame = pl.from_arrow(table)
    assert as_json(frame) == expected_json(frame.to_dicts())
    assert as_json(frame["a"]) == expected_json(frame["a"].to_list())


@pytest.mark.parametrize(("dtype", "values"), PANDAS_TYPES, ids=name_of)
@given(data=st.data(), step=st.sampled_from([1, -2]))
def test_pandas_equals_its_python_values(dtype, values, data, step):
    series = pd.Series(data.draw(values), dtype=dtype).iloc[::step]
    expected = expected_json(series.tolist())
    assert as_json(series) == expected
    assert as_json(series.to_frame("a")) == [{"a": value} for value in expected]


def test_a_large_table_is_whole_and_in_order():
    frame = pd.DataFrame({"id": range(20_001), "half": np.arange(20_001) / 2})
    assert as_json(frame) == frame.to_dict("records")


SALES = pd.DataFrame({"city": ["Oslo", "Oslo", "Rome"], "year": [1, 2, 1], "units": [3, 4, 5]})


@pytest.mark.parametrize(
    ("result", "expected"),
    [
        (SALES.iloc[2:], [{"city": "Rome", "year": 1, "units": 5}]),
        (SALES.groupby("year")[["units"]].sum(), [{"year": 1, "units": 8}, {"year": 2, "units": 4}]),
        (SALES[["units"]].describe().head(1), [{"index": "count", "units": 3}]),
        (SALES.set_index(["city", "year"]).tail(1), [{"city": "Rome", "year": 1, "units": 5}]),
        (
            SALES.groupby("city").agg({"units": ["min", "max"]}).head(1),
            [{"city": "Oslo", "units_min": 3, "units_max": 4}],
        ),
        (SALES["city"].value_counts(), {"Oslo": 2, "Rome": 1}),
        (SALES.groupby(["city", "year"])["units"].sum(), {"Oslo": {"1": 3, "2": 4}, "Rome": {"1": 5}}),
        (SALES.iloc[0], {"city": "Oslo", "year": 1, "units": 3}),
        (pd.DataFrame([[1, 2]]), [{"0": 1, "1": 2}]),
        (pd.DataFrame(), []),
        (pd.Series(pd.period_range("2026-01", periods=1, freq="M")), ["2026-01"]),
        (pd.cut(pd.Series([1]), [0, 2]), ["(0, 2]"]),
        ({"deep": [pl.LazyFrame({"a": [1]}), pl.Series([2**100], dtype=pl.Int128)]}, {"deep": [[{"a": 1}], [2**100]]}),
    ],
    ids=lambda value: type(value).__name__,
)
async def test_labels_and_shapes(result, expected):
    assert repr(await sent(result)).replace(".0", "") == repr(expected)


@pytest.mark.parametrize(
    ("result", "message"),
    [
        (pd.DataFrame([[1, 2]], columns=["a", "a"]), 'duplicate column "a"'),
        (pd.DataFrame([[1, 2]], columns=[1, "1"]), 'duplicate column "1"'),
        (pa.table([[1], [2]], names=["a", "a"]), 'duplicate column "a"'),
        (pd.DataFrame({"a": [1, object()]}), "result[1].a"),
    ],
    ids=lambda value: type(value).__name__,
)
async def test_nothing_is_lost_in_silence(result, message):
    error = await failure(sent(result))
    assert (error.code, message in error.message) == ("sdk:invalid_return", True)
