"""A function's signature as a form: its JSON Schema, and the way back from values to arguments."""

import contextlib
import inspect
import sys
import typing
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol

from ... import _core
from ..._base.errors import DefinitionError, Problem, invalid_parameters
from ..._base.functions import innermost, name_of
from ..._base.hints import annotated, parts_of, union_of
from ..._base.log import logger
from ..._tables.options import FromFile
from ..._values.results import convert_as_input, plain
from ..._values.rows import is_class
from ..context import Context
from ..docstrings import parse_docstring
from ..forms.asked_readings import with_asked_fields
from ..forms.column_choices import ChosenFrom
from ..forms.display import is_shown
from ..markers import ColumnOf, Form, Locator, Mapper
from .defaults import Defaults, fits_in_a_form, takes_encoded_text
from .hints import NO_DEFAULT, Parameter, parameters_of, return_hint_of
from .plan import MAX_SMALL_BYTES, BindingPlan, CredentialPlan
from .saved_marker import Saved

if TYPE_CHECKING:
    from .adapter import Adapter

CREDENTIAL_VARIABLES = "ATOMEMO_CREDENTIAL_"
_SCALARS: dict[Any, str] = {str: "string", int: "integer", float: "number", bool: "boolean"}


class CredentialClass(Protocol):
    @property
    def name(self) -> str: ...

    def build(self, call: _core.Call, instance_id: str | None, problems: list[Problem], path: str) -> Any:
        """Builds an instance from the values that the call brought, or returns `NotImplemented` if it has none."""

    def plan_for(self, key: str) -> CredentialPlan: ...


CredentialClasses = Mapping[type, CredentialClass]


def selector_schema(credential_name: str) -> dict[str, Any]:
    """Makes the form's field in which the user chooses a credential."""
    return {"x-atomemo-type": "credential_id", "x-atomemo-property": {"credential_name": credential_name}}


def variable_for(credential_name: str, field_name: str) -> str:
    """Names the environment variable that holds a credential's field where there is no Hub."""
    return f"{CREDENTIAL_VARIABLES}{credential_name}_{field_name}".upper().replace("-", "_")


def lack_of(credential_name: str, call: _core.Call) -> str:
    if call.is_from_hub:
        return f'is required: choose a "{credential_name}" credential'
    return f"is required: set {variable_for(credential_name, '{FIELD}')} on the server, or send Atomemo-Credentials"


class CredentialParameter(NamedTuple):
    """A parameter that receives an instance of a credential's class."""

    key: str
    credential: CredentialClass
    is_required: bool
    default: Any

    def argument(self, call: _core.Call, instance_id: object, problems: list[Problem]) -> Any:
        instance = self.credential.build(call, instance_id if type(instance_id) is str else None, problems, self.key)
        if instance is not NotImplemented:
            return instance
        if self.is_required:
            problems.append(Problem(self.key, lack_of(self.credential.name, call)))
        return None if self.default is NO_DEFAULT else Defaults({self.key: self.default}).fresh(self.key)


