"""`Rows`: a table whose columns have the types of a model's fields."""

from collections.abc import Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any

from .. import _core
from .._base.errors import BadParts, DefinitionError, Problem, did_you_mean, problems_in
from .._values.arrays import Cells
from .._values.results import convert, plain
from .._values.rows import as_rows, build_table, table_library

if TYPE_CHECKING:
    from .fields import RowField, RowModel

MAX_LISTED_CELLS = 20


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
        kept = [each for each in self.fields if each.spec is None or each.spec["kind"] in ("text", "decimal")]
        return [_core.loosely(spelling) for each in kept if each.hint is not Any for spelling in each.spellings]

    def apply(self, rows: _core.Rows, spelling: Mapping[str, object] | None = None) -> _core.Rows:
        """Raises `BadParts`. `spelling` has what is known of how the rows' file writes numbers and dates."""
        others: dict[str, Cells] = dict(zip(map(str, rows.names), rows.columns, strict=True))
        columns = self._take_columns(others, rows.height)
        if not self._model.has_early_validators:
            columns = self._typed(columns, rows.height, spelling or {}, is_final=self._model.validator is None)
        if self._model.validator is not None:
            columns = self._typed(self._validated(columns, rows.height), rows.height, _UNCONSTRAINED, is_final=True)
        columns = {field.name: columns[field.name] for field in self.fields} | others
        return _core.Rows(list(columns), list(columns.values()), rows.height)

    def _take_columns(self, columns: dict[str, Cells], height: int) -> dict[str, Cells]:
        """Moves those of the fields out of `columns`. An exact name wins over a loose one."""
        taken = {}
        for is_exact in (True, False):
            for field in self.fields:
                if field.name not in taken and (found := _matches(field, columns, is_exact)):
                    if len(found) > 1 and not is_exact:
                        raise BadParts(
                            [Problem("", f'has both "{found[0]}" and "{found[1]}" for {field.name}; drop one')]
                        )
                    taken[field.name] = columns.pop(found[0])
        missing = [field for field in self.fields if field.name not in taken and field.is_required and height]
        problems = [Problem("", f'has no column "{each.name}".{did_you_mean(each.name, columns)}') for each in missing]
        for name in columns if self._model.forbids_others else ():
            nearest = did_you_mean(name, [field.name for field in self.fields])
            problems.append(Problem("", f'has the column "{name}", which is not allowed.{nearest}'))
        if problems:
            raise BadParts(problems[:MAX_LISTED_CELLS], len(problems))
        return taken

    def _typed(
        self, columns: Mapping[str, Cells], height: int, settings: Mapping[str, object], *, is_final: bool
    ) -> dict[str, Cells]:
        typed = dict(columns)
        faults = []
        count = 0
        for field in self.fields:
            cells = columns.get(field.name)
            if cells is None and not is_final:
                continue
            if field.spec is None:
                typed[field.name] = [field.default] * height if cells is None else cells
                continue
            source = height if cells is None else _core.encode(cells, convert) if isinstance(cells, list) else cells
            result = _core.type_column(source, {**field.spec, **settings})
            if "column" in result:
                typed[field.name] = result["column"]
            else:
                faults += [(row, field.name, problem) for row, problem in result["faults"]]
                count += result["fault_count"]
        if faults:
            first = sorted(faults, key=lambda fault: fault[0])[:MAX_LISTED_CELLS]
            raise BadParts([Problem(f"[{row}].{name}", problem) for row, name, problem in first], count)
        return typed

    def _validated(self, columns: Mapping[str, Cells], height: int) -> dict[str, Cells]:
        """The slower way: an object for each row, for the model's own validators."""
        from pydantic import ValidationError

        assert self._model.validator is not None
        given = [field for field in self.fields if field.name in columns]
        records = plain(_core.Rows([field.key for field in given], [columns[field.name] for field in given], height))
        for field in self.fields:
            is_nullable = field.spec is not None and field.spec["is_nullable"]
            if is_nullable and field.default is None and not field.needs_pydantic:
                for record in records:
                    record.setdefault(field.key, None)
        try:
            instances = self._model.validator.validate_python(records, strict=False)
        except ValidationError as error:
            raise BadParts(problems_in(error)[:MAX_LISTED_CELLS], error.error_count()) from None
        return {field.name: plain([getattr(each, field.name) for each in instances]) for field in self.fields}


# A validator's own result need not keep the rules for its input.
_UNCONSTRAINED = dict.fromkeys(
    ["ge", "gt", "le", "lt", "multiple_of", "min_length", "max_length", "pattern", "choices"]
)


def _matches(field: "RowField", columns: Mapping[str, Cells], is_exact: bool) -> list[str]:
    if is_exact:
        return [spelling for spelling in field.spellings if spelling in columns]
    wanted = set(map(_core.loosely, field.spellings))
    return [name for name in columns if _core.loosely(name) in wanted]
