import json
import math

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays
from numpy.typing import NDArray
from support.calls import failure, received, sent
from support.values import as_json, expected_json

NUMBERS = arrays.boolean_dtypes() | arrays.integer_dtypes() | arrays.unsigned_integer_dtypes()
SHAPES = arrays.array_shapes(min_dims=0, max_dims=3, min_side=0, max_side=4)
LAYOUTS = [lambda a: a, np.transpose, np.asfortranarray, np.flip, lambda a: a[::-2] if a.ndim else a]


@pytest.mark.parametrize(
    "dtypes",
    [NUMBERS, arrays.floating_dtypes(sizes=(16, 64)), arrays.unicode_string_dtypes(), arrays.byte_string_dtypes()],
    ids=["whole", "floats", "text", "bytes"],
)
@given(data=st.data(), layout=st.sampled_from(LAYOUTS))
def test_an_array_equals_its_list(dtypes, data, layout):
    array = layout(data.draw(arrays.arrays(dtypes, SHAPES)))
    assert as_json(array) == expected_json(array.tolist())


@given(arrays.arrays("f4", arrays.array_shapes(max_side=12)))
def test_float32_is_in_its_shortest_form(array):
    expected = [float(str(value)) if math.isfinite(value) else None for value in array.ravel()]
    assert np.array(as_json(array), dtype=object).ravel().tolist() == expected


@pytest.mark.parametrize("shape", [(1000,), (40_001,), (1, 40_000), (101, 400)])
def test_a_large_array_is_whole(shape):
    array = np.random.default_rng(0).standard_normal(shape, dtype="f4")
    assert as_json(array) == array.astype(str).astype(float).tolist()


@given(st.lists(st.none() | st.datetimes()), st.sampled_from(["D", "h", "s", "ms", "us"]))
def test_moments_equal_their_python_values(moments, unit):
    array = np.array(moments, dtype="M8[us]").astype(f"M8[{unit}]")
    assert as_json(array) == expected_json(array.tolist())


@given(arrays.arrays("i4", 5), arrays.arrays(bool, 5))
def test_masked_values_are_null(values, mask):
    masked = np.ma.array(values, mask=mask)
    assert as_json(masked) == masked.tolist()


async def test_scalars_keys_and_every_kind_of_gap():
    gaps = [np.datetime64("NaT", "s"), pd.NaT, pd.NA, np.float32("nan"), np.ma.masked]
    result = {np.int64(1): np.float32(0.1), "gaps": gaps, "column": np.array(gaps[:4], dtype=object), "flag": np.True_}
    assert await sent(result) == {"1": 0.1, "gaps": [None] * 5, "column": [None] * 4, "flag": True}


async def test_nanoseconds_are_kept_and_complex_numbers_are_text():
    assert await sent(np.array(["2026-01-02T03:04:05.000000006"], "M8[ns]")) == ["2026-01-02T03:04:05.000000006"]
    assert await sent(np.array([1 + 2j])) == ["1+2j"]


def test_torch_tensors():
    torch = pytest.importorskip("torch", reason="torch is not a dependency")
    tensor = torch.tensor([[0.1, 2], [3, 4]], requires_grad=True)
    assert as_json(
        {"a": (tensor * 1).T, "b": tensor[0, 1].bfloat16(), "c": torch.eye(2, dtype=torch.int8).to_sparse()}
    ) == {
        "a": [[0.1, 3], [2, 4]],
        "b": 2,
        "c": [[1, 0], [0, 1]],
    }


@pytest.mark.parametrize(
    ("hint", "value", "dtype"),
    [
        (np.ndarray, [[1, 2], [3, 4]], "int64"),
        (np.ndarray, [1, 2.5], "float64"),
        (np.ndarray, [2**70, 1], "object"),
        (NDArray[np.float32], [[1, 2.5]], "float32"),
        (NDArray[np.uint8], [255], "uint8"),
    ],
)
async def test_nested_lists_become_an_array(hint, value, dtype):
    for array in (await received(hint, value), await received(hint, json.dumps(value))):
        assert (array.tolist(), array.dtype) == (value, dtype)


@pytest.mark.parametrize(
    ("hint", "value"),
    [(np.ndarray, [[1], [1, 2]]), (np.ndarray, 5), (NDArray[np.uint8], [256]), (NDArray[np.int64], [1.5])],
)
async def test_what_would_change_is_refused(hint, value):
    assert (await failure(received(hint, value))).code == "sdk:invalid_parameter"
