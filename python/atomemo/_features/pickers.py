"""The functions behind locators and mappers. They are asked while the form is half filled."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

from .. import _core
from .._base.errors import DefinitionError, Problem, ToolError, did_you_mean
from .._base.functions import name_of
from .._tables.pending import load_pending
from .._values.results import plain
from .binding.hints import NO_DEFAULT
from .binding.signature import CredentialClasses, CredentialParameter, Signature
from .context import Context
from .feature import Invocation, given
from .forms.column_choices import list_columns
from .markers import ColumnOf, Locator, Mapper
from .vendor_warnings import warn_about_mapped_type

LOCATOR = "locator_list"
MAPPER = "resource_mapping"
_BARE: dict[str, dict[str, str]] = {"results": {}, "fields": {"type": "string"}}


class DeclaredPicker:
    def __init__(self, event: str, function: Callable[..., Any]) -> None:
        self.event = event
        self.function = function

    async def invocation(self, call: _core.Call, context: Context) -> Invocation:
        return Invocation(partial(self.function, context), _ANSWERS[self.event])


Pickers = dict[str, dict[str, DeclaredPicker]]
"""A tool's pickers, by event and then by the method's name."""


def picker_named(pickers: Mapping[str, DeclaredPicker], method: object) -> DeclaredPicker | None:
    """Finds a picker by its method's name.

    A name that the Hub refuses is published as a legal one, and answers to both.
    """
    if not isinstance(method, str):
        return None
    by_legal_name = {_legal(name): picker for name, picker in pickers.items()}
    return pickers.get(method) or by_legal_name.get(method)


def _legal(method: str) -> str:
    return _core.form_names([method])[0]


class TypedPicker(DeclaredPicker):
    def __init__(self, marker: Locator | Mapper, tool: Signature, classes: CredentialClasses) -> None:
        assert marker.function is not None
        super().__init__(LOCATOR if isinstance(marker, Locator) else MAPPER, marker.function)
        supplied = ("filter", "pagination_token") if self.event == LOCATOR else ()
        self._signature = Signature(self.function, classes, is_picker=True, supplied=supplied)
        self._tool = tool
        self._selectors = {wanted.key: self._selector(wanted) for wanted in self._signature.credentials}
        self._needed = [name for name in self._signature.keys if name not in self._selectors]
        for name in self._needed:
            if name not in tool.keys:
                problem = f'{name_of(self.function)} takes "{name}", which is not a parameter of the tool.'
                raise DefinitionError(problem + did_you_mean(name, [*tool.keys, *supplied]))

    @property
    def depends_on(self) -> list[str]:
        return [self._selectors.get(name) or self._tool.keys[name] for name in self._signature.keys]

    @property
    def is_searchable(self) -> bool:
        return "filter" in self._signature.supplied

    def _selector(self, wanted: CredentialParameter) -> str:
        name = wanted.credential.name
        keys = [each.key for each in self._tool.credentials if each.credential.name == name]
        if not keys:
            problem = f'{name_of(self.function)} takes the credential "{name}", and the tool does not.'
            raise DefinitionError(f"{problem} Add it to the tool's parameters.")
        return wanted.key if wanted.key in keys else keys[0]

    async def invocation(self, call: _core.Call, context: Context) -> Invocation:
        problems: list[Problem] = []
        arguments = self._form_arguments(context, problems)
        for wanted in self._signature.credentials:
            instance_id = context.parameters.get(self._selectors[wanted.key])
            arguments[wanted.key] = wanted.argument(call, instance_id, problems)
        if problems:
            return Invocation(partial(_constant, self._nothing_yet(problems)), _ANSWERS[self.event])
        for name in self._signature.from_files:
            arguments[name] = await load_pending(arguments[name], name)
        arguments |= dict.fromkeys(self._signature.contexts, context)
        for name, parameter in self._signature.supplied.items():
            value = context.message.get(name)
            if value not in (None, "") or parameter.default is NO_DEFAULT:
                arguments[name] = value or None
        return Invocation(partial(self.function, **arguments), _ANSWERS[self.event])

    def _form_arguments(self, context: Context, problems: list[Problem]) -> dict[str, Any]:
        values = {}
        for name in self._needed:
            value = context.parameters.get(self._tool.keys[name])
            if value is None:
                value = self._tool.defaults.fresh(name)
            takes_none = name in self._signature.nullable and name not in self._signature.defaults.values
            if value is not None or takes_none:
                values[self._signature.keys[name]] = value
        return self._signature.arguments(values, problems)

    def _nothing_yet(self, problems: list[Problem]) -> object:
        if self.event == LOCATOR:
            return {"results": []}
        paths = dict.fromkeys(problem.path for problem in problems)
        return {"fields": [], "empty_fields_notice": f"Fill in {', '.join(paths)} first."}


async def _constant(value: object) -> object:
    return value


def add_pickers(signature: Signature, classes: CredentialClasses) -> Pickers:
    """Turns the marked parameters of the signature's schema into pickers. Returns them by event and method."""
    methods: Pickers = {LOCATOR: {}, MAPPER: {}}
    schemas = signature.schema["properties"]
    for name, marker in signature.pickers.items():
        if isinstance(marker, ColumnOf):
            own = _add_column_picker(name, marker, signature, methods)
        else:
            own = _add_picker(name, marker, signature, classes, methods)
        key = signature.keys[name]
        kind = "resource_mapper" if isinstance(marker, Mapper) else "resource_locator"
        picker = {"x-atomemo-type": kind, "x-atomemo-property": own}
        field = {"type": "array", "items": picker} if name in signature.several else picker
        kept = {word: schemas[key][word] for word in ("title", "description", "x-atomemo-form") if word in schemas[key]}
        inner = next(iter(schemas[key].get("anyOf", ())), schemas[key])
        field = kept | field | {"x-atomemo-plain": inner if name not in signature.several else inner.get("items", {})}
        field["x-atomemo-property"] = schemas[key].get("x-atomemo-property", {}) | field.get("x-atomemo-property", {})
        is_nullable = name in signature.nullable and key in signature.schema["required"]
        schemas[key] = {"anyOf": [field, {"type": "null"}]} if is_nullable else field
    return methods


