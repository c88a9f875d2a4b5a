"""A schema as agents get it: in the part of JSON Schema that OpenAI, Gemini, Anthropic and VS Code all take.

One schema that a provider dislikes fails its whole request, with every other tool in it. So each schema here has one
`type`, or is an `anyOf` of such schemas; an array has `items`; a choice is among strings; and nothing is a reference.
Whatever else the full schema says goes into the description. A call is still checked against the full schema.
"""

import json
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from ..._features.outputs.output_schema import Schema

MAX_NESTED_REFERENCES = 8
MAX_INLINED_REFERENCES = 200
"""For one tool. Models that hold each other would otherwise multiply without bound."""
AS_WRITTEN = "https://json-schema.org/draft/2020-12/schema"
"""An author who names this dialect gets it listed unchanged, as the protocol's conformance suite demands."""

_KEPT_KEYWORDS = {
    "string": ("minLength", "maxLength"),
    "integer": ("minimum", "maximum"),
    "number": ("minimum", "maximum"),
    "array": ("minItems", "maxItems"),
}
_SENTENCES = {
    "exclusiveMinimum": "Greater than {}.",
    "exclusiveMaximum": "Less than {}.",
    "multipleOf": "A multiple of {}.",
    "minProperties": "It has at least {} keys.",
    "maxProperties": "It has at most {} keys.",
    "examples": "Examples: {}.",
}
_FORMATS = {
    "date": "A date, as in 2026-01-31.",
    "date-time": "A date and time, as in 2026-01-31T09:30:00Z.",
    "time": "A time of day, as in 09:30:00.",
    "duration": "An ISO 8601 duration, as in PT1H30M.",
    "decimal": "A decimal number, as in 19.99.",
}
_OTHER_RULES = (
    *("not", "if", "then", "else", "contains", "minContains", "maxContains"),
    *("propertyNames", "patternProperties", "dependentRequired", "dependentSchemas"),
)
_NO_VALUE: Schema = {"type": "string", "description": "Leave it out."}
_ANY_SCALAR: list[Schema] = [{"type": "string"}, {"type": "number"}, {"type": "boolean"}]
_ANY_ITEM: Schema = {"anyOf": [*_ANY_SCALAR, {"type": "object"}, {"type": "array", "items": {"anyOf": _ANY_SCALAR}}]}
_ANY_VALUE: Schema = {"anyOf": [*_ANY_SCALAR, {"type": "object"}, {"type": "array", "items": _ANY_ITEM}]}


def agent_schema(parameters: Schema) -> Schema:
    """Return the agents' view of a tool's full input schema."""
    if parameters.get("$schema") == AS_WRITTEN:
        return parameters
    return _Viewer(parameters).of_root()


class _View(NamedTuple):
    schema: Schema
    takes_null: bool
    takes_only_null: bool


