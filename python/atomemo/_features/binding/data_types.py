"""The types of data science, which pydantic does not know, as parameters."""

import datetime
import sys
import typing
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

from ..._base.errors import BadParts, DefinitionError, Problem, describe
from ..._tables.options import FromFile
from ..._tables.pending import PendingImage, PendingTable
from ..._tables.row_schema import row_schema_text
from ..._tables.typed import Rows, Typer
from ..._values.arrays import array_dtype, to_array
from ..._values.file import File
from ..._values.rows import as_rows, build_table, is_class, table_library, to_series, to_table
from ..._values.table_link import TableInAFile
from .saved_marker import Saved, classes_of

_TABLE = {"type": "array", "x-atomemo-type": "table"}
_FILE = {"type": "object", "x-atomemo-type": "file_ref"}


@dataclass(frozen=True, eq=False)
class Conversion:
    """Turns a decoded value into the argument, and has the JSON Schema of that value."""

    convert: Callable[[Any], Any]
    schema: dict[str, Any]

    def __get_pydantic_core_schema__(self, source: object, handler: object) -> Any:
        from pydantic_core import core_schema

        return core_schema.no_info_plain_validator_function(self.convert)

    def __get_pydantic_json_schema__(self, schema: object, handler: object) -> dict[str, Any]:
        return dict(self.schema)


def conversion_for(hint: Any) -> Conversion | None:
    """Finds the conversion of a type that may stand anywhere, in a model too."""
    is_array, dtype = array_dtype(hint)
    if is_array:
        return Conversion(partial(to_array, dtype=dtype), {"x-atomemo-type": "json"})
    if (library := table_library(hint)) is not None:
        return Conversion(partial(_table, library), _TABLE)
    if is_class(hint, "polars", "LazyFrame"):
        return Conversion(lambda value: _table("polars", value).lazy(), _TABLE)
    if is_class(hint, "pandas", "Series"):
        return Conversion(partial(to_series, "pandas"), {"anyOf": [{"type": "array"}, {"type": "object"}]})
    if is_class(hint, "polars", "Series"):
        return Conversion(partial(to_series, "polars"), {"type": "array"})
    if is_class(hint, "pandas", "Timestamp"):
        return Conversion(partial(_as_standard, datetime.datetime, hint), {"type": "string", "format": "date-time"})
    if is_class(hint, "pandas", "Timedelta"):
        return Conversion(partial(_as_standard, datetime.timedelta, hint), {"type": "string", "format": "duration"})
    return None


def is_image(hint: Any) -> bool:
    return is_class(hint, "PIL.Image", "Image")


def image_conversion() -> Conversion:
    return Conversion(lambda value: PendingImage(_file(value, "an image")), _FILE)


def saved_conversion(hint: Any, saved: Saved) -> Conversion:
    from .saved_parameters import PendingSaved, Wanted

    wanted = Wanted(classes_of(hint), saved.shared, saved.max_bytes)
    schema = _FILE | {"x-atomemo-saved": True}
    return Conversion(lambda value: PendingSaved(_file(value, "a saved object"), wanted), schema)


def marked_table(hint: Any, from_file: FromFile | None, rows: Rows | None) -> Conversion | None:
    """Makes the conversion of a table with `FromFile` or `Rows`. Returns `None` if the hint is no table."""
    cls = typing.get_origin(hint) or hint
    bases = getattr(cls, "__mro__", ())
    is_lazy = any(is_class(base, "polars", "LazyFrame") for base in bases)
    library = "polars" if is_lazy else next(filter(None, map(table_library, bases)), None)
    schema_class = next(iter(typing.get_args(hint)), None)  # As in pandera's `DataFrame[Schema]`.
    if library is None:
        return None
    if table_library(hint) is None and not is_lazy and not hasattr(schema_class, "validate"):
        raise DefinitionError(f"a table can be a pd.DataFrame, pl.DataFrame or pa.Table, but not a {cls.__name__}")
    typer = None if rows is None else Typer(rows)

    def finish(table: Any) -> Any:
        table = table if schema_class is None else _validated_by(schema_class, table)
        return table.lazy() if is_lazy else table

    def from_rows(value: object) -> Any:
        assert typer is not None
        if isinstance(value, TableInAFile):
            return finish(value.read(library, typer))
        return finish(build_table(library, typer.apply(as_rows(value))))

    def from_a_file(value: object) -> PendingTable:
        assert from_file is not None
        return PendingTable(
            _file(value, "CSV, TSV, JSON, JSON Lines, Parquet or Excel"), from_file, library, typer, finish
        )

    columns = {}
    if rows is not None and typer is not None:
        columns = {"x-atomemo-columns": _columns_of(typer), "x-atomemo-row": row_schema_text(rows.model)}
    if from_file is None:
        return Conversion(from_rows, _TABLE | columns)
    return Conversion(from_a_file, _FILE | {"x-atomemo-table": True} | columns)


def _table(library: str, value: object) -> Any:
    return value.read(library) if isinstance(value, TableInAFile) else to_table(library, value)


def _columns_of(typer: Typer) -> dict[str, str]:
    kinds = {"integer": "whole number", "float": "number", "flag": "true or false", "datetime": "date and time"}
    columns = {}
    for field in typer.fields:
        spec = field.spec or {"kind": "any value"}
        kind = " or ".join(map(str, spec["choices"])) if "choices" in spec else kinds.get(spec["kind"], spec["kind"])
        columns[field.name] = kind if field.is_required else f"{kind}, optional"
    return columns


def _file(value: object, kinds: str) -> File:
    if not isinstance(value, File):
        raise ValueError(f"expected a file: {kinds}")
    return value


def _validated_by(schema_class: Any, table: Any) -> Any:
    try:
        return schema_class.validate(table)
    except Exception as error:
        if not type(error).__name__.startswith("SchemaError"):
            raise
        raise BadParts([Problem("", describe(error)[:2000])]) from None


def _as_standard(standard: type, wanted: Callable[[Any], Any], value: object) -> Any:
    pydantic = sys.modules["pydantic"]
    try:
        return wanted(pydantic.TypeAdapter(standard).validate_python(value))
    except pydantic.ValidationError as error:
        raise ValueError(error.errors()[0]["msg"]) from None
