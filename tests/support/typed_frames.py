"""Tables with every type of column, for pandas, polars and Arrow, and the comparison of two of them."""

import datetime
import decimal
import math

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
from hypothesis import strategies as st

_TEXTS = st.text(max_size=20) | st.just("007")
_MOMENTS = st.datetimes(datetime.datetime(1975, 1, 1), datetime.datetime(2036, 1, 1))
_WHOLE_MOMENTS = _MOMENTS.map(lambda moment: moment.replace(microsecond=0))
_ZONED = _MOMENTS.map(lambda moment: moment.replace(tzinfo=datetime.UTC))
_SPANS = st.timedeltas(datetime.timedelta(days=-9999), datetime.timedelta(days=9999))
_PRICES = st.decimals(-9999, 9999, places=2)
_SIZES = ["small", "medium", "large", "unused"]


def _integers(name):
    return st.integers(int(np.iinfo(name).min), int(np.iinfo(name).max))


_INTEGERS = [f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)]

ARROW_TYPES = {
    **{pa.type_for_alias(name): _integers(name) for name in _INTEGERS},
    pa.float32(): st.floats(width=32, allow_nan=False),
    pa.float64(): st.floats(allow_nan=False),
    pa.bool_(): st.booleans(),
    pa.null(): st.none(),
    pa.string(): _TEXTS,
    pa.large_string(): _TEXTS,
    pa.string_view(): _TEXTS,
    pa.binary(): st.binary(max_size=20),
    pa.binary(3): st.binary(min_size=3, max_size=3),
    pa.date32(): st.dates(),
    pa.time64("us"): st.times(),
    pa.timestamp("s"): _WHOLE_MOMENTS,
    pa.timestamp("ns"): _MOMENTS,
    pa.timestamp("us", "Europe/Oslo"): _ZONED,
    pa.timestamp("us", "+05:30"): _ZONED,
    pa.duration("us"): _SPANS,
    pa.decimal128(9, 2): _PRICES,
    pa.decimal256(50, 2): _PRICES,
    pa.dictionary(pa.int8(), pa.string()): st.sampled_from(_SIZES),
    pa.dictionary(pa.int32(), pa.int64()): st.integers(0, 3),
    pa.list_(pa.int64()): st.lists(st.none() | st.integers(0, 9), max_size=3),
    pa.list_(pa.float32(), 2): st.lists(st.floats(-9, 9, width=32), min_size=2, max_size=2),
    pa.large_list(pa.string()): st.lists(_TEXTS, max_size=3),
    pa.struct({"on": pa.date32(), "price": pa.decimal128(9, 2)}): st.fixed_dictionaries(
        {"on": st.dates(), "price": _PRICES}
    ),
    pa.map_(pa.string(), pa.string()): st.dictionaries(_TEXTS, _TEXTS, max_size=2).map(lambda each: list(each.items())),
}

POLARS_TYPES = [
    *((getattr(pl, name.title().replace("Uint", "UInt")), _integers(name)) for name in _INTEGERS),
    (pl.Float32, st.floats(width=32, allow_nan=False)),
    (pl.Float64, st.floats(allow_nan=False)),
    (pl.Boolean, st.booleans()),
    (pl.Null, st.none()),
    (pl.String, _TEXTS),
    (pl.Binary, st.binary(max_size=20)),
    (pl.Date, st.dates()),
    (pl.Time, st.times()),
    (pl.Datetime("ms"), _WHOLE_MOMENTS),
    (pl.Datetime("ns", "Asia/Kolkata"), _ZONED),
    (pl.Duration("us"), _SPANS),
    (pl.Decimal(9, 2), _PRICES),
    (pl.Categorical, st.sampled_from(_SIZES)),
    (pl.Enum(_SIZES), st.sampled_from(_SIZES[:3])),
    (pl.List(pl.String), st.lists(_TEXTS, max_size=3)),
    (pl.Array(pl.Int16, 2), st.lists(st.integers(0, 9), min_size=2, max_size=2)),
    (pl.Struct({"name": pl.String, "n": pl.Int8}), st.fixed_dictionaries({"name": _TEXTS, "n": st.integers(0, 9)})),
]

