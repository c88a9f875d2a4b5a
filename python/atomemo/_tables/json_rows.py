"""JSON and JSON Lines."""

import json
from typing import Any

from .. import _core
from .._values.arrays import Cells
from .dates import as_dates
from .options import FromFile, UnreadableTable

_FORM = _core.Form({"properties": {"rows": {"x-atomemo-type": "table"}}}, [])
_SHAPES = 'It must be a list of row objects, such as [{"name": "a"}], or one object on each line.'


def read_json(text: str, options: FromFile) -> tuple[int, dict[str, Cells]]:
    try:
        rows = _core.encode(_rows_in(_parsed(text)), None, "rows").json.decode()
        table = _FORM.read(f'{{"rows":{rows}}}')["rows"]
    except _core.InvalidParameters as error:
        raise UnreadableTable(error.problems[0][1]) from None
    except (RecursionError, ValueError) as error:
        raise UnreadableTable(f"cannot be read: {error}") from None
    if isinstance(table, _core.NotRows):
        raise UnreadableTable(f"has an item that is not an object, at index {table.index}. {_SHAPES}")
    return table.height, {n: _with_dates(c, options) for n, c in zip(table.names, table.columns, strict=True)}


def _parsed(text: str) -> Any:
    """Python's parser, since files that pandas and Python wrote hold NaN."""
    try:
        return json.loads(text)
    except json.JSONDecodeError as error:
        if error.msg != "Extra data":
            raise UnreadableTable(
                f"is not valid JSON at line {error.lineno}, column {error.colno}: {error.msg}"
            ) from None
    rows = []
    for number, line in enumerate(text.replace("\r\n", "\n").replace("\r", "\n").split("\n"), 1):
        try:
            rows += [json.loads(line)] if line.strip() else []
        except json.JSONDecodeError as error:
            raise UnreadableTable(f"is not valid JSON Lines at line {number}: {error.msg}") from None
    return rows


def _rows_in(value: Any) -> list[Any]:
    if isinstance(value, list):
        return value
    members = list(value.values())
    if isinstance(value.get("columns"), list) and isinstance(value.get("data"), list):  # pandas' "split".
        return [dict(zip(value["columns"], row, strict=True)) for row in value["data"]]
    lists = [key for key, item in value.items() if isinstance(item, list) and item and isinstance(item[0], dict)]
    if len(lists) > 1:
        raise UnreadableTable(f"holds several tables: {', '.join(lists)}. {_SHAPES}")
    if lists:
        return list(value[lists[0]])
    if members and all(isinstance(item, list) and len(item) == len(members[0]) for item in members):
        return [dict(zip(value, row, strict=True)) for row in zip(*members, strict=True)]
    if members and all(isinstance(item, dict) for item in members):
        if all(key.isdigit() for key in value):  # pandas' "index".
            return members
        if not all(key.isdigit() for item in members for key in item):
            raise UnreadableTable(f"is an object of objects, whose keys may be rows or columns. {_SHAPES}")
        labels = dict.fromkeys(key for item in members for key in item)  # pandas' default, "columns".
        return [{name: column.get(label) for name, column in value.items()} for label in labels]
    return [value] if value else []


def _with_dates(cells: Cells, options: FromFile) -> Cells:
    if isinstance(cells, list) or cells.dtype != "str":
        return cells
    texts = cells.texts()
    return as_dates(texts, {text.strip() for text in texts if text}, options.dayfirst) or cells
