"""`Rows`: a table whose columns have the types of a model's fields."""

import contextlib
from collections.abc import Iterable, Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any

from .. import _core
from .._base.errors import BadParts, DefinitionError, Problem, did_you_mean
from .._values.arrays import Cells
from .._values.results import convert
from .._values.rows import as_rows, build_table, table_library
from .cell_faults import UnfitTable, finished

if TYPE_CHECKING:
    from .fields import RowField, RowModel

# The reader would drop a code's zeros, round a decimal, and move a time with an offset to UTC.
_READ_AS_TEXT = ("text", "decimal", "date", "datetime")


class Rows:
    """Gives a table's columns the types of a model's fields: `Annotated[pd.DataFrame, Rows(Sale)]`.

    On a parameter it converts and checks the rows or the file that arrives. On a result it checks and describes it.

    Args:
        model: A pydantic model, a dataclass or a `TypedDict` that describes one row.
    """

    __module__ = "atomemo"

    def __init__(self, model: type) -> None:
        if not isinstance(model, type):
            raise DefinitionError("Rows takes a pydantic model, a dataclass or a TypedDict, as in Rows(Sale)")
        self.model = model

    def __repr__(self) -> str:
        return f"Rows({self.model.__name__})"

    def __get_pydantic_core_schema__(self, source: Any, handler: object) -> Any:
        from pydantic_core import core_schema

        library = table_library(source)
        if library is None:
            raise DefinitionError("Rows marks a pd.DataFrame, pl.DataFrame or pa.Table")
        typer = Typer(self)

        def to_table(value: object) -> object:
            return build_table(library, typer.apply(as_rows(value, convert)))

        return core_schema.no_info_plain_validator_function(to_table)

    def __get_pydantic_json_schema__(self, schema: object, handler: object) -> dict[str, Any]:
        from .row_schema import row_schema_text

        return {"type": "array", "x-atomemo-type": "table", "x-atomemo-row": row_schema_text(self.model)}


class Typer:
    """Applies one `Rows`."""

    def __init__(self, rows: Rows) -> None:
        from .fields import row_model

        self._model: RowModel = row_model(rows.model)
        self.fields = self._model.fields

    @cached_property
    def text_columns(self) -> list[str]:
        """The columns whose cells a file's reader must leave as they are written."""
        kept = [each for each in self.fields if each.spec is None or each.spec["kind"] in _READ_AS_TEXT]
        return [_core.loosely(spelling) for each in kept if each.hint is not Any for spelling in each.spellings]

    def knows_any(self, names: Iterable[object]) -> bool:
        """Whether one of these columns belongs to a field."""
        spellings = {_core.loosely(spelling) for field in self.fields for spelling in field.spellings}
        return any(_core.loosely(str(name)) in spellings for name in names)

    def apply(
        self, rows: _core.ColumnTable, spelling: Mapping[str, object] | None = None, *, is_lax: bool = False
    ) -> _core.ColumnTable:
        """Converts and checks the rows. Raises `BadParts`.

        `spelling` has what is known of how the rows' file writes numbers and dates.
        `is_lax` is for cells whose types a file's format or a table library chose, so that no field is strict.
        """
        others: dict[str, Cells] = dict(zip(map(str, rows.names), rows.columns, strict=True))
        given = self._take_columns(others, rows.height)
        settings = dict(spelling or {})
        if is_lax:
            settings["is_strict"] = False
        if self._model.validator is None:
            columns = _typed(self.fields, given, rows.height, settings)
            untyped = [field for field in self.fields if field.spec is None]
            columns |= {each.name: given.get(each.name, [each.default] * rows.height) for each in untyped}
        else:
            columns = self._validated(given, rows.height, settings)
        columns = {field.name: columns[field.name] for field in self.fields} | others
        return _core.ColumnTable(list(columns), list(columns.values()), rows.height)

    def _take_columns(self, columns: dict[str, Cells], height: int) -> dict[str, Cells]:
        """Moves those of the fields out of `columns`. An exact name wins over a loose one."""
        taken = {}
        for is_exact in (True, False):
            for field in self.fields:
                if field.name not in taken and (found := _matches(field, columns, is_exact)):
                    if len(found) > 1 and not is_exact:
                        raise UnfitTable(
                            [Problem("", f'has both "{found[0]}" and "{found[1]}" for {field.name}; drop one')]
                        )
                    taken[field.name] = columns.pop(found[0])
        missing = [field for field in self.fields if field.name not in taken and field.is_required and height]
        problems = [Problem("", f'has no column "{each.name}".{did_you_mean(each.name, columns)}') for each in missing]
        for name in columns if self._model.forbids_others else ():
            nearest = did_you_mean(name, [field.name for field in self.fields])
            problems.append(Problem("", f'has the column "{name}", which is not allowed.{nearest}'))
        if problems:
            raise UnfitTable(problems)
        return taken

    def _validated(self, given: Mapping[str, Cells], height: int, settings: Mapping[str, object]) -> dict[str, Cells]:
        """Has pydantic check each row, after the core has converted the numbers and dates that people wrote."""
        from .row_by_row import validated

        is_lax = settings.get("is_strict") is False
        convertible = [field for field in self.fields if field.name in given and not field.has_early_validator]
        try:
            typed = _typed(convertible, given, height, settings)
        except UnfitTable as unfit:
            if not self._model.prepares_cells:
                raise
            with contextlib.suppress(BadParts):
                return validated(self._model, given, {}, height, is_lax=is_lax)
            raise unfit from None
        return validated(self._model, given, typed, height, is_lax=is_lax)


def _typed(
    fields: "list[RowField]", given: Mapping[str, Cells], height: int, settings: Mapping[str, object]
) -> dict[str, Cells]:
    """The columns of those `fields` that the core has a type for."""
    typers = {}
    for field in fields:
        if field.spec is None:
            continue
        spec = {**field.spec, **settings}
        if field.needs_pydantic:  # It has yet to see the cells, and to fill their gaps.
            spec |= {"decimal_places": None, "is_nullable": spec["is_nullable"] or not field.is_required}
        cells = given.get(field.name, height)
        typers[field.name] = _core.ColumnTyper(spec, height)
        typers[field.name].add(_core.encode(cells, convert) if isinstance(cells, list) else cells)
    return finished(typers)


def _matches(field: "RowField", columns: Mapping[str, Cells], is_exact: bool) -> list[str]:
    if is_exact:
        return [spelling for spelling in field.spellings if spelling in columns]
    wanted = set(map(_core.loosely, field.spellings))
    return [name for name in columns if _core.loosely(name) in wanted]
