"""A column of Python objects whose type a model declares, so that it has that type when it holds no value too."""

from typing import Any, NamedTuple


class CellType(NamedTuple):
    leaf: str
    """A kind of the core's, or "bytes" or "secret"."""
    depth: int = 0
    """How many lists are around it."""

    def in_polars(self, pl: Any) -> Any:
        dtype = {
            "text": pl.String,
            "integer": pl.Int64,
            "float": pl.Float64,
            "flag": pl.Boolean,
            "decimal": pl.Decimal(38, 0),
            "date": pl.Date,
            "datetime": pl.Datetime("us"),
            "time": pl.Time,
            "duration": pl.Duration("us"),
            "bytes": pl.Binary,
            "secret": pl.Object,
        }[self.leaf]
        for _ in range(0 if self.leaf == "secret" else self.depth):  # polars has no list of objects.
            dtype = pl.List(dtype)
        return dtype

    def in_arrow(self, pa: Any) -> Any:
        dtype = {
            "text": pa.string(),
            "integer": pa.int64(),
            "float": pa.float64(),
            "flag": pa.bool_(),
            "decimal": pa.decimal128(38, 0),
            "date": pa.date32(),
            "datetime": pa.timestamp("us"),
            "time": pa.time64("us"),
            "duration": pa.duration("us"),
            "bytes": pa.binary(),
            "secret": pa.string(),
        }[self.leaf]
        for _ in range(self.depth):
            dtype = pa.list_(dtype)
        return dtype


class DeclaredCells(list[Any]):
    def __init__(self, cell_type: CellType | None) -> None:
        self.cell_type = cell_type
        self.has_secrets = False

    def type_if_blank(self) -> CellType | None:
        """Returns the declared type, unless a value shows the library which type to take."""
        return None if self.cell_type is None or _has_value(self) else self.cell_type


def revealed(cell: Any) -> Any:
    """Returns the cell with each secret's own text, for Arrow, which can hold no object."""
    if isinstance(cell, list):
        return [revealed(item) for item in cell]
    if isinstance(cell, dict):
        return {key: revealed(member) for key, member in cell.items()}
    return cell.get_secret_value() if hasattr(cell, "get_secret_value") else cell


def _has_value(cell: object) -> bool:
    return any(map(_has_value, cell)) if isinstance(cell, list) else cell is not None
