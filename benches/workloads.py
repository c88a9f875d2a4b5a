"""The calls that are measured."""

from dataclasses import replace

from .measure import Load
from .plugins.samples import sales_columns

ECHO = Load(
    "ours", "echo_text", [{"text": "hello world", "count": 3}], lambda data: data == {"text": "hello world", "count": 4}
)
BASKET = {"buyer": "Ada", "items": [{"code": code, "amount": 2, "price": 4.5} for code in "abc"]}


def table_out(height: int) -> Load:
    return Load("ours", "table_out", [{"height": height}], lambda rows: rows[-1]["id"] == height - 1)


def table_in(height: int) -> Load:
    columns = sales_columns(height)
    rows = [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]
    return Load(
        "ours",
        "table_in",
        [{"rows": rows}],
        lambda units: units == sum(columns["units"]),
        environment={"WITH_PANDAS": "1"},
    )


WORKLOADS = {
    "echo, 1 in flight": ECHO,
    "echo, 256 in flight": replace(ECHO, in_flight=256),
    "echo that awaits, 256 in flight": replace(ECHO, tool="await_text", in_flight=256),
    "`def` echo, 1 in flight": replace(ECHO, tool="thread_text"),
    "`def` echo, 256 in flight": replace(ECHO, tool="thread_text", in_flight=256),
    "typed tool, 256 in flight": Load(
        "ours",
        "price_basket",
        [{"basket": BASKET, "store": "store-1"}],
        lambda price: price["total"] == 27,
        in_flight=256,
        credentials={"store-1": {"key": "the-key", "currency": "EUR"}},
        environment={"WITH_MODELS": "1"},
    ),
    "10,000 rows out": table_out(10_000),
    "10,000 rows in": table_in(10_000),
    "256 × 384 floats out": Load("ours", "vectors_out", [{}], lambda vectors: len(vectors[255]) == 384),
}
