"""Tools, from a signature or from a declaration."""

import inspect
import typing
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

from .. import _core
from .._base.errors import DefinitionError, Problem, invalid_parameters
from .._base.functions import is_async, name_of, origin_of
from .._platform.llm import LLMConfig
from .._tables.pending import GivenTable, TablesToFetch
from .._values.file import File
from .._values.rows import RowsForWorker
from .._values.store import FileStore
from .binding.hints import return_hint_of
from .binding.signature import CredentialClasses, Signature, lack_of, selector_schema
from .context import Context, Environment
from .docstrings import Docstring, parse_docstring
from .feature import Complete, Feature, Invocation, Lowered, given, lowered, not_supported
from .forms.reader import Reader
from .markers import Batch
from .outputs.output_schema import Schema, output_schema
from .outputs.result_check import has_typed_table
from .outputs.skill import usage_of, write_skill
from .pickers import LOCATOR, MAPPER, DeclaredPicker, Pickers, add_pickers, picker_named

LARGE_WITH_MODELS = 128 << 10
LARGE_WITHOUT_MODELS = 1 << 20


class Placement(NamedTuple):
    """Where a tool's calls run, how many at once, and for how many seconds."""

    timeout: float | None = None
    max_concurrency: int | None = None
    batch: Batch | None = None
    executor: object = None

    def check(self) -> None:
        limit = self.max_concurrency
        if limit is not None and not (isinstance(limit, int) and 1 <= limit < 1 << 32):
            raise DefinitionError("max_concurrency must be a whole number of at least 1")
        if self.batch is not None and not isinstance(self.batch, Batch):
            raise DefinitionError("batch must be a Batch, such as Batch(max_size=32, max_wait_ms=5)")


class Traits(NamedTuple):
    """What the author says about a tool's effects and length. The Hub's definition has no place for these."""

    idempotent: bool = False
    read_only: bool = False
    job: bool = False

    def check(self) -> None:
        for name, value in self._asdict().items():
            if not isinstance(value, bool):
                raise DefinitionError(f"{name} must be True or False")


