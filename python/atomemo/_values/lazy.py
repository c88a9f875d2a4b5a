"""Results that are computed as they are sent. Each is given the limit, so that a huge one is refused early."""

import math
import sys
from collections.abc import Iterator
from typing import Any

from .. import _core

LEAST_BYTES_FOR_A_CELL = 5
LEAST_BYTES_FOR_A_NUMBER = 2
ARROW_BYTES_FOR_A_JSON_BYTE = 8


def from_iterator(items: Iterator[Any]) -> _core.Lazy:
    return _core.Lazy(lambda max_bytes: items)


def from_arrow_stream(table: Any) -> _core.Lazy:
    def read(max_bytes: int) -> _core.ColumnTable:
        # More rows than this cannot fit, so the encoder refuses them.
        return _core.Stream(table).read(max_bytes // 3 + 1, max_bytes * ARROW_BYTES_FOR_A_JSON_BYTE)

    return _core.Lazy(read)


def from_lazy_frame(frame: Any) -> _core.Lazy:
    width = max(1, len(frame.collect_schema()))
    return _core.Lazy(lambda max_bytes: frame.head(max_bytes // (LEAST_BYTES_FOR_A_CELL * width) + 1).collect())


def from_array_like(value: Any) -> _core.Lazy:
    """Makes a dense array, when it is sent, of a sparse matrix or of anything with `__array__`."""

    def densify(max_bytes: int) -> object:
        if math.prod(getattr(value, "shape", ())) * LEAST_BYTES_FOR_A_NUMBER > max_bytes:
            raise OverflowError
        return sys.modules["numpy"].asarray(value.toarray() if hasattr(value, "toarray") else value)

    return _core.Lazy(densify)
