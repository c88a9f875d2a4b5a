"""Reading a call's values by a form, with the Hub's tagged values turned into what they stand for."""

import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from .. import _core
from .._base.errors import DefinitionError, invalid_parameters
from .._base.secrets import texts_in
from .._transport.hub_calls import Hub
from .._values.file import File, revive_files

Property = Mapping[str, Any]
_PICKERS = ("resource_locator", "resource_mapper")


class Reading(NamedTuple):
    values: dict[str, Any]
    problems: list[tuple[str, str]]
    files: list[File]


class Reader:
    def __init__(
        self,
        schema: Mapping[str, Any],
        properties: Sequence[Property],
        scalars: Sequence[str] | None = None,
    ) -> None:
        """`properties` are the Hub's form of `schema`, in the same order. `scalars` is as for the core's `Form`."""
        # A credential may arrive under its name, with no id in the parameters; it is looked for later.
        keys = _keys_of(schema, properties)
        selectors = {key for key, item in zip(keys, properties, strict=True) if item["type"] == "credential_id"}
        required = [key for key in schema.get("required") or () if key not in selectors]
        try:
            self.form = _core.Form({**schema, "required": required}, scalars)
        except ValueError as error:
            raise DefinitionError(str(error)) from None
        self.properties = dict(zip(keys, properties, strict=True))
        self.has_secrets = any(_is_secret(item) or _has_type(item, ("encrypted_string",)) for item in properties)
        self._picked = {key: item for key, item in self.properties.items() if _has_type(item, _PICKERS)}

    def read(self, call: _core.Call, hub: Hub, member: str | None = None, *, partial: bool = False) -> Reading:
        reading = self._decoded(lambda: call.read(self.form, member, partial))
        if call.mentions("file_ref"):
            revive_files(reading.values, hub, "", reading.files, reading.problems)
        _unpick_members(self._picked, reading.values, "", reading.problems)
        return reading

    def read_values(self, values: Mapping[str, Any]) -> Reading:
        return self._decoded(lambda: self.form.read(_core.encode(values).json.decode()))

    @staticmethod
    def _decoded(decode: Any) -> Reading:
        try:
            return Reading(decode(), [], [])
        except _core.InvalidParameters as error:
            problems, values = error.args
            if values is None:
                raise invalid_parameters(problems) from None
            return Reading(values, problems, [])

    def secrets_in(self, parameters: object) -> Iterator[str]:
        """The values, as they arrived, of the properties that the form hides."""
        if isinstance(parameters, dict):
            for key, item in self.properties.items():
                yield from _secrets(item, parameters.get(item["name"], parameters.get(key)))


def _keys_of(schema: Mapping[str, Any], properties: Sequence[Property]) -> list[str]:
    keys = list(schema.get("properties") or ())
    sources = dict(zip(_core.form_names(keys), keys, strict=True))
    return [sources.get(item["name"]) or str(item["name"]) for item in properties]


def _children(item: Property) -> list[Property]:
    members = [item.get("items"), item.get("additional_properties")]
    return [*(item.get("properties") or ()), *(item.get("any_of") or ()), *filter(None, members)]


def _has_type(item: Property, types: Sequence[str]) -> bool:
    return item["type"] in types or any(_has_type(child, types) for child in _children(item))


def _is_secret(item: Property) -> bool:
    return item["type"] == "encrypted_string" or bool((item.get("ui") or {}).get("sensitive"))


def _secrets(item: Property, value: object) -> Iterator[str]:
    if _is_secret(item):
        yield from texts_in(value)
    elif not _has_type(item, ("encrypted_string",)):
        return
    elif isinstance(value, dict) and item.get("properties"):
        for child in item["properties"]:
            yield from _secrets(child, value.get(child["name"]))
    elif isinstance(value, str) and value.lstrip().startswith(("{", "[")):
        try:
            yield from _secrets(item, _core.decode(value))
        except ValueError:
            yield value
    else:
        yield from texts_in(value)


def _unpick_members(
    properties: Mapping[str, Property], values: dict[str, Any], path: str, problems: list[tuple[str, str]]
) -> None:
    for key, item in properties.items():
        if values.get(key) is None:
            continue
        try:
            values[key] = _unpicked(item, values[key], f"{path}{key}", problems)
        except ValueError as error:
            problems.append((f"{path}{key}", str(error)))
            del values[key]
            continue
        if values[key] is None and item.get("required") and not item.get("display"):
            problems.append((f"{path}{key}", "is required"))


def _unpicked(item: Property, value: Any, path: str, problems: list[tuple[str, str]]) -> Any:
    """An expression may give a picker its bare value in place of the tagged one."""
    is_tagged = isinstance(value, dict) and value.get("__type__") == item["type"]
    if item["type"] == "resource_locator":
        is_tagged = is_tagged or (isinstance(value, dict) and "mode_name" in value)
        return _located_id(item, value.get("value"), value.get("mode_name")) if is_tagged else _located_id(item, value)
    if item["type"] == "resource_mapper":
        return _mapped_fields(value.get("value") if is_tagged else value)
    if item["type"] == "array" and isinstance(value, list):
        return [_unpicked(item["items"], each, f"{path}[{index}]", problems) for index, each in enumerate(value)]
    if isinstance(value, dict):
        variants = item.get("any_of") or [item]
        named = {child["name"]: child for variant in variants for child in variant.get("properties") or ()}
        _unpick_members(
            {key: child for key, child in named.items() if _has_type(child, _PICKERS)}, value, f"{path}.", problems
        )
    return value


def _located_id(item: Property, value: object, mode: str | None = None) -> str | None:
    if value is None or value == "":
        return None
    if not isinstance(value, str | int):
        raise ValueError("expected an id, a URL or a choice from the list")
    text = str(value)
    patterns = [mode["extract_value"]["regex"] for mode in item.get("modes") or () if mode.get("extract_value")]
    if not patterns or not (mode == "url" or (mode is None and "://" in text)):
        return text
    # The Hub's patterns are JavaScript's, which spells a named group without the P.
    match = re.search(re.sub(r"\(\?<(?=\w)", "(?P<", patterns[0]), text[:8192])
    if match is None:
        raise ValueError(f"expected a URL that matches {patterns[0]}")
    return match.group(min(1, match.re.groups))


def _mapped_fields(value: object) -> dict[str, Any]:
    try:
        value = _core.decode(value) if isinstance(value, str) and value.strip() else value or {}
    except ValueError:
        value = None
    if not isinstance(value, dict):
        raise ValueError("expected an object of fields, or its JSON text")
    return value