class _Viewer:
    """Makes the view of one tool. Each method's `around` has the references that were followed to get there."""

    def __init__(self, root: Schema) -> None:
        self._root = root
        self._inlinings_left = MAX_INLINED_REFERENCES

    def of_root(self) -> Schema:
        """Return the view of the root. No provider takes a union here, so its members' parameters become optional."""
        root, around = self._flattened(self._root, ("#",))
        variants = [self._flattened(member, around)[0] for member in _union_members(root)]
        for variant in variants:
            root["properties"] = {**variant.get("properties", {}), **root.get("properties", {})}
        view = self._of_type("object", root, around)
        needs = [" and ".join(variant["required"]) for variant in variants if variant.get("required")]
        choice = f"Give {', or '.join(needs)}." if needs and len(needs) == len(variants) else None
        return _described({"properties": {}} | view, root.get("description"), view.get("description"), choice)

    def _view(self, schema: Any, around: tuple[str, ...]) -> _View:
        flat, around = self._flattened(schema, around)
        if ways := [self._view(way, around) for way in _alternatives(flat)]:
            others = [way.schema for way in ways if not way.takes_only_null]
            takes_null = any(way.takes_null for way in ways)
        elif (kind := _type_of(flat)) == "null":
            others = []
            takes_null = True
        else:
            others = [self._of_type(kind, flat, around) if kind else _ANY_VALUE]
            takes_null = False
        view = _one_of(others) if others else _NO_VALUE
        view = _described(view, flat.get("description"), view.get("description"))
        if flat.get("default") is not None:
            view["default"] = flat["default"]
        return _View(view, takes_null, takes_only_null=not others)

    def _flattened(self, schema: Any, around: tuple[str, ...]) -> tuple[Schema, tuple[str, ...]]:
        """Merge a schema with its reference and its `allOf`."""
        flat = dict(schema) if isinstance(schema, Mapping) else {}
        parts = list(flat.pop("allOf", ()))
        if isinstance(reference := flat.pop("$ref", None), str):
            parts.append(self._target_of(reference, around))
            around = (*around, reference)
        inside = around
        for part in parts:
            inner, followed = self._flattened(part, around)
            inside = (*inside, *followed[len(around) :])
            flat = _merged(flat, inner)
        return flat, inside

    def _target_of(self, reference: str, around: tuple[str, ...]) -> Any:
        """What a reference stands for, or only its type and name where it cannot be written out."""
        target: Any = self._root
        for step in reference.split("/")[1:]:
            key = step.replace("~1", "/").replace("~0", "~")
            target = target.get(key, {}) if isinstance(target, Mapping) else {}
        if not isinstance(target, Mapping) or "enum" in target:
            return target
        name = target.get("title") or reference.rpartition("/")[2]
        outline = {"type": target["type"]} if "type" in target else {}
        if reference in around:
            return outline | {"description": f"Another {name}, with the same form as the one around it."}
        if len(around) > MAX_NESTED_REFERENCES or self._inlinings_left == 0:
            keys = ", ".join(target.get("properties", ()))
            return outline | {"description": f"A {name}, with the keys {keys}." if keys else f"A {name}."}
        self._inlinings_left -= 1
        return target

    def _of_type(self, kind: str, flat: Schema, around: tuple[str, ...]) -> Schema:
        """The view of a schema with one type. Its description has only what the keywords cannot say."""
        view: Schema = {"type": kind} | {key: flat[key] for key in _KEPT_KEYWORDS.get(kind, ()) if key in flat}
        sentences = list(_rules_in_words(flat))
        choices = _choices_of(flat)
        if choices and kind == "string" and "" not in choices:
            view["enum"] = choices
        elif choices:
            sentences.append(f"One of {', '.join(map(_as_json, choices))}.")
        if kind == "array":
            view |= self._of_array(flat, around, sentences)
        if kind == "object":
            view |= self._of_object(flat, around, sentences)
        return _described(view, *sentences)

    def _of_array(self, flat: Schema, around: tuple[str, ...], sentences: list[str]) -> Schema:
        rest = flat.get("items")
        places = flat.get("prefixItems") or (rest if isinstance(rest, list) else ())
        views = [self._nullable_view(place, around) for place in places]
        if any(view != views[0] for view in views):
            sentences.append(f"Its items are, in this order: {'; '.join(map(_in_words, views))}.")
        if isinstance(rest, Mapping) and rest:
            views.append(self._nullable_view(rest, around))
        return {"items": _one_of(views) if views else _ANY_ITEM}

    def _of_object(self, flat: Schema, around: tuple[str, ...], sentences: list[str]) -> Schema:
        properties = {}
        required = []
        for key, schema in flat.get("properties", {}).items():
            view, takes_null, _ = self._view(schema, around)
            # The core reads an absent value as null, so null needs a word only where there is another default.
            if takes_null and "default" in view:
                view = _described(view, view.get("description"), "It may be null.")
            properties[key] = view
            if key in flat.get("required", ()) and not takes_null:
                required.append(key)
        others = flat.get("additionalProperties")
        if isinstance(others, Mapping) and others:
            which = "other key" if properties else "key"
            sentences.append(f"The value of each {which} is: {_in_words(self._nullable_view(others, around))}.")
        elif others is False:
            sentences.append("It takes no other keys.")
        return {keyword: value for keyword, value in (("properties", properties), ("required", required)) if value}

    def _nullable_view(self, schema: Any, around: tuple[str, ...]) -> Schema:
        """The view of a value that cannot be left out."""
        view, takes_null, _ = self._view(schema, around)
        return _described(view, view.get("description"), "It may be null.") if takes_null else view