class Tool(Feature):
    kind = "tool"

    def __init__(
        self,
        definition: dict[str, Any],
        source: Callable[..., Any] | None,
        reader: Reader,
        signature: Signature | None,
        pickers: Pickers,
        placement: Placement,
        traits: Traits,
        output: Schema,
        usage: str,
    ) -> None:
        callbacks: dict[str, Any] = {"invoke": source}
        for event, by_method in pickers.items():
            callbacks[event] = {method: picker.function for method, picker in by_method.items()}
        super().__init__(definition, callbacks, origin_of(source))
        self.source: Callable[..., Any] = source or _unimplemented
        self.function = self.source if signature is not None else partial(_with_context, self.source)
        self.is_async = is_async(self.source)
        self.reader = reader
        self.signature = signature
        self.placement = placement
        self.traits = traits
        self.output_schema = output
        self.usage = usage
        """What an agent over MCP is told besides the description."""
        self.checks_result = has_typed_table(output)
        self.needs_loop = self.checks_result or bool(signature and (signature.from_files or signature.column_choices))
        """Whether a call has steps besides binding and running."""
        self.selectors = {
            key: str(item["credential_name"])
            for key, item in reader.properties.items()
            if item["type"] == "credential_id"
        }
        """The credential's name for each parameter that holds an instance id."""
        self.large_call_bytes = LARGE_WITH_MODELS if reader.schema.get("$defs") else LARGE_WITHOUT_MODELS
        """The size from which binding a call takes several milliseconds, which the event loop cannot spare."""
        self.binder = signature.binder(reader.form, self.selectors) if signature and reader.only_decodes else None
        """Does what `bind` does, in the core, for a small call with nothing unusual."""
        self._pickers = pickers

    def bind(
        self, call: _core.Call, context: Context, store: FileStore, files: list[File], unbuilt: Sequence[str] = ()
    ) -> dict[str, Any]:
        """Returns the arguments of `function`. It sets `context.parameters`, and adds each file to `files`.

        The rows of the parameters named in `unbuilt` become a `pd.DataFrame` only in a worker.

        Raises `sdk:invalid_parameter`, with every problem, if the call does not fit the form, and
        `TablesToFetch` if it has links or files where rows are taken.
        """
        problems: list[Problem] = []
        tables: list[GivenTable] = []
        values = self.reader.read(call, store, problems, files, tables=tables)
        for key in unbuilt:
            if isinstance(values.get(key), _core.ColumnTable):
                values[key] = RowsForWorker(values[key])
        if tables:
            raise TablesToFetch(tables, partial(self._bind_values, call, context, values, problems))
        return self._bind_values(call, context, values, problems)

    def _bind_values(
        self, call: _core.Call, context: Context, values: dict[str, Any], problems: list[Problem]
    ) -> dict[str, Any]:
        if self.selectors and not call.is_from_hub:
            self._select_by_name(call, values)
        signature = self.signature
        if signature is None:
            context.parameters = values
            arguments = self._bind_declared(call, context, problems)
        else:
            if signature.pickers and call.is_from_hub:
                signature.unset_empty_pickers(values)
            arguments = signature.arguments(values, problems, call.size, call.size >= self.large_call_bytes)
            context.parameters = arguments.copy()
            for key in self.selectors:
                if key in values:
                    context.parameters[key] = values[key]
            for credential in signature.credentials:
                arguments[credential.key] = credential.argument(call, values.get(credential.key), problems)
            for name in signature.contexts:
                arguments[name] = context
        if problems:
            raise invalid_parameters(problems)
        return arguments

    def _select_by_name(self, call: _core.Call, values: dict[str, Any]) -> None:
        """Points each selector at the credential of its own name.

        Only the Hub has instances. Another caller must not put one credential's values in the place of another's.
        """
        arrived = call.member("credentials")
        for key, name in self.selectors.items():
            values.pop(key, None)
            if name in arrived:
                values[key] = name

    def _bind_declared(self, call: _core.Call, context: Context, problems: list[Problem]) -> dict[str, Any]:
        values = context.parameters
        for key, item in self.reader.properties.items():
            if item["type"] == "llm_config" and isinstance(values.get(key), dict):
                values[key] = LLMConfig.from_wire({**values[key], "__type__": "llm_config"})
            is_needed = key in self.selectors and item.get("required") and not item.get("display")
            if is_needed and key not in values and self.selectors[key] not in context.credentials:
                problems.append(Problem(key, lack_of(self.selectors[key], call)))
        return {"context": context}

    async def pick(self, call: _core.Call, environment: Environment) -> Invocation:
        """Binds a call of a picker.

        A picker is asked while the form is half filled, so what is wrong in the rest of it does not count.
        """
        method = call.member("method")
        picker = picker_named(self._pickers.get(call.event, {}), method)
        if picker is None:
            raise not_supported(f'Tool "{self.name}" has no {call.event} method "{method}"')
        values = self.reader.read(call, environment.store, [], [], is_partial=True)
        return await picker.invocation(call, Context(call, environment, values, self.selectors))


def _with_context(function: Callable[[Context], Any], context: Context) -> Any:
    return function(context)


async def _unimplemented(context: Context) -> None:
    raise not_supported("Tool invoke method is not implemented")


def _selector_schemas(names: Sequence[str] | None, taken: Mapping[str, str | None]) -> dict[str, Any]:
    """Makes the fields to add for `credentials=`.

    `taken` has each key of the form, with the credential that it selects.
    """
    if isinstance(names, str) or not all(isinstance(name, str) for name in names or ()):
        raise DefinitionError('credentials must be a list of names, such as credentials=["my_api_key"]')
    wanted = [name for name in dict.fromkeys(names or ()) if name not in taken.values()]
    proposed_keys = [f"{name}_credential" if name in taken else name for name in wanted]
    keys = _core.form_names([*taken, *proposed_keys])[len(taken) :]
    return {key: selector_schema(name) for key, name in zip(keys, wanted, strict=True)}