class Signature:
    def __init__(
        self,
        function: Callable[..., Any],
        credential_classes: CredentialClasses,
        *,
        is_batched: bool = False,
        is_picker: bool = False,
        supplied: Collection[str] = (),
    ) -> None:
        """Reads the function's parameters and docstring.

        `supplied` names parameters that the caller fills in itself.
        """
        source = innermost(function)
        if inspect.isgeneratorfunction(source) or inspect.isasyncgenfunction(source):
            raise DefinitionError("a call has one answer, so the function must return, not yield")
        docstring = source.__doc__ or (type(function).__doc__ if source.__name__ == "__call__" else None)
        self.docstring = parse_docstring(docstring)
        self.return_hint = return_hint_of(function)
        self.contexts: list[str] = []
        self.credentials: list[CredentialParameter] = []
        self.pickers: dict[str, Locator | Mapper | ColumnOf] = {}
        self.several: set[str] = set()
        """The pickers that take a list."""
        self.nullable: set[str] = set()
        self.batched: list[str] = []
        self.from_files: dict[str, FromFile | None] = {}
        """The parameters that are read from a file before the function runs."""
        self.takes_saved = False
        self.bare_frames: list[str] = []
        """The parameters that are a `pd.DataFrame` and no more, so that validation does not look into them."""
        self.column_choices: dict[str, ChosenFrom] = {}
        """Each parameter that names columns, with the parameter whose columns they are."""
        self.keys: dict[str, str] = {}
        """Each form parameter's key in the schema, which differs from its name if it has an alias."""
        self._scalars: list[str] = []
        """The parameters that the core checks by itself. pydantic checks the rich ones."""
        self._rich: list[Parameter] = []
        self._constrained_scalars: list[str] = []
        self._adapter: Adapter | None = None
        self._is_picker = is_picker
        self._is_batched = is_batched
        self._defaults: dict[str, Any] = {}
        self._needed_if_shown: dict[str, Mapping[str, Any]] = {}
        """The `Form` keys of each required parameter that the form may hide."""
        self._function_name = name_of(function)

        parameters = parameters_of(function)
        self.supplied = {parameter.name: parameter for parameter in parameters if parameter.name in supplied}
        schemas = {
            parameter.name: self._classify(parameter, credential_classes)
            for parameter in parameters
            if parameter.name not in supplied
        }
        if is_batched and not self.batched:
            raise DefinitionError("a batched tool needs a parameter annotated list[...], which receives the batch")
        self.defaults = Defaults(self._defaults)
        self.schema = self._assemble(schemas)
        hints = {parameter.name: parameter.hint for parameter in parameters}
        for name, picker in self.pickers.items():
            if isinstance(picker, ColumnOf):
                self.column_choices[name] = ChosenFrom.of(picker.table, hints.get(picker.table))

    @property
    def typed_by_core(self) -> list[str]:
        """Lists the parameters whose type the core checks.

        A bound does not loosen a scalar's type: pydantic alone would take `true` for 1, and "inf" for a number.
        """
        return [*self._scalars, *(self.keys[name] for name in self._constrained_scalars)]

    @property
    def is_plain(self) -> bool:
        """Tells whether what the core decodes is the function's arguments already."""
        return not (self.contexts or self.credentials or self._rich or self.defaults.has_changeable)

    def arguments(
        self, values: dict[str, Any], problems: list[Problem], size: int = 0, is_large: bool = False
    ) -> dict[str, Any]:
        """Validates and builds the form's parameters. They are incomplete if that adds to `problems`."""
        for name in self.pickers:  # An empty one is null only once its tag is taken off.
            if name not in self.nullable and values.get(self.keys[name]) is None:
                values.pop(self.keys[name], None)
        for name, form_keys in self._needed_if_shown.items():
            if values.get(self.keys[name]) is None and is_shown(form_keys, self._with_defaults(values)):
                problems.append(Problem(self.keys[name], "is required"))
        arguments: dict[str, Any] = {}
        if self._adapter is not None:
            arguments = self._adapter.validate(values, problems, "", size, is_large) or arguments
        for key in self._scalars:
            if key in values:
                arguments[key] = values[key]
        if self._defaults:
            self.defaults.fill_in(arguments)
        return arguments

    def unset_empty_pickers(self, values: dict[str, Any]) -> None:
        """Lets each optional picker that was left empty take its default, which the Hub's form cannot hold."""
        for name in self.pickers:
            key = self.keys[name]
            if key not in self.schema["required"] and values.get(key) is None:
                values.pop(key, None)

    def binder(self, form: _core.CompiledSchema, selectors: Mapping[str, str]) -> _core.Binder | None:
        """Makes the core's binder, or returns `None` if every call has steps that the core does not take."""
        if self.pickers or self._needed_if_shown:
            return None
        plan = BindingPlan(
            form=form,
            max_bytes=MAX_SMALL_BYTES,
            validator=None if self._adapter is None else self._adapter.for_small_values,
            scalars=self._scalars,
            defaults=list(self._defaults),
            fresh_default=self.defaults.fresh,
            selectors=list(selectors.items()),
            credentials=[each.credential.plan_for(each.key) for each in self.credentials],
            contexts=self.contexts,
            invalid_parameters=invalid_parameters,
        )
        return _core.Binder(plan)

    def _with_defaults(self, values: Mapping[str, Any]) -> dict[str, Any]:
        return {key: values.get(key, schema.get("default")) for key, schema in self.schema["properties"].items()}

    def _classify(self, parameter: Parameter, classes: CredentialClasses) -> dict[str, Any] | None:
        """Returns the parameter's schema, unless pydantic makes it or it is no part of the form."""
        parts = parts_of(parameter.hint)
        if (typing.get_origin(parts.core) or parts.core) is Context:
            self.contexts.append(parameter.name)
            return None
        if parameter.hint is Any and parameter.name in ("ctx", "context"):
            self._warn(f'"{parameter.name}" has no type, so it is a field of the form. Did you mean the hint Context?')
        if isinstance(parts.core, type) and parts.core in classes:
            return self._add_credential(parameter, classes[parts.core])
        if isinstance(parts.core, type) and hasattr(parts.core, "_atomemo_oauth2"):
            remedy = f"put @plugin.credential on {parts.core.__name__}, above this function"
            raise DefinitionError(f"parameter {parameter.name}: {remedy}")
        if self._is_batched and (typing.get_origin(parts.core) or parts.core) in (list, Sequence):
            self.batched.append(parameter.name)
            item_hint = (typing.get_args(parts.core) or (Any,))[0]
            parameter = Parameter(parameter.name, annotated(item_hint, *parts.metadata), NO_DEFAULT)
        return self._add_field(self._optional_while_hidden(parameter))

    def _add_credential(self, parameter: Parameter, credential: CredentialClass) -> dict[str, Any]:
        parts = parts_of(parameter.hint)
        is_required = parameter.default is NO_DEFAULT and not parts.is_nullable
        self.credentials.append(CredentialParameter(parameter.name, credential, is_required, parameter.default))
        return {**selector_schema(credential.name), "x-atomemo-form": _form_keys(parts.metadata)}

    def _warn(self, problem: str) -> None:
        logger.warning("%s: %s", self._function_name, problem)

    def _optional_while_hidden(self, parameter: Parameter) -> Parameter:
        parts = parts_of(parameter.hint)
        form_keys = _form_keys(parts.metadata)
        is_required = parameter.default is NO_DEFAULT and not parts.is_nullable
        if not is_required or parameter.name in self.batched or form_keys.keys().isdisjoint({"show", "hide"}):
            return parameter
        self._warn(f'the form may hide "{parameter.name}", which is then None. Give it a default, or allow None.')
        self._needed_if_shown[parameter.name] = form_keys
        return parameter._replace(default=None)

    def _add_field(self, parameter: Parameter) -> dict[str, Any] | None:
        name = parameter.name
        parts = parts_of(parameter.hint)
        if parts.is_nullable:
            self.nullable.add(name)
        if parameter.default is not NO_DEFAULT and not _is_field(parameter.default):
            self._defaults[name] = parameter.default
        item_parts = parts_of(typing.get_args(parts.core)[0]) if _is_list(parts.core) else parts_of(Any)
        markers = (*parts.metadata, *item_parts.metadata)
        picker = next((marker for marker in markers if isinstance(marker, Locator | Mapper | ColumnOf)), None)
        is_scalar = isinstance(parts.core, type) and parts.core in _SCALARS
        if picker is not None:
            self.pickers[name] = picker
            core = parts.core
            if _is_list(core) and not isinstance(picker, Mapper):
                self.several.add(name)
                core = typing.get_origin(core)[(item_parts.core, *typing.get_args(core)[1:])]
            hint = union_of([core, None]) if parts.is_nullable else core
            other_markers = (marker for marker in parts.metadata if marker is not picker)
            parameter = parameter._replace(hint=annotated(hint, *other_markers))
        elif is_scalar and not parts.metadata and not self._is_picker and not _is_field(parameter.default):
            self._scalars.append(name)
            kind = _SCALARS[parts.core]
            return {"type": [kind, "null"] if parts.is_nullable else kind}
        elif is_scalar and not any(hasattr(marker, "func") for marker in parts.metadata):  # A validator may convert.
            self._constrained_scalars.append(name)
        elif is_class(parts.core, "pandas", "DataFrame") and not parts.metadata and not _is_field(parameter.default):
            self.bare_frames.append(name)
        for reason in _reasons_for_a_file(parameter.hint):
            self.takes_saved |= isinstance(reason, Saved)
            self.from_files[name] = reason if isinstance(reason, FromFile) else None
        self._rich.append(parameter)
        return None

    def _assemble(self, own_schemas: Mapping[str, dict[str, Any] | None]) -> dict[str, Any]:
        rich_schema = self._adapt_rich_parameters()
        rich_keys = dict(zip((parameter.name for parameter in self._rich), rich_schema["properties"], strict=True))
        required = list(rich_schema.get("required", ()))
        required += [name for name in self._scalars if name not in self._defaults]
        required += [credential.key for credential in self.credentials if credential.is_required]
        properties = {}
        for name, own_schema in own_schemas.items():
            if name in self.contexts:
                continue
            key = rich_keys.get(name, name)
            schema = dict(own_schema or rich_schema["properties"][key])
            if name in self.docstring.parameters:
                schema.setdefault("description", self.docstring.parameters[name])
            _describe_columns(schema)
            default = self._defaults.get(name)
            if default is not None and fits_in_a_form(default) and not takes_encoded_text(schema):
                with contextlib.suppress(_core.EncodeError):  # The function's own default still applies.
                    schema["default"] = plain(default, converter=convert_as_input)
            if name in self._needed_if_shown:
                schema["x-atomemo-property"] = {"required": True}
            self.keys[name] = key
            properties[key] = schema
        asking = [self.keys[name] for name, options in self.from_files.items() if options is not None and options.ask]
        properties = with_asked_fields(properties, [] if self._is_picker else asking)
        return {"type": "object", "properties": properties, "required": required, "$defs": rich_schema.get("$defs", {})}

    def _adapt_rich_parameters(self) -> dict[str, Any]:
        if not self._rich:
            return {"properties": {}}
        from .adapter import Adapter  # pydantic is slow to import, and plain scalars do without it.

        self._adapter = Adapter.of_parameters(self._rich)
        if len(self._adapter.schema["properties"]) != len(self._rich):
            raise DefinitionError("two parameters have the same alias, or one has no JSON Schema")
        return self._adapter.schema


def _form_keys(markers: Sequence[object]) -> dict[str, Any]:
    return {key: value for marker in markers if isinstance(marker, Form) for key, value in marker.keys.items()}


def _is_field(default: object) -> bool:
    return isinstance(default, getattr(sys.modules.get("pydantic.fields"), "FieldInfo", ()))


def _is_list(hint: Any) -> bool:
    return typing.get_origin(hint) in (list, tuple, set, Sequence) and bool(typing.get_args(hint))


def _reasons_for_a_file(hint: Any) -> list[Any]:
    if isinstance(hint, FromFile | Saved) or is_class(hint, "PIL.Image", "Image"):
        return [hint]
    return [reason for part in typing.get_args(hint) for reason in _reasons_for_a_file(part)]


def _describe_columns(schema: dict[str, Any]) -> None:
    """Adds a typed table's columns to its description.

    The form cannot list a typed table's columns without making the Hub refuse rows that we would convert.
    """
    for member in [schema, *schema.get("anyOf", ())]:
        if columns := member.get("x-atomemo-columns"):
            listed = ", ".join(f"{name} ({kind})" for name, kind in columns.items())
            schema["description"] = f"{schema.get('description', '')} Columns: {listed}.".strip()
