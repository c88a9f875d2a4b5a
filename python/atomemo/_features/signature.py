"""A function's signature as a form: its JSON Schema, and the way back from values to arguments."""

import contextlib
import inspect
import sys
import typing
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

from .. import _core
from .._base.errors import DefinitionError
from .._base.functions import innermost
from .._tables.options import FromFile
from .._values.results import plain
from .context import Context
from .docstrings import parse_docstring
from .hints import NO_DEFAULT, Parameter, annotated, parameters_of, parts_of, union_of
from .markers import Locator, Mapper

if TYPE_CHECKING:
    from .adapter import Adapter

Problems = list[tuple[str, str]]
_SCALARS: dict[Any, str] = {str: "string", int: "integer", float: "number", bool: "boolean"}


class CredentialParameter(NamedTuple):
    """A selector in the form. With a `builder`, the function receives an instance."""

    key: str
    credential_name: str
    is_required: bool = False
    builder: Callable[[Mapping[str, Any], Problems, str], Any] | None = None

    def schema(self) -> dict[str, Any]:
        return {"x-atomemo-type": "credential_id", "x-atomemo-property": {"credential_name": self.credential_name}}

    def argument(
        self, context: Context, instance_id: object, problems: Problems, defaults: Collection[str]
    ) -> dict[str, Any]:
        """The function's argument for this parameter, or none where its default applies."""
        arrived = context._source.member("credentials")
        keys = [key for key in (instance_id, self.credential_name) if isinstance(key, str)]
        found = (arrived.get(key) for key in keys) if isinstance(arrived, dict) else ()
        values = next((values for values in found if isinstance(values, dict)), None)
        if values is not None and self.builder is not None:
            return {self.key: self.builder(values, problems, self.key)}
        if self.is_required:
            problems.append((self.key, f'is required: choose a "{self.credential_name}" credential'))
        return {} if self.key in defaults else {self.key: None}


