"""The slower way to check a table: an object for each row, for rules that only pydantic can apply.

The objects of one piece of the table live at a time. What pydantic makes of them goes straight back into columns.
"""

import array
import contextlib
import datetime
import decimal
import math
import re
from collections.abc import Mapping
from operator import attrgetter
from typing import Any

from pydantic import ValidationError

from .. import _core
from .._base.errors import NOT_IN_JSON, Problem, problems_in
from .._values import models
from .._values.arrays import Cells
from .._values.declared_cells import CellType, DeclaredCells
from .._values.results import convert, plain
from .cell_faults import MAX_LISTED_CELLS, UnfitTable, finished
from .fields import RowField, RowModel

CELLS_IN_A_PIECE = 8192
_WITH_OFFSET = re.compile(r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d(:\d\d(\.\d+)?)?[+-]\d\d:?\d\d")
_KEPT_TYPES = {type(None), str, int, bool, bytes, decimal.Decimal}
_KEPT_TYPES |= {datetime.date, datetime.datetime, datetime.time, datetime.timedelta}
_JSON_LEAVES = ("text", "integer", "float", "flag")


def validated(
    model: RowModel, given: Mapping[str, Cells], typed: Mapping[str, Cells], height: int, *, is_lax: bool
) -> dict[str, Cells]:
    """Returns a column for each field. `typed` has those of `given` that the core has converted."""
    results = {field.name: _results_for(field, height) for field in model.fields}
    problems: list[Problem] = []
    count = 0
    step = max(1, CELLS_IN_A_PIECE // max(1, len(model.fields)))
    for start in range(0, height, step):
        records = _records(model.fields, given, typed, range(start, min(height, start + step)))
        try:
            instances = _instances(model, records, is_lax)
        except ValidationError as error:
            count += error.error_count()
            if len(problems) < MAX_LISTED_CELLS:
                problems += [_moved_down(problem, start) for problem in problems_in(error)]
            continue
        for field in () if problems else model.fields:
            _collect(list(map(attrgetter(field.name), instances)), field, results[field.name])
    if problems:
        raise UnfitTable(problems, count)
    objects = {name: cells for name, cells in results.items() if isinstance(cells, DeclaredCells)}
    return finished({name: each for name, each in results.items() if isinstance(each, _core.ColumnTyper)}) | objects


def _instances(model: RowModel, records: list[dict[str, Any]], is_lax: bool) -> list[Any]:
    assert model.validator is not None
    if not is_lax:
        try:
            return model.validator(records)
        except ValidationError as error:
            if not any(detail["type"] in NOT_IN_JSON for detail in error.errors(include_input=False)):
                raise
    return model.validator(records, strict=False)


def _moved_down(problem: Problem, rows: int) -> Problem:
    """Moves a problem from its place in a piece to that in the table."""
    row, _, rest = problem.path.removeprefix("[").partition("]")
    return problem._replace(path=f"[{int(row) + rows}]{rest}")


def _records(
    fields: list[RowField], given: Mapping[str, Cells], typed: Mapping[str, Cells], rows: range
) -> list[dict[str, Any]]:
    columns = {}
    for field in fields:
        if field.name in given:
            columns[field.key] = _inputs(field, given[field.name], typed.get(field.name), rows)
        elif field.is_null_if_absent:
            columns[field.key] = [None] * len(rows)
    cells_by_row = zip(*columns.values(), strict=True) if columns else [()] * len(rows)
    records = [dict(zip(columns, cells, strict=True)) for cells in cells_by_row]
    for key in [field.key for field in fields if field.has_default_for_gaps and field.key in columns]:
        for record in records if None in columns[key] else ():
            if record[key] is None:
                del record[key]
    return records


def _inputs(field: RowField, given: Cells, typed: Cells | None, rows: range) -> list[Any]:
    if typed is None:
        return _cells_in(given, field, rows)
    cells = _cells_in(typed, field, rows)
    if isinstance(typed, _core.Column) and typed.zone:  # A validator sees each time on its own clock.
        written = _cells_in(given, field, rows)
        pairs = zip(written, cells, strict=True)
        return [own if isinstance(own, str) and _WITH_OFFSET.fullmatch(own) else in_utc for own, in_utc in pairs]
    return cells


def _cells_in(cells: Cells, field: RowField, rows: range) -> list[Any]:
    if isinstance(cells, _core.Column):
        return _core.cells_between(cells, rows.start, rows.stop)
    piece = cells[rows.start : rows.stop]
    is_changed_by_json = field.cell_type is not None and field.cell_type.leaf in ("bytes", "secret")
    return [_as_cell(cell, []) for cell in piece] if is_changed_by_json else list(plain(piece))


def _results_for(field: RowField, height: int) -> _core.ColumnTyper | DeclaredCells:
    """Begins a field's column. Only the type is asked of a validator's result, not the rules for its input."""
    if field.spec is not None:
        keys = field.spec.keys() & {"kind", "has_offset", "is_nullable", "default", "decimal_places"}
        return _core.ColumnTyper({key: field.spec[key] for key in keys}, height)
    if field.cell_type == CellType("text"):
        return _core.ColumnTyper({"kind": "text", "is_nullable": True}, height)
    return DeclaredCells(field.cell_type)


def _collect(values: list[Any], field: RowField, results: _core.ColumnTyper | DeclaredCells) -> None:
    if isinstance(results, _core.ColumnTyper):
        is_float = field.spec is not None and field.spec["kind"] == "float"
        floats = _float_column(values) if is_float else None
        results.add(_core.encode(values, convert) if floats is None else floats)
    elif field.cell_type is not None and field.cell_type.leaf in _JSON_LEAVES:
        results += plain(values)
    else:
        secrets: list[object] = []
        results += [_as_cell(value, secrets) for value in values]
        results.has_secrets |= bool(secrets)


def _float_column(values: list[Any]) -> _core.Column | None:
    """Makes a column without JSON, which has no infinity. `None` if a validator has returned more than numbers."""
    try:
        floats = array.array("d", [math.nan if value is None else value for value in values])
    except (TypeError, OverflowError):
        return None
    return _core.Column.from_buffer("f8", memoryview(floats).cast("B"))


def _as_cell(value: Any, secrets: list[object]) -> Any:
    """The value as JSON has it, but for dates, decimals, bytes and secrets. Each secret is added to `secrets`."""
    if type(value) in _KEPT_TYPES:
        return value
    if hasattr(value, "get_secret_value"):
        secrets.append(value)
        return value
    if models.is_model(type(value)):
        return _as_cell(convert(value), secrets)
    if type(value) in (set, frozenset):
        value = list(value)
        with contextlib.suppress(TypeError):  # A stable order where the members have one.
            value.sort()
    if type(value) in (list, tuple):
        return [_as_cell(item, secrets) for item in value]
    if type(value) is dict and all(type(key) is str for key in value):
        return {key: _as_cell(member, secrets) for key, member in value.items()}
    return plain(value)
