"""`ColumnOf`: a parameter that names a column of another."""

import sys
import typing
from collections.abc import Mapping
from typing import Any, NamedTuple

from ... import _core
from ..._base.errors import Problem, ToolError, did_you_mean, invalid_parameters
from ..._tables.options import FromFile
from ..._tables.pending import PendingTable
from ..._tables.typed import Rows, Typer
from ..._values.file import File
from ..context import Context
from ..markers import Choice, Page

MAX_LISTED_COLUMNS = 30


class ChosenFrom(NamedTuple):
    """The table parameter whose columns another one names."""

    table: str
    fields: Mapping[str, str]
    """The name of each field of its `Rows`, by every loose spelling that the field takes."""

    @classmethod
    def of(cls, table: str, hint: Any) -> "ChosenFrom":
        rows = _rows_in(hint)
        fields = [] if rows is None else Typer(rows).fields
        return cls(table, {_core.loosely(spelling): field.name for field in fields for spelling in field.spellings})


def _rows_in(hint: Any) -> Rows | None:
    return hint if isinstance(hint, Rows) else next(filter(None, map(_rows_in, typing.get_args(hint))), None)


def check_columns(choices: Mapping[str, ChosenFrom], arguments: dict[str, Any]) -> None:
    """Turns each chosen name into its column's, from an alias or a spelling with another case, spaces, `_` or `-`."""
    problems: list[Problem] = []
    for name, source in choices.items():
        chosen = arguments.get(name)
        if chosen is None or arguments.get(source.table) is None:
            continue
        if isinstance(chosen, str):
            arguments[name] = _column(chosen, source, arguments, name, problems)
        else:
            found = [_column(each, source, arguments, f"{name}[{at}]", problems) for at, each in enumerate(chosen)]
            arguments[name] = type(chosen)(found)
    if problems:
        raise invalid_parameters(problems)


def _names_of(table: Any) -> list[Any]:
    if hasattr(type(table), "collect_schema"):
        return list(table.collect_schema())
    if isinstance(table, _core.ColumnTable):
        return table.names
    return list(table.column_names if hasattr(type(table), "column_names") else table.columns)


def _column(name: str, source: ChosenFrom, arguments: dict[str, Any], path: str, problems: list[Problem]) -> str:
    table = arguments[source.table]
    known = [str(each) for each in _names_of(table)]
    if name in known:
        return name
    loose = [each for each in known if _core.loosely(each) == _core.loosely(name)]
    if len(loose) == 1:
        return loose[0]
    if (field := source.fields.get(_core.loosely(name))) is not None:
        return field
    if not loose and _is_empty(table):
        # A list of no rows has lost its columns, and the workflow that found none must still run.
        arguments[source.table] = _with_empty_column(table, name)
        return name
    listed = f" It has: {', '.join(known[:MAX_LISTED_COLUMNS])}." if known else " It is empty."
    problems.append(Problem(path, f'{source.table} has no column "{name}".{did_you_mean(name, known)}{listed}'))
    return name


def _is_empty(table: Any) -> bool:
    return len(table.head(1).collect() if hasattr(type(table), "collect") else table) == 0


def _with_empty_column(table: Any, name: str) -> Any:
    if hasattr(type(table), "collect_schema"):
        return table.with_columns(sys.modules["polars"].Series(name, []))
    if hasattr(type(table), "append_column"):
        return table.append_column(name, sys.modules["pyarrow"].nulls(0))
    return table.assign(**{name: None})


async def list_columns(key: str, source: ChosenFrom, from_file: FromFile | None, context: Context) -> Page:
    """Lists the columns known in a half-filled form: the model's, and those of the rows or the file."""
    typed_names = list(dict.fromkeys(source.fields.values()))
    table = context.parameters.get(key)
    if isinstance(table, File):
        try:
            table = await PendingTable(table, from_file or FromFile(), None).load(key)
        except ToolError:
            if not typed_names:
                raise
    has_names = isinstance(table, _core.ColumnTable) or hasattr(table, "column_names")
    names = map(str, _names_of(table) if has_names else ())
    others = [name for name in names if _core.loosely(name) not in source.fields]
    wanted = str(context.message.get("filter") or "").lower()
    return Page([Choice(name, name) for name in [*typed_names, *others] if wanted in name.lower()])