def _merged(outer: Schema, inner: Schema) -> Schema:
    merged = inner | outer
    if "properties" in outer and "properties" in inner:
        merged["properties"] = {**inner["properties"], **outer["properties"]}
    if "required" in outer and "required" in inner:
        merged["required"] = [*inner["required"], *outer["required"]]
    return merged


def _union_members(flat: Schema) -> Sequence[Any]:
    return flat.get("anyOf") or flat.get("oneOf") or ()


def _alternatives(flat: Schema) -> list[Schema]:
    """Split a schema that allows several types into one for each. It gives none if there is only one."""
    shared = {key: value for key, value in flat.items() if key not in ("anyOf", "oneOf", "description", "default")}
    if members := _union_members(flat):
        return [_merged(dict(member), shared) if isinstance(member, Mapping) else shared for member in members]
    choices_by_type: dict[str, list[Any]] = {}
    for choice in _choices_of(flat):
        choices_by_type.setdefault(_type_of_value(choice), []).append(choice)
    if len(choices_by_type) > 1 or (choices_by_type and isinstance(flat.get("type"), list)):
        return [shared | {"type": kind, "enum": choices} for kind, choices in choices_by_type.items()]
    return [shared | {"type": kind} for kind in flat["type"]] if isinstance(flat.get("type"), list) else []


def _one_of(views: Sequence[Schema]) -> Schema:
    members: list[Schema] = []
    for view in views:
        inner = view.get("anyOf", [view])
        if "anyOf" in view:
            inner = [_described(inner[0], view.get("description"), inner[0].get("description")), *inner[1:]]
        members += [member for member in inner if member not in members]
    return members[0] if len(members) == 1 else {"anyOf": members}


def _choices_of(flat: Schema) -> list[Any]:
    return [flat["const"]] if "const" in flat else list(flat.get("enum", ()))


def _type_of(flat: Schema) -> str | None:
    if isinstance(flat.get("type"), str):
        return str(flat["type"])
    if choices := _choices_of(flat):
        return _type_of_value(choices[0])
    if flat.keys() & {"properties", "additionalProperties"}:
        return "object"
    return "array" if flat.keys() & {"items", "prefixItems"} else None


def _type_of_value(value: object) -> str:
    names = {type(None): "null", bool: "boolean", int: "integer", float: "number", str: "string", list: "array"}
    return names.get(type(value), "object")


def _rules_in_words(flat: Schema) -> Iterator[str]:
    """Yield a schema's rules as sentences, since providers refuse most formats and differ in their patterns."""
    if "format" in flat:
        yield _FORMATS.get(flat["format"], f"Its format is {flat['format']}.")
    if "pattern" in flat and flat.get("format") != "decimal":
        yield f"It matches the pattern {flat['pattern']}"
    if "contentEncoding" in flat:
        yield f"It is encoded as {flat['contentEncoding']}."
    yield from (sentence.format(_as_json(flat[key])) for key, sentence in _SENTENCES.items() if key in flat)
    if flat.get("uniqueItems"):
        yield "No item occurs twice."
    if flat.get("deprecated"):
        yield "It is deprecated."
    if rules := {keyword: flat[keyword] for keyword in _OTHER_RULES if keyword in flat}:
        yield f"It also fits the JSON Schema {_as_json(rules)}."


def _in_words(view: Schema) -> str:
    if view == _ANY_VALUE:
        return "any value"
    return str(view["type"]) if view.keys() == {"type"} else _as_json(view)


def _described(view: Schema, *sentences: str | None) -> Schema:
    rest = {key: value for key, value in view.items() if key != "description"}
    description = " ".join(dict.fromkeys(filter(None, sentences)))
    return rest | {"description": description} if description else rest


def _as_json(value: object) -> str:
    return json.dumps(value, ensure_ascii=False, separators=(",", ":"))
