"""What an author puts in `Annotated[...]`, and what pickers return."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from .._base.errors import DefinitionError

Text = str | Mapping[str, str]
"""Text that people see: one string, or one for each locale."""


class Form:
    """Sets what only the Hub's form knows: `Annotated[str, Form(component="textarea")]`.

    Args:
        label: The field's title.
        component: Its control, such as "textarea" or "slider".
        show: It is shown only if the other parameters match this filter, such as `{"mode": {"$in": ["a", "b"]}}`.
        hide: It is hidden if they match this one.
        placeholder: What an empty field shows.
        hint: The help beside it; by default its entry in the docstring.
        **ui: Any other key that its component has.
    """

    __module__ = "atomemo"

    def __init__(
        self,
        *,
        label: Text | None = None,
        component: str | None = None,
        show: Mapping[str, Any] | None = None,
        hide: Mapping[str, Any] | None = None,
        placeholder: Text | None = None,
        hint: Text | None = None,
        **ui: Any,
    ) -> None:
        named = {"label": label, "component": component, "show": show, "hide": hide, "placeholder": placeholder}
        self.keys = {key: value for key, value in {**named, "hint": hint, **ui}.items() if value is not None}

    def __get_pydantic_json_schema__(self, core_schema: Any, handler: Any) -> dict[str, Any]:
        schema = handler(core_schema)
        return {**schema, "x-atomemo-form": {**schema.get("x-atomemo-form", {}), **self.keys}}


class _Picker:
    function: Callable[..., Any] | None

    def __get_pydantic_core_schema__(self, source: object, handler: object) -> Any:
        raise DefinitionError(f"{type(self).__name__} marks a tool's own parameter, not a part of one")


class Locator(_Picker):
    """Lets the user pick a resource from a list, by its URL or by its id. The function receives the id.

    Args:
        search: Returns a `Page`. It may take `filter`, `pagination_token`, and any of the tool's parameters.
        url_pattern: A regular expression whose first group is the id in a URL.
    """

    __module__ = "atomemo"

    def __init__(self, search: Callable[..., Any] | None = None, *, url_pattern: str | None = None) -> None:
        try:
            groups = 1 if url_pattern is None else re.compile(url_pattern).groups
        except re.error as error:
            raise DefinitionError(f"Locator: url_pattern is not a regular expression: {error}") from None
        if groups == 0:
            raise DefinitionError(r"Locator: url_pattern needs a group around the id, as in /d/([\w-]+)")
        self.function = search
        self.url_pattern = url_pattern


class Mapper(_Picker):
    """Lets the user fill in fields that depend on another choice, such as a sheet's columns. The tool gets a dict.

    Args:
        fields: Returns a list of `MappedField`. It may take any of the tool's parameters.
    """

    __module__ = "atomemo"

    def __init__(self, fields: Callable[..., Any]) -> None:
        self.function = fields


class ColumnOf(_Picker):
    """Lets the user pick or type a column of a table parameter: `Annotated[str, ColumnOf("sales")]`.

    With `list[str]` it takes several. A name that the table lacks is refused before the function runs.

    Args:
        table: The name of the parameter that holds the table.
    """

    __module__ = "atomemo"

    def __init__(self, table: str) -> None:
        if not isinstance(table, str):
            raise DefinitionError('ColumnOf takes the name of a table parameter, as in ColumnOf("sales")')
        self.table = table


@dataclass(frozen=True)
class Choice:
    """One entry of a locator's list.

    Args:
        label: What the user sees.
        value: The id that the tool receives.
        url: A link to the resource.
    """

    label: str
    value: str | int
    url: str | None = None


@dataclass(frozen=True)
class Page:
    """One page of a locator's list.

    Args:
        results: Its choices.
        pagination_token: If there are more, what the function is given to list the next page.
    """

    results: Sequence[Choice]
    pagination_token: str | int | None = None


@dataclass(frozen=True)
class MappedField:
    """One field of a mapper.

    Args:
        id: Its key in the dict that the tool receives.
        type: "string", "number", "integer", "boolean", "object" or "array".
        label: What the user sees; by default the id.
        required: Whether the user must fill it in.
        hint: The help beside it.
    """

    id: str
    type: str = "string"
    label: Text | None = None
    required: bool | None = None
    hint: Text | None = None


@dataclass(frozen=True)
class Batch:
    """Gathers concurrent calls of a tool into one call of its function.

    Args:
        max_size: The most calls in one batch.
        max_wait_ms: How long the first call waits for others.
    """

    max_size: int = 32
    max_wait_ms: float = 5

    def __post_init__(self) -> None:
        if not isinstance(self.max_size, int) or self.max_size < 1 or not 0 <= self.max_wait_ms < 1e9:
            raise DefinitionError("Batch: max_size must be a whole number of at least 1, and max_wait_ms at least 0")
