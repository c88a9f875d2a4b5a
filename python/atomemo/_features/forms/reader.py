"""Reading a call's values by a form, with the Hub's tagged values turned into what they stand for."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from ... import _core
from ..._base.errors import DefinitionError, Problem, invalid_parameters
from ..._tables.pending import GivenTable
from ..._values.file import File
from ..._values.store import FileStore
from ..feature import Lowered
from .asked_readings import asked_fields_of, settle_by_fields
from .file_places import FileFinder, is_list_of_one_link
from .picked import PICKER_TYPES, unpick_members
from .properties import Property, has_secret, has_type, secrets_in
from .schema_walk import rewritten


class Reader:
    def __init__(self, form: Lowered, scalars: Sequence[str] | None = None) -> None:
        """Compiles the form. `scalars` is as for the core's `CompiledSchema`."""
        schema, properties, self.marked = form
        self.schema = schema
        self.properties = dict(zip(_keys_of(schema, properties), properties, strict=True))
        # A credential may arrive under its name, with no id in the parameters; it is looked for later.
        selectors = {key for key, item in self.properties.items() if item["type"] == "credential_id"}
        required = [key for key in schema.get("required") or () if key not in selectors]
        checked = schema if scalars is not None else rewritten(schema, _taking_addresses)
        try:
            self.form = _core.CompiledSchema({**checked, "required": required}, scalars, self.marked)
        except ValueError as error:
            raise DefinitionError(str(error)) from None
        self.has_secrets = any(map(has_secret, properties))
        self.declares_files = b'"file_ref"' in _core.encode(schema).json
        self.keys_with_tables = _keys_with_tables(schema) if scalars is not None else []
        self._asked = asked_fields_of(schema)
        self._pickers = {key: item for key, item in self.properties.items() if has_type(item, PICKER_TYPES)}
        self.only_decodes = not (self.declares_files or self.keys_with_tables or self._pickers)
        """Whether `read` adds nothing to the core's decoding, for a call that mentions no file."""

    def read(
        self,
        call: _core.Call,
        store: FileStore,
        problems: list[Problem],
        files: list[File],
        member: str = "parameters",
        is_partial: bool = False,
        tables: list[GivenTable] | None = None,
    ) -> dict[str, Any]:
        """Returns the values that could be read. What is wrong is added to `problems`, and each file to `files`.

        A file or a link that stands for rows is added to `tables`. The Hub's form has only rows there.
        """
        try:
            values = call.read(self.form, member, is_partial)
        except _core.InvalidParameters as error:
            if error.values is None:
                raise invalid_parameters(error.problems) from None
            values = error.values
            problems += map(Problem._make, error.problems)
        has_references = call.mentions("file_ref")
        if not self.keys_with_tables or call.is_from_hub:
            tables = None
        follows_schema = self.declares_files or (
            tables is not None and (has_references or self._may_have_files_for_rows(values))
        )
        if has_references or follows_schema:
            schemas = [self.schema] if follows_schema else []
            finder = FileFinder(self.schema, store, problems, files, call.is_from_hub, tables)
            finder.revive(values, schemas, "", everywhere=has_references)
            settle_by_fields(self._asked, values, problems)
        if self._pickers:
            unpick_members(self._pickers, values, "", problems)
        return values

    def _may_have_files_for_rows(self, values: dict[str, Any]) -> bool:
        """Tells whether a table parameter got anything but rows. Most calls have rows, and are spared the walk."""
        given = (values.get(key) for key in self.keys_with_tables)
        return any(is_list_of_one_link(each) if type(each) is _core.ColumnTable else each is not None for each in given)

    @property
    def untyped_tables(self) -> list[str]:
        """Lists the form's names of the parameters that have a table without `Rows`."""
        schemas = self.schema.get("properties") or {}
        return [item["name"] for key, item in self.properties.items() if _has_untyped_table(schemas.get(key))]

    def secrets_in(self, parameters: object) -> Iterator[str]:
        """Yields the values, as they arrived, of the properties that the form hides."""
        if isinstance(parameters, dict):
            for key, item in self.properties.items():
                yield from secrets_in(item, parameters.get(item["name"], parameters.get(key)))


def _keys_of(schema: Mapping[str, Any], properties: Sequence[Property]) -> list[str]:
    keys = list(schema.get("properties") or ())
    keys_by_form_name = dict(zip(_core.form_names(keys), keys, strict=True))
    return [keys_by_form_name.get(item["name"]) or str(item["name"]) for item in properties]


def _taking_addresses(schema: dict[str, Any]) -> dict[str, Any]:
    """Lets a file's schema take an address too. The door's store then decides."""
    return schema | {"type": ["object", "string"]} if schema.get("x-atomemo-type") == "file_ref" else schema


def _has_untyped_table(schema: object) -> bool:
    """Tells whether a schema has a table without `Rows` at any depth, which its JSON shows without a walk."""
    text = _core.encode(schema).json
    return b'"x-atomemo-type":"table"' in text and b"x-atomemo-columns" not in text


def _keys_with_tables(schema: Mapping[str, Any]) -> list[str]:
    """Lists the parameters that may have a table somewhere in them."""
    mark = b'"x-atomemo-type":"table"'
    is_in_a_model = mark in _core.encode(schema.get("$defs")).json
    texts = {key: _core.encode(each).json for key, each in (schema.get("properties") or {}).items()}
    return [key for key, text in texts.items() if mark in text or (is_in_a_model and b'"$ref"' in text)]
