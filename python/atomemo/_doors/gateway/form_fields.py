"""How each parameter is read from a form, whose fields are all text. `src/gateway/offer.rs` has the other side."""

from collections.abc import Iterator, Mapping
from typing import Any, Literal, TypedDict

from ..._features.outputs.output_schema import KIND_KEY, Schema
from ..._features.tools import Tool

MAX_DEPTH = 8


class FormField(TypedDict):
    is_text: bool
    is_list: bool
    takes_rows: bool
    is_absent_if_blank: bool
    uploads: Literal["expected", "possible", "never"]


def form_fields(tool: Tool, parameters: Schema) -> dict[str, FormField]:
    """Describe how a form's text is read for each of `parameters`, the tool's input schema."""
    return {key: _field(key, parameters, tool.reader.schema) for key in parameters["properties"]}


def _field(key: str, parameters: Schema, declared: Mapping[str, Any]) -> FormField:
    ways = list(_ways_of(parameters["properties"][key], parameters))
    is_optional = key not in parameters.get("required", ()) or any("null" in _stated_types(way) for way in ways)
    is_list = _types_of(ways) == {"array"}
    if is_list:
        ways = _ways_of_items(ways, parameters)
    is_text = _types_of(ways) == {"string"}
    # The core itself takes a blank for nothing where the type has no such value. It knows no rules of a text.
    refuses_blank = is_list or (is_text and any(way.get("minLength") or "pattern" in way for way in ways))
    own_ways = list(_ways_of(declared["properties"][key], declared))
    kinds = {way.get(KIND_KEY) for way in [*own_ways, *_ways_of_items(own_ways, declared)]}
    is_open = "any" in _types_of([*ways, *_ways_of_items(ways, parameters)])
    return FormField(
        is_text=is_text,
        is_list=is_list,
        takes_rows=any(way.get(KIND_KEY) == "table" for way in own_ways) and len(_types_of(own_ways)) == 1,
        is_absent_if_blank=is_optional and refuses_blank,
        uploads="expected" if kinds & {"file_ref", "table"} else "possible" if is_open else "never",
    )


def _ways_of(schema: Any, root: Mapping[str, Any], depth: int = 0) -> Iterator[Mapping[str, Any]]:
    """Yield a schema's alternatives, with references followed."""
    if not isinstance(schema, Mapping) or depth > MAX_DEPTH:
        yield {}
    elif "$ref" in schema:
        yield from _ways_of(root.get("$defs", {}).get(schema["$ref"].rpartition("/")[2]), root, depth + 1)
    elif members := schema.get("anyOf") or schema.get("oneOf"):
        for member in members:
            yield from _ways_of(member, root, depth + 1)
    else:
        yield schema


def _ways_of_items(ways: list[Mapping[str, Any]], root: Mapping[str, Any]) -> list[Mapping[str, Any]]:
    return [item for way in ways if "array" in _stated_types(way) for item in _ways_of(way.get("items"), root)]


def _stated_types(way: Mapping[str, Any]) -> list[str]:
    stated = way.get("type", "any")
    return [stated] if isinstance(stated, str) else list(stated)


def _types_of(ways: list[Mapping[str, Any]]) -> set[str]:
    """The JSON types that are allowed, null aside. "any" stands for a schema that does not say."""
    return {kind for way in ways for kind in _stated_types(way)} - {"null"}