def _add_picker(
    name: str, marker: Locator | Mapper, signature: Signature, classes: CredentialClasses, methods: Pickers
) -> dict[str, Any]:
    """Adds a marker's function to `methods`, and returns the property's own keys."""
    own: dict[str, Any] = {"modes": []} if isinstance(marker, Locator) else {}
    if marker.function is not None:
        picker = TypedPicker(marker, signature, classes)
        method = name_of(marker.function)
        namesake = picker_named(methods[picker.event], _legal(method))
        if namesake is not None and namesake.function != marker.function:
            method = f"{method}_{name}"
        methods[picker.event][method] = picker
        own |= given(depends_on=[key for key in picker.depends_on if key != signature.keys[name]] or None)
        if isinstance(marker, Mapper):
            own["mapping_method"] = _legal(method)
        else:
            own["modes"].append({"type": "list", "search_list_method": method, "searchable": picker.is_searchable})
    if isinstance(marker, Locator):
        if marker.url_pattern is not None:
            in_javascript = marker.url_pattern.replace("(?P<", "(?<")
            own["modes"].append({"type": "url", "extract_value": {"type": "regex", "regex": in_javascript}})
        own["modes"].append({"type": "id"})
    return own


def _add_column_picker(name: str, marker: ColumnOf, signature: Signature, methods: Pickers) -> dict[str, Any]:
    schemas = signature.schema["properties"]
    tables = []
    for parameter, key in signature.keys.items():
        for member in [schemas[key], *schemas[key].get("anyOf", ())]:
            if member.get("x-atomemo-type") == "table" or "x-atomemo-table" in member:
                tables.append(parameter)
    if marker.table not in tables:
        nearest = did_you_mean(marker.table, tables)
        raise DefinitionError(f'parameter {name}: ColumnOf names "{marker.table}", which is no table here.{nearest}')
    method = f"columns_of_{marker.table}"
    listing = partial(
        list_columns,
        signature.keys[marker.table],
        signature.column_choices[name],
        signature.from_files.get(marker.table),
    )
    methods[LOCATOR][method] = DeclaredPicker(LOCATOR, listing)
    by_name = {"type": "id", "display_name": {"en_US": "By name"}}
    return {"modes": [{"type": "list", "search_list_method": method, "searchable": True}, by_name]}


def _entries(result: Any, key: str, needs: tuple[str, ...], expected: str) -> tuple[list[Any], Mapping[str, Any]]:
    """Returns the entries of a picker's result, and what else the result holds."""
    result = plain(result)
    whole = result if isinstance(result, dict) else {key: result}
    entries = whole.get(key)
    if isinstance(entries, list):  # A bare name stands for itself.
        entries = [dict.fromkeys(needs, each) | _BARE[key] if isinstance(each, str | int) else each for each in entries]
    if not isinstance(entries, list) or not all(
        isinstance(entry, dict) and all(entry.get(need) is not None for need in needs) for entry in entries
    ):
        raise ToolError(f"The picker must return {expected}.", "sdk:invalid_return")
    return [given(**entry) for entry in entries], whole


def _page(result: Any) -> object:
    choices, whole = _entries(result, "results", ("label", "value"), "Page(results=[Choice(label, value), ...])")
    token = whole.get("pagination_token")
    results = [{**choice, "label": str(choice["label"]), "value": str(choice["value"])} for choice in choices]
    return {"results": results, "pagination_token": None if token is None else str(token)}


def _fields(result: Any) -> object:
    fields, whole = _entries(result, "fields", ("id", "type"), "a list of MappedField(id, type)")
    for field in fields:
        field |= given(display_name=_text(field.pop("label", None) or field.get("display_name")))
        if hint := field.pop("hint", None):
            field["ui"] = {**field.get("ui", {}), "hint": _text(hint)}
        warn_about_mapped_type(field["type"])
    return {"fields": fields, **given(empty_fields_notice=_text(whole.get("empty_fields_notice")))}


def _text(text: object) -> object:
    return {"en_US": text} if isinstance(text, str) else text


_ANSWERS: dict[str, Callable[[Any], object]] = {LOCATOR: _page, MAPPER: _fields}
