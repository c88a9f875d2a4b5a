"""Turning the `file_ref` values of a call into `File`s."""

import re
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

from ... import _core
from ..._base.errors import Problem
from ..._tables.pending import GivenTable
from ..._tables.settling import SentTable, choices_in, way_of
from ..._values.file import File, file_from
from ..._values.results import plain
from ..._values.store import FileStore
from ..._values.table_link import is_link

Schema = Mapping[str, Any]

_ADDRESS = re.compile(r"\s*(https?:|data:|file:|[/~]|[a-z]:\\)", re.IGNORECASE)
_KEYS_OF_A_FILE = ("url", "__type__", "remote_url", "remoteUrl", "res_key", "resKey")


class FileFinder(NamedTuple):
    """Finds the files of one call.

    Only a file in a place where `root` declares one may be fetched from a caller's URL.
    """

    root: Schema
    store: FileStore
    problems: list[Problem]
    found: list[File]
    is_from_hub: bool
    tables: list[GivenTable] | None = None
    """Gets the files that are given where rows are taken. Without it, such a place takes only rows."""

    def revive(self, value: Any, schemas: list[Schema], path: str, *, everywhere: bool) -> Any:
        """Returns `value` with a `File` for each reference in it.

        `schemas` are those that may apply to `value`. `everywhere` also looks where none does.
        """
        options = [option for schema in schemas for option in self._options(schema, depth=0)]
        is_declared = any(option.get("x-atomemo-type") == "file_ref" for option in options)
        may_be_text = isinstance(value, str) and any(map(_takes_text, options))
        may_be_rows = any("x-atomemo-table" in option for option in options)
        if (may_be_rows or _takes_rows(options)) and not self.is_from_hub:
            value = _without_list_around_link(value)
        given = value
        try:
            if self.tables is not None and not is_declared and not may_be_text and _is_file_for_rows(value, options):
                self.tables.append(table := self._given_table(value, path.lstrip(".")))
                return table
            if is_declared and value is not None and not may_be_text:
                value = self.store.reference_from(value, may_be_rows=may_be_rows)
            if type(value) is dict and value.get("__type__") == "file_ref":
                value = self._file_from(value, is_declared=is_declared)
            if isinstance(value, File) and may_be_rows:
                value = SentTable.of(value, way_of(given, self.is_from_hub), choices_in(given))
            if isinstance(value, File):
                self.found.append(value)
                return value
        except ValueError as error:
            self.problems.append(Problem(path.lstrip("."), str(error)))
            return value
        if not options and not everywhere:
            return value
        if type(value) is dict:
            for key, member in value.items():
                value[key] = self.revive(member, _of_member(options, key), f"{path}.{key}", everywhere=everywhere)
        elif type(value) is list:
            of_items = _of_items(options)
            if not everywhere and all(map(_is_scalar, of_items)):
                return value
            for index, item in enumerate(value):
                if of_items or type(item) in (dict, list):
                    value[index] = self.revive(item, of_items, f"{path}[{index}]", everywhere=everywhere)
        return value

    def _file_from(self, reference: dict[str, Any], *, is_declared: bool) -> File:
        if isinstance(key := reference.get("res_key"), str):
            self.store.check_key(key)
        return file_from(reference, self.store, is_declared=is_declared)

    def _given_table(self, value: Any, path: str) -> GivenTable:
        given = plain(value)[0] if isinstance(value, _core.ColumnTable) else value
        file = self.store.reference_from(given, may_be_rows=False, takes_paths=False)
        if type(file) is dict and file.get("__type__") == "file_ref":
            file = self._file_from(file, is_declared=True)
        if not isinstance(file, File):
            raise ValueError("expected a list of row objects, a link or a file")
        return GivenTable(SentTable.of(file, way_of(given, self.is_from_hub), choices_in(given)), path)

    def _options(self, schema: object, depth: int) -> Iterator[Schema]:
        """Yields the schema, with its references followed and its unions spread."""
        if not isinstance(schema, Mapping) or depth > 16:
            return
        yield schema
        if isinstance(reference := schema.get("$ref"), str):
            target: Any = self.root
            for step in reference.split("/")[1:]:
                target = target.get(step) if isinstance(target, Mapping) else None
            yield from self._options(target, depth + 1)
        for keyword in ("anyOf", "oneOf", "allOf"):
            for member in schema.get(keyword) or ():
                yield from self._options(member, depth + 1)


def _takes_rows(options: list[Schema]) -> bool:
    return any(option.get("x-atomemo-type") == "table" for option in options)


def is_list_of_one_link(rows: _core.ColumnTable) -> bool:
    return rows.height == 1 and is_link(rows.names)


def _without_list_around_link(value: Any) -> Any:
    """Takes a lone link out of its list, which would otherwise pass for a table of one row."""
    if isinstance(value, _core.ColumnTable) and is_list_of_one_link(value):
        return plain(value)[0]
    is_one_object = type(value) is list and len(value) == 1 and type(value[0]) is dict
    return value[0] if is_one_object and is_link(value[0]) else value


def _is_file_for_rows(value: object, options: list[Schema]) -> bool:
    if not _takes_rows(options):
        return False
    if isinstance(value, _core.ColumnTable):  # A form's upload, and a workflow's, come as a list of one file.
        is_tagged = value.height == 1 and "__type__" in value.names
        return is_tagged and plain(value)[0]["__type__"] == "file_ref"
    if isinstance(value, str):
        return _ADDRESS.match(value) is not None
    if type(value) is not dict:
        return False
    if any(option.get("type") == "object" for option in options):  # It is a table only if it says so.
        return value.keys() >= {"url", "row_count"}
    return not value.keys().isdisjoint(_KEYS_OF_A_FILE)


def _is_scalar(schema: Schema) -> bool:
    return schema.get("type") in ("string", "number", "integer", "boolean") and "x-atomemo-type" not in schema


def _of_member(options: list[Schema], key: str) -> list[Schema]:
    schemas = ((option.get("properties") or {}).get(key, option.get("additionalProperties")) for option in options)
    return [schema for schema in schemas if isinstance(schema, Mapping)]


def _of_items(options: list[Schema]) -> list[Schema]:
    schemas = (schema for option in options for schema in [option.get("items"), *option.get("prefixItems", ())])
    return [schema for schema in schemas if isinstance(schema, Mapping)]


def _takes_text(option: Schema) -> bool:
    is_open = not option.keys() & {"type", "anyOf", "oneOf", "allOf", "$ref", "x-atomemo-type"}
    return is_open or option.get("type") == "string" or "enum" in option