def typed_tool(
    function: Callable[..., Any],
    definition: dict[str, Any],
    credentials: Sequence[str] | None,
    placement: Placement,
    traits: Traits,
    classes: CredentialClasses,
    complete: Complete,
) -> Tool:
    placement.check()
    traits.check()
    signature = Signature(function, classes, is_batched=placement.batch is not None)
    taken: dict[str, str | None] = dict.fromkeys(signature.keys.values())
    taken |= {each.key: each.credential.name for each in signature.credentials}
    signature.schema["properties"] |= _selector_schemas(credentials, taken)
    pickers = add_pickers(signature, classes)
    definition = given(name=name_of(function), description=signature.docstring.description) | definition
    form = lowered(signature.schema, definition["name"], with_expressions=True)
    definition["parameters"] = form.properties
    definition |= {event: {} for event in pickers if pickers[event]}
    definition = complete(definition)
    output = output_schema(_hint_of_one_result(signature))
    usage = usage_of(definition.get("skill"), signature.docstring)
    _add_skill(definition, signature.docstring, form, output)
    reader = Reader(form, signature.typed_by_core)
    return Tool(definition, function, reader, signature, pickers, placement, traits, output, usage)


def _hint_of_one_result(signature: Signature) -> Any:
    hint = signature.return_hint
    if not signature.batched:
        return hint
    return typing.get_args(hint)[0] if typing.get_origin(hint) in (list, Sequence) else Any


def _add_skill(definition: dict[str, Any], docstring: Docstring, form: Lowered, output: Schema) -> None:
    if definition.get("skill") is None:
        described = docstring._replace(description=definition["description"]["en_US"])
        definition["skill"] = write_skill(definition["name"], described, form.marked, output)


def declared_tool(keys: Mapping[str, Any], complete: Complete) -> Tool:
    definition = dict(keys)
    if "batch" in definition:
        raise DefinitionError("batch= needs type hints; use @plugin.tool")
    invoke = definition.pop("invoke", None)
    credentials = definition.pop("credentials", None)
    placement = Placement(
        timeout=definition.get("timeout"),
        max_concurrency=definition.pop("max_concurrency", None),
        executor=definition.pop("executor", None),
    )
    placement.check()
    traits = Traits(**{name: definition.pop(name, False) for name in Traits._fields})
    traits.check()
    pickers = {}
    for event in (LOCATOR, MAPPER):
        if isinstance(methods := definition.get(event), Mapping):
            pickers[event] = {name: DeclaredPicker(event, function) for name, function in methods.items()}
            definition[event] = {}
    is_json_schema = isinstance(definition.get("parameters"), Mapping)
    form = lowered(definition.get("parameters"), definition.get("name"), with_expressions=True)
    definition = complete({**definition, "parameters": form.properties})
    taken = {item["name"]: item.get("credential_name") for item in form.properties}
    if added := _selector_schemas(credentials, taken):
        selectors = _core.lower({"properties": added}, True)["properties"]
        schema = {**form.schema, "properties": {**(form.schema.get("properties") or {}), **added}}
        form = Lowered(schema, form.properties + selectors, form.marked + selectors)
        definition["parameters"] += selectors
    output = output_schema(return_hint_of(invoke)) if inspect.isfunction(invoke) else {}
    docstring = parse_docstring(inspect.getdoc(invoke) if inspect.isfunction(invoke) else None)
    usage = usage_of(definition.get("skill"), docstring)
    if is_json_schema:  # A property list is the platform's own format, and is published as it is given.
        _add_skill(definition, docstring, form, output)
    return Tool(definition, invoke, Reader(form), None, pickers, placement, traits, output, usage)
