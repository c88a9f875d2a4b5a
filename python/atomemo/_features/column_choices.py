"""`ColumnOf`: a parameter that names a column of another."""

from collections.abc import Mapping
from typing import Any

from .. import _core
from .._base.errors import Problem, ToolError, did_you_mean, invalid_parameters
from .._tables.options import FromFile
from .._tables.pending import PendingTable
from .._values.file import File
from .context import Context
from .markers import Choice, Page

MAX_LISTED_COLUMNS = 30


def check_columns(tables_by_parameter: Mapping[str, str], arguments: dict[str, Any]) -> None:
    """A name that differs from a column's only in case, spaces, `_` or `-` becomes that column's."""
    problems: list[Problem] = []
    for name, table_name in tables_by_parameter.items():
        chosen = arguments.get(name)
        table = arguments.get(table_name)
        if chosen is None or table is None:
            continue
        known = [str(each) for each in _names_of(table)]
        if isinstance(chosen, str):
            arguments[name] = _column(chosen, known, name, table_name, problems)
        else:
            found = [
                _column(each, known, f"{name}[{index}]", table_name, problems) for index, each in enumerate(chosen)
            ]
            arguments[name] = type(chosen)(found)
    if problems:
        raise invalid_parameters(problems)


def _names_of(table: Any) -> list[Any]:
    if hasattr(type(table), "collect_schema"):
        return list(table.collect_schema())
    if isinstance(table, _core.Rows):
        return table.names
    return list(table.column_names if hasattr(type(table), "column_names") else table.columns)


def _column(name: str, known: list[str], path: str, table_name: str, problems: list[Problem]) -> str:
    loose = [each for each in known if _core.loosely(each) == _core.loosely(name)]
    if name in known or len(loose) == 1:
        return name if name in known else loose[0]
    listed = f" It has: {', '.join(known[:MAX_LISTED_COLUMNS])}." if known else " It is empty."
    problems.append(Problem(path, f'{table_name} has no column "{name}".{did_you_mean(name, known)}{listed}'))
    return name


async def list_columns(key: str, typed_names: list[str], from_file: FromFile | None, context: Context) -> Page:
    """The columns that are known while the form is half filled: the model's, and those of the rows or the file."""
    table = context.parameters.get(key)
    if isinstance(table, File):
        try:
            table = await PendingTable(table, from_file or FromFile(), None).load(key)
        except ToolError:
            if not typed_names:
                raise
    has_names = isinstance(table, _core.Rows) or hasattr(table, "column_names")
    taken = set(map(_core.loosely, typed_names))
    others = [str(name) for name in _names_of(table) if _core.loosely(str(name)) not in taken] if has_names else []
    wanted = str(context.message.get("filter") or "").lower()
    return Page([Choice(name, name) for name in [*typed_names, *others] if wanted in name.lower()])
