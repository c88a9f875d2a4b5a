"""Looking into the properties of a form."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from ... import _core
from ..._base.secrets import texts_in

Property = Mapping[str, Any]


def children_of(item: Property) -> list[Property]:
    members = [item.get("items"), item.get("additional_properties")]
    return [*(item.get("properties") or ()), *(item.get("any_of") or ()), *filter(None, members)]


def has_type(item: Property, types: Sequence[str]) -> bool:
    return item["type"] in types or any(has_type(child, types) for child in children_of(item))


def choices_of(item: Property) -> list[Any]:
    """Lists a property's choices. If one of them is blank, they are only in its options."""
    options = [option.get("value") for option in (item.get("ui") or {}).get("options") or ()]
    return item.get("enum") or (options if any(str(each).strip() == "" for each in options) else [])


def is_secret(item: Property) -> bool:
    return item["type"] == "encrypted_string" or bool((item.get("ui") or {}).get("sensitive"))


def has_secret(item: Property) -> bool:
    return is_secret(item) or any(map(has_secret, children_of(item)))


def secrets_in(item: Property, value: object) -> Iterator[str]:
    """Yields the parts of a value, as it arrived, that its property hides."""
    if not has_secret(item):
        return
    if is_secret(item):
        yield from texts_in(value)
    if isinstance(value, str) and value.lstrip().startswith(("{", "[", '"')):
        try:
            yield from secrets_in(item, _core.decode(value))
        except ValueError:
            yield value
    elif isinstance(value, dict) and item.get("properties"):
        children = {child["name"]: child for child in item["properties"]}
        for name, member in value.items():
            yield from secrets_in(children[name], member) if name in children else texts_in(member)
    else:
        yield from texts_in(value)
