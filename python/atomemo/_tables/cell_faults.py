"""Typing columns in the core, and the refusal that lists their bad cells."""

from collections.abc import Callable, Mapping, Sequence

from .. import _core
from .._base.errors import BadParts, Problem
from .._values.arrays import Cells
from .options import Remedy

MAX_LISTED_CELLS = 20
_PURPOSES = {"dayfirst": "say whether the day comes first", "decimal": "name the decimal mark"}


class UnfitTable(BadParts):
    """A table that does not fit its model. If it was read from a file, the `remedies` might mend that."""

    def __init__(self, problems: list[Problem], count: int = 0, remedies: Sequence[Remedy] = ()) -> None:
        super().__init__(problems[:MAX_LISTED_CELLS], count or len(problems))
        self.remedies = remedies
        self.advice_at: Callable[[str], str] | None = None
        """Words the remedies for whoever sent the file, given the parameter's path."""

    def problems_at(self, root: str) -> list[Problem]:
        advice = self.advice_at(root) if self.advice_at else ""
        return super().problems_at(root) + ([Problem(root, advice)] if advice else [])


def finished(typers: Mapping[str, _core.ColumnTyper]) -> dict[str, Cells]:
    """Returns each typer's column. Raises `UnfitTable`, with the first bad cells of them all."""
    columns: dict[str, Cells] = {}
    faults = []
    count = 0
    options = set()
    for name, typer in typers.items():
        result = typer.finish()
        if "column" in result:
            columns[name] = result["column"]
            continue
        faults += [(row, name, problem) for row, problem in result["faults"]]
        count += result["fault_count"]
        options.add(result["settled_by"])
    if faults:
        faults.sort(key=lambda fault: fault[0])
        problems = [Problem(f"[{row}].{name}", problem) for row, name, problem in faults]
        raise UnfitTable(problems, count, [Remedy(*each) for each in _PURPOSES.items() if each[0] in options])
    return columns
