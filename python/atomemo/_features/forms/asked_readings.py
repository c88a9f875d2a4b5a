"""`FromFile(ask=True)`: fields beside an upload, in which its sender says how to read it."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from ..._base.errors import DefinitionError, Problem
from ..._tables.settling import ASKED, OPTIONS, SentTable, choices_in

_MARK = "x-atomemo-settles"
_HINTS = {
    "sheet": "Optional. The name of the workbook's sheet that holds the table.",
    "header": "Optional. The row that has the columns' names, counted from 1, or 0 if there is none.",
}


class AskedField(NamedTuple):
    key: str
    upload: str
    """The key of the parameter whose reading it settles."""
    option: str


def with_asked_fields(properties: Mapping[str, Any], uploads: list[str]) -> dict[str, Any]:
    """Returns the properties of a form, with the fields that follow each of `uploads`."""
    whole = {}
    for key, schema in properties.items():
        whole[key] = schema
        for option, label in ASKED.items() if key in uploads else ():
            own_key = f"{key}_{option}"
            if own_key in properties:
                raise DefinitionError(f"parameter {own_key}: ask=True on {key} adds a field of this name; rename it")
            display = {
                name: rule for name, rule in schema.get("x-atomemo-form", {}).items() if name in ("show", "hide")
            }
            whole[own_key] = OPTIONS[option].schema | {
                "title": label,
                "description": _HINTS[option],
                "x-atomemo-form": display,
                _MARK: [key, option],
            }
    return whole


def asked_fields_of(form_schema: Mapping[str, Any]) -> list[AskedField]:
    properties = (form_schema.get("properties") or {}).items()
    return [AskedField(key, *each[_MARK]) for key, each in properties if isinstance(each, Mapping) and _MARK in each]


def settle_by_fields(fields: list[AskedField], values: dict[str, Any], problems: list[Problem]) -> None:
    """Moves each field's value to the files of its upload."""
    for field in fields:
        try:
            choices = choices_in({field.option: values.pop(field.key, None)})
        except ValueError as error:
            problems.append(Problem(field.key, str(error)))
            continue
        sent = values.get(field.upload)
        for file in sent if isinstance(sent, list) else [sent]:
            if isinstance(file, SentTable):
                file.choices = {**choices, **file.choices}