CredentialClasses = Mapping[type, CredentialParameter]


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
        """`supplied` names parameters that the caller fills in itself."""
        source = innermost(function)
        if inspect.isgeneratorfunction(source) or inspect.isasyncgenfunction(source):
            raise DefinitionError("a call has one answer, so the function must return, not yield")
        docstring = source.__doc__ or (type(function).__doc__ if source.__name__ == "__call__" else None)
        self.description, entries = parse_docstring(docstring)
        self.contexts: list[str] = []
        self.credentials: list[CredentialParameter] = []
        self.pickers: dict[str, Locator | Mapper] = {}
        self.nullable: set[str] = set()
        self.batched: list[str] = []
        self.file_tables: list[str] = []
        self.scalars: list[str] = []
        """Keys that the core checks by itself."""
        self._constrained: list[str] = []
        self.keys: dict[str, str] = {}
        """Each form parameter's key in the schema, which differs if it has an alias."""
        self._rich: list[Parameter] = []
        self._adapter: Adapter | None = None
        self._has_plain_scalars = not is_picker
        parameters = parameters_of(function)
        self.supplied = [parameter.name for parameter in parameters if parameter.name in supplied]
        self.defaults = {name: default for name, _, default in parameters if default is not NO_DEFAULT}
        schemas = {
            parameter.name: self._classify(parameter, credential_classes, is_batched)
            for parameter in parameters
            if parameter.name not in supplied
        }
        if is_batched and not self.batched:
            raise DefinitionError("a batched tool needs a parameter annotated list[...], which receives the batch")
        self.schema = self._assemble(schemas, entries)

    @property
    def typed_by_core(self) -> list[str]:
        """A bound does not loosen a scalar's type: pydantic alone would take `true` for 1, and "inf" for a number."""
        return [*self.scalars, *(self.keys[name] for name in self._constrained)]

    @property
    def is_plain(self) -> bool:
        """Whether what the core decodes is the function's arguments already."""
        return not (self.contexts or self.credentials or self._rich)

    def arguments(self, values: dict[str, Any], problems: Problems) -> dict[str, Any]:
        """The form's parameters, validated and built. They are incomplete if that adds to `problems`."""
        arguments = {key: values[key] for key in self.scalars if key in values}
        if self._adapter is not None:
            arguments |= self._adapter.validate(values, problems) or {}
        return arguments

    def _classify(self, parameter: Parameter, classes: CredentialClasses, is_batched: bool) -> dict[str, Any] | None:
        """Returns the parameter's schema, unless pydantic makes it or it is no part of the form."""
        name, hint, default = parameter
        core, is_nullable, metadata = parts_of(hint)
        if core is Context:
            self.contexts.append(name)
            return None
        if isinstance(core, type) and core in classes:
            is_required = default is NO_DEFAULT and not is_nullable
            self.credentials.append(classes[core]._replace(key=name, is_required=is_required))
            forms = {key: value for item in metadata for key, value in getattr(item, "keys", {}).items()}
            return {**self.credentials[-1].schema(), "x-atomemo-form": forms}
        if isinstance(core, type) and hasattr(core, "_atomemo_oauth2"):
            raise DefinitionError(f"parameter {name}: put @plugin.credential on {core.__name__}, above this function")
        if is_batched and (typing.get_origin(core) or core) in (list, Sequence):
            self.batched.append(name)
            self.defaults.pop(name, None)
            hint, default = annotated((typing.get_args(core) or (Any,))[0], *metadata), NO_DEFAULT
            core, is_nullable, metadata = parts_of(hint)
        if is_nullable:
            self.nullable.add(name)
        if picker := next((item for item in metadata if isinstance(item, Locator | Mapper)), None):
            self.pickers[name] = picker
            hint = union_of([core, None]) if is_nullable else core
            hint = annotated(hint, *(item for item in metadata if item is not picker))
        elif self._has_plain_scalars and not metadata and _is_scalar(core) and not _is_field(default):
            self.scalars.append(name)
            return {"type": [_SCALARS[core], "null"] if is_nullable else _SCALARS[core]}
        elif _is_scalar(core) and not any(hasattr(item, "func") for item in metadata):  # A validator may convert.
            self._constrained.append(name)
        if _mentions_from_file(hint):
            self.file_tables.append(name)
        self._rich.append(Parameter(name, hint, default))
        return None

    def _assemble(self, schemas: Mapping[str, dict[str, Any] | None], entries: Mapping[str, str]) -> dict[str, Any]:
        rich: dict[str, Any] = {"properties": {}}
        if self._rich:
            from .adapter import Adapter

            self._adapter = Adapter.of_parameters(self._rich)
            rich = self._adapter.schema
        if len(rich["properties"]) != len(self._rich):
            raise DefinitionError("two parameters have the same alias, or one has no JSON Schema")
        rich_keys = dict(zip((parameter.name for parameter in self._rich), rich["properties"], strict=True))
        required = [*rich.get("required", ()), *(name for name in self.scalars if name not in self.defaults)]
        required += [credential.key for credential in self.credentials if credential.is_required]
        properties = {}
        for name, schema in schemas.items():
            if name in self.contexts:
                continue
            key = self.keys[name] = rich_keys.get(name, name)
            schema = properties[key] = dict(schema or rich["properties"][key])
            if name in entries:
                schema.setdefault("description", entries[name])
            if _is_field(self.defaults.get(name)):
                del self.defaults[name]
            elif self.defaults.get(name) is not None:
                with contextlib.suppress(_core.EncodeError):  # The function's own default still applies.
                    schema["default"] = plain(self.defaults[name])
        return {"type": "object", "properties": properties, "required": required, "$defs": rich.get("$defs", {})}


def _is_scalar(hint: Any) -> bool:
    return isinstance(hint, type) and hint in _SCALARS


def _is_field(default: object) -> bool:
    return isinstance(default, getattr(sys.modules.get("pydantic.fields"), "FieldInfo", ()))


def _mentions_from_file(hint: Any) -> bool:
    return isinstance(hint, FromFile) or any(_mentions_from_file(part) for part in typing.get_args(hint))
