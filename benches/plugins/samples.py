"""The work that every contestant does. The tables are made once: serializing them is what is measured."""

from functools import cache


def echo(text: str, count: int) -> dict:
    return {"text": text, "count": count + 1}


def sales_columns(height: int) -> dict[str, list]:
    ids = list(range(height))
    return {
        "id": ids,
        "city": [f"town {each % 100}" for each in ids],
        "price": [each * 0.37 for each in ids],
        "units": [each % 12 for each in ids],
        "paid": [each % 3 > 0 for each in ids],
    }


@cache
def sales(height: int) -> object:
    import pandas

    return pandas.DataFrame(sales_columns(height))


@cache
def vectors() -> object:
    import numpy

    return numpy.random.default_rng(1).normal(size=(256, 384)).astype("float32")