PANDAS_TYPES_WITHOUT_GAPS = [*((name, _integers(name)) for name in _INTEGERS), ("bool", st.booleans())]
PANDAS_TYPES = [
    *((name.title().replace("Uint", "UInt"), _integers(name)) for name in _INTEGERS),
    ("float32", st.floats(width=32)),
    ("float64", st.floats()),
    ("Float64", st.floats(allow_nan=False)),
    ("boolean", st.booleans()),
    ("str", _TEXTS),
    ("string", _TEXTS),
    ("datetime64[s]", _WHOLE_MOMENTS),
    ("datetime64[ns]", _MOMENTS),
    ("datetime64[us, America/Sao_Paulo]", _ZONED),
    ("timedelta64[us]", _SPANS),
    (pd.CategoricalDtype(_SIZES, ordered=True), st.sampled_from(_SIZES[:3])),
    (pd.CategoricalDtype([3, 1, 2]), st.integers(1, 3)),
    (pd.ArrowDtype(pa.int32()), _integers("int32")),
    *(
        (object, cells)
        for cells in [
            _TEXTS,
            _PRICES,
            _MOMENTS,
            _SPANS,
            st.dates(),
            st.times(),
            st.binary(max_size=20),
            st.lists(st.integers(0, 9), max_size=3),
            st.fixed_dictionaries({"name": _TEXTS, "tags": st.lists(_TEXTS, max_size=2)}),
        ]
    ),
]


def _cells(draw, cells, height, has_gaps=True):
    return draw(st.lists(st.none() | cells if has_gaps else cells, min_size=height, max_size=height))


@st.composite
def arrow_tables(draw):
    height = draw(st.integers(0, 4))
    table = pa.table({str(kind): pa.array(_cells(draw, cells, height), kind) for kind, cells in ARROW_TYPES.items()})
    return pa.concat_tables([table] * draw(st.integers(1, 2))).slice(draw(st.integers(0, min(1, height))))


@st.composite
def polars_tables(draw):
    height = draw(st.integers(0, 4))
    table = pl.DataFrame([pl.Series(str(kind), _cells(draw, cells, height), kind) for kind, cells in POLARS_TYPES])
    return table.slice(draw(st.integers(0, min(1, height))))


@st.composite
def pandas_tables(draw):
    height = draw(st.integers(0, 4))
    columns = [pd.Series(_cells(draw, cells, height, False), dtype=kind) for kind, cells in PANDAS_TYPES_WITHOUT_GAPS]
    columns += [pd.Series(_cells(draw, cells, height), dtype=kind) for kind, cells in PANDAS_TYPES]
    return pd.DataFrame({f"{place} {column.dtype}": column for place, column in enumerate(columns)})


TABLES = {"pandas": pandas_tables(), "polars": polars_tables(), "arrow": arrow_tables()}


def assert_equal(received, sent):
    """In one library the types must be the same too. Between two, the values must."""
    if type(received) is not type(sent):
        assert _values_of(received) == _values_of(sent)
    elif isinstance(sent, pd.DataFrame):
        pd.testing.assert_frame_equal(received, sent, check_exact=True)
    else:
        assert received.schema == sent.schema
        assert _values_of(received) == _values_of(sent)


def _values_of(table):
    if isinstance(table, pd.DataFrame):
        columns = {name: column.astype(object).tolist() for name, column in table.items()}
    else:
        columns = table.to_dict(as_series=False) if isinstance(table, pl.DataFrame) else table.to_pydict()
    return [(name, _comparable(cells)) for name, cells in columns.items()]


def _comparable(value):
    """pandas has several gaps, and holds a date as its midnight."""
    if isinstance(value, list | tuple):
        return [_comparable(item) for item in value]
    if value is pd.NA or value is pd.NaT or (isinstance(value, float) and math.isnan(value)):
        return None
    if isinstance(value, pd.Timestamp):
        value = value.to_pydatetime()
    if isinstance(value, datetime.datetime):
        return value.astimezone(datetime.UTC) if value.tzinfo else value
    if isinstance(value, datetime.date):
        return datetime.datetime.combine(value, datetime.time())
    return ("exact", value) if isinstance(value, decimal.Decimal) else value
