"""Tools, from a signature or from a declaration."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

from .. import _core
from .._base.errors import DefinitionError, invalid_parameters
from .._base.functions import is_async, name_of, origin_of
from .._values.file import File
from .._values.llm import LLMConfig
from .context import Context, Scope
from .feature import Feature, Invocation, given, not_supported, schema_and_properties
from .markers import Batch
from .pickers import LOCATOR, MAPPER, DeclaredPicker, add_pickers
from .reader import Reader, Reading
from .signature import CredentialClasses, CredentialParameter, Signature

Complete = Callable[[dict[str, Any]], dict[str, Any]]
"""Fills in a definition's defaults and checks it."""


class Placement(NamedTuple):
    """How a tool's calls are run."""

    max_concurrency: int | None = None
    batch: Batch | None = None
    executor: object = None


class Binding(NamedTuple):
    arguments: dict[str, Any]
    context: Context
    files: list[File]


class Tool(Feature):
    kind = "tool"

    def __init__(
        self,
        definition: dict[str, Any],
        source: Callable[..., Any] | None,
        reader: Reader,
        signature: Signature | None,
        pickers: Mapping[str, Mapping[str, DeclaredPicker]],
        placement: Placement,
    ) -> None:
        methods = {event: {name: each.function for name, each in named.items()} for event, named in pickers.items()}
        super().__init__(definition, {"invoke": source, **methods}, origin_of(source))
        limit = placement.max_concurrency
        if limit is not None and not (isinstance(limit, int) and 1 <= limit < 1 << 32):
            raise DefinitionError("max_concurrency must be a whole number of at least 1")
        self.source: Callable[..., Any] = source or _unimplemented
        self.function = self.source if signature is not None else partial(_with_context, self.source)
        """Takes the keyword arguments of a `Binding`."""
        self.is_async = is_async(self.source)
        self.reader, self.signature, self.placement = reader, signature, placement
        self._pickers = pickers
        selectors = ((key, item) for key, item in reader.properties.items() if item["type"] == "credential_id")
        self.selectors = {key: str(item["credential_name"]) for key, item in selectors}
        """The credential's name for each parameter that holds an instance id."""

    def bind(self, call: _core.Call, scope: Scope) -> Binding:
        """Raises `sdk:invalid_parameter`, with every problem, if the call does not fit the form."""
        reading, context = self._read(call, scope, is_partial=False)
        values, problems, files = reading
        if self.signature is None:
            arguments: dict[str, Any] = {"context": context}
            self._finish_declared(reading, context)
        else:
            for name in self.signature.pickers:
                if values.get(key := self.signature.keys[name], ...) is None and name not in self.signature.nullable:
                    del values[key]
            arguments = self.signature.arguments(values, problems)
            ids = {key: values[key] for key in self.selectors if key in values}
            defaults = {name: value for name, value in self.signature.defaults.items() if name in self.signature.keys}
            context.parameters = {**{k: v for k, v in defaults.items() if k not in self.selectors}, **ids, **arguments}
            for credential in self.signature.credentials:
                arguments |= credential.argument(context, ids.get(credential.key), problems, self.signature.defaults)
            arguments |= dict.fromkeys(self.signature.contexts, context)
        if problems:
            raise invalid_parameters(problems)
        return Binding(arguments, context, files)

    def pick(self, call: _core.Call, scope: Scope) -> Invocation:
        method = call.member("method")
        picker = self._pickers.get(call.event, {}).get(method) if isinstance(method, str) else None
        if picker is None:
            raise not_supported(f'Tool "{self.name}" has no {call.event} method "{method}"')
        return picker.invocation(self._read(call, scope, is_partial=True)[1])

    def _read(self, call: _core.Call, scope: Scope, *, is_partial: bool) -> tuple[Reading, Context]:
        reading = self.reader.read(call, scope.hub, partial=is_partial)
        selected = [(name, reading.values.get(key)) for key, name in self.selectors.items()]
        return reading, Context(call, scope, reading.values, selected)

    def _finish_declared(self, reading: Reading, context: Context) -> None:
        for key, item in self.reader.properties.items():
            if item["type"] == "llm_config" and isinstance(value := reading.values.get(key), dict):
                reading.values[key] = LLMConfig.from_wire({**value, "__type__": "llm_config"})
            is_needed = key in self.selectors and item.get("required") and not item.get("display")
            if is_needed and key not in reading.values and self.selectors[key] not in context.credentials:
                reading.problems.append((key, "is required: choose a credential"))


def _with_context(function: Callable[[Context], Any], context: Context) -> Any:
    return function(context)


async def _unimplemented(context: Context) -> None:
    raise not_supported("Tool invoke method is not implemented")


def _selectors_for(names: Sequence[str] | None, taken: Mapping[str, str | None]) -> list[CredentialParameter]:
    """`taken` has each key of the form, with the credential that it selects, if any."""
    if isinstance(names, str) or not all(isinstance(name, str) for name in names or ()):
        raise DefinitionError('credentials must be a list of names, such as credentials=["my_api_key"]')
    wanted = [name for name in dict.fromkeys(names or ()) if name not in taken.values()]
    keys = _core.form_names([*taken, *(f"{name}_credential" if name in taken else name for name in wanted)])
    return [CredentialParameter(key, name) for key, name in zip(keys[len(taken) :], wanted, strict=True)]


def typed_tool(
    function: Callable[..., Any],
    definition: dict[str, Any],
    credentials: Sequence[str] | None,
    placement: Placement,
    classes: CredentialClasses,
    complete: Complete,
) -> Tool:
    if placement.batch is not None and not isinstance(placement.batch, Batch):
        raise DefinitionError("batch must be a Batch, such as Batch(max_size=32, max_wait_ms=5)")
    signature = Signature(function, classes, is_batched=placement.batch is not None)
    taken = dict.fromkeys(signature.keys.values()) | {each.key: each.credential_name for each in signature.credentials}
    for selector in _selectors_for(credentials, taken):
        signature.schema["properties"][selector.key] = selector.schema()
    pickers = add_pickers(signature, classes)
    _, properties = schema_and_properties(signature.schema, with_expressions=True)
    definition = {**given(name=name_of(function), description=signature.description), **definition}
    definition = complete(
        {**definition, "parameters": properties, **{event: {} for event in pickers if pickers[event]}}
    )
    reader = Reader(signature.schema, properties, signature.typed_by_core)
    return Tool(definition, function, reader, signature, pickers, placement)


def declared_tool(keys: Mapping[str, Any], complete: Complete) -> Tool:
    definition = dict(keys)
    invoke, credentials = definition.pop("invoke", None), definition.pop("credentials", None)
    placement = Placement(definition.pop("max_concurrency", None), None, definition.pop("executor", None))
    if "batch" in definition:
        raise DefinitionError("batch= needs type hints; use @plugin.tool")
    pickers = {}
    for event in (LOCATOR, MAPPER):
        if isinstance(methods := definition.get(event), Mapping):
            pickers[event] = {name: DeclaredPicker(event, function) for name, function in methods.items()}
            definition[event] = {}
    schema, properties = schema_and_properties(definition.get("parameters"), with_expressions=True)
    definition = complete({**definition, "parameters": properties})
    taken = {item["name"]: item.get("credential_name") for item in properties}
    if added := {selector.key: selector.schema() for selector in _selectors_for(credentials, taken)}:
        schema = {**schema, "properties": {**(schema.get("properties") or {}), **added}}
        definition["parameters"] += _core.lower({"properties": added}, True)
    return Tool(definition, invoke, Reader(schema, definition["parameters"]), None, pickers, placement)
