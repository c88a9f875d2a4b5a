"""Credentials, from a function, a class or a declaration."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

from ... import _core
from ..._base.errors import DefinitionError, Problem, ToolError, invalid_parameters
from ..._base.functions import name_of, origin_of, signature_of, snake_case, takes_argument
from ..._base.secrets import SecretDict
from ..._values.results import convert_revealing, plain
from ..binding.plan import CredentialPlan
from ..binding.signature import Signature
from ..context import Context, Environment
from ..docstrings import parse_docstring
from ..feature import Complete, Feature, Invocation, given, lowered, not_supported
from ..forms.reader import Reader

AUTHENTICATE = "credential_auth_spec"
AUTHORIZE = "oauth2_build_authorize_url"
GET_TOKEN = "oauth2_get_token"
REFRESH = "oauth2_refresh_token"
_CALLBACK_NAMES = {AUTHENTICATE: "authenticate", AUTHORIZE: AUTHORIZE, GET_TOKEN: GET_TOKEN, REFRESH: REFRESH}
_OAUTH2_METHODS = {AUTHORIZE: "build_authorize_url", GET_TOKEN: "get_token", REFRESH: "refresh"}
_OAUTH2_ARGUMENTS = {AUTHORIZE: ("redirect_uri", "state"), GET_TOKEN: ("code", "redirect_uri"), REFRESH: ()}
_OAUTH2_SCHEMA: dict[str, Any] = {
    "properties": {
        "client_id": {"type": "string", "title": "Client ID"},
        **{
            name: {"type": "string", "format": "password"}
            for name in ("client_secret", "access_token", "refresh_token")
        },
        "expires_at": {"type": "integer"},
    },
    "required": ["client_id", "client_secret"],
}


class Credential(Feature):
    """A credential that is declared as data, whose callbacks take the `Context`."""

    kind = "credential"

    def __init__(
        self, definition: dict[str, Any], callbacks: Mapping[str, Any], reader: Reader, origin: object
    ) -> None:
        super().__init__(definition, callbacks, origin)
        self._reader = reader

    def invocation(self, call: _core.Call, environment: Environment) -> Invocation:
        name = _CALLBACK_NAMES[call.event]
        if name not in self.callbacks:
            raise not_supported(f"Credential {name} method is not implemented")
        context = Context(call, environment, {}, {})
        # A declared OAuth2 step may need only some of the fields, and a token request may come with none.
        is_partial = call.event != AUTHENTICATE and type(self) is Credential
        problems: list[Problem] = []
        values = self._reader.read(call, environment.store, problems, [], "credential", is_partial)
        context.credential = SecretDict({**context.credential, **values})
        function = self._bind(call.event, context, values, problems)
        if problems:
            raise invalid_parameters(problems)
        if call.event == AUTHENTICATE:
            return Invocation(function, lambda result: result)
        if call.event == AUTHORIZE:
            return Invocation(function, _authorize_url)
        return Invocation(function, partial(_token_patch, context.credential.get("refresh_token")))

    def _bind(self, event: str, context: Context, values: dict[str, Any], problems: list[Problem]) -> Callable[[], Any]:
        return partial(self.callbacks[_CALLBACK_NAMES[event]], context)


class _FunctionCredential(Credential):
    def __init__(self, function: Callable[..., Any], definition: dict[str, Any], complete: Complete) -> None:
        signature = Signature(function, {})
        self._signature = signature
        definition = given(name=name_of(function), description=signature.docstring.description) | definition
        form = lowered(signature.schema, definition["name"], with_expressions=False)
        definition = complete({**definition, "parameters": form.properties})
        reader = Reader(form, signature.typed_by_core)
        super().__init__(definition, {"authenticate": function}, reader, origin_of(function))

    def _bind(self, event: str, context: Context, values: dict[str, Any], problems: list[Problem]) -> Callable[[], Any]:
        arguments = self._signature.arguments(values, problems) | dict.fromkeys(self._signature.contexts, context)
        return partial(self.callbacks["authenticate"], **arguments)


class ClassCredential(Credential):
    def __init__(self, cls: type, definition: dict[str, Any], complete: Complete) -> None:
        from ..binding.adapter import Adapter

        self.cls = cls
        self._adapter = Adapter(cls)
        schema = dict(self._adapter.schema)
        docstring = parse_docstring(schema.pop("description", None) if cls.__doc__ else None)
        for name, field in schema.get("properties", {}).items():
            field.update(given(description=field.get("description") or docstring.parameters.get(name)))
        form = lowered(schema, cls.__name__, with_expressions=False)
        callbacks = {"authenticate": getattr(cls, "authenticate", None)}
        defaults = given(name=snake_case(cls.__name__), description=docstring.description)
        if hasattr(cls, "_atomemo_oauth2"):
            defaults |= cls._atomemo_oauth2()
            callbacks |= {event: getattr(cls, method) for event, method in _OAUTH2_METHODS.items()}
        definition = complete({**defaults, **definition, "parameters": form.properties})
        super().__init__(definition, callbacks, Reader(form, []), origin_of(cls))

    def build(self, call: _core.Call, instance_id: str | None, problems: list[Problem], path: str) -> Any:
        """Builds an instance from the values that the call brought, or returns `NotImplemented` if it has none."""
        values = call.read_credential(self._reader.form, self.name, instance_id)
        return NotImplemented if values is None else self._adapter.validate(values, problems, path)

    def plan_for(self, key: str) -> CredentialPlan:
        """Returns what the core needs to do as `build` does, for the parameter `key`."""
        return CredentialPlan(key, self.name, self._reader.form, self._adapter.for_small_values)

    def _bind(self, event: str, context: Context, values: dict[str, Any], problems: list[Problem]) -> Callable[[], Any]:
        instance = self._adapter.validate(values, problems)
        if instance is None:
            raise invalid_parameters(problems)
        if event == AUTHENTICATE:
            method = instance.authenticate
            return partial(method, context) if takes_argument(method) else partial(method)
        method = getattr(instance, _OAUTH2_METHODS[event])
        arguments = [context.message.get(name) for name in _OAUTH2_ARGUMENTS[event]]
        keywords = {"ctx": context} if "ctx" in signature_of(method).parameters else {}
        return partial(method, *arguments, **keywords)


def typed_credential(source: Any, definition: dict[str, Any], complete: Complete) -> Credential:
    return (ClassCredential if isinstance(source, type) else _FunctionCredential)(source, definition, complete)


def declared_credential(keys: Mapping[str, Any], complete: Complete) -> Credential:
    definition = dict(keys)
    callbacks = {name: definition.pop(name, None) for name in _CALLBACK_NAMES.values()}
    if definition.get("schema") is not None and definition.get("parameters") is not None:
        raise DefinitionError("give schema= or parameters=, not both")
    declared = definition.pop("schema", None) or definition.get("parameters")
    if any(callbacks[event] for event in _OAUTH2_METHODS):
        definition.setdefault("oauth2", True)
    if definition.get("oauth2") and isinstance(declared or {}, Mapping):
        own = dict(declared or {})
        required = list(dict.fromkeys([*_OAUTH2_SCHEMA["required"], *own.get("required", ())]))
        declared = own | {
            "properties": {**_OAUTH2_SCHEMA["properties"], **own.get("properties", {})},
            "required": required,
        }
    form = lowered(declared, definition.get("name"), with_expressions=False)
    definition = complete({**definition, "parameters": form.properties})
    origin = origin_of(next(filter(None, callbacks.values()), None))
    return Credential(definition, callbacks, Reader(form), origin)


def _authorize_url(result: object) -> object:
    url = result.get("url") if isinstance(result, Mapping) else result
    if not isinstance(url, str):
        raise ToolError("The authorize step must return the URL as a str.", "sdk:invalid_return")
    return {"url": url}


def _token_patch(stored_refresh_token: object, result: object) -> object:
    result = plain(result, converter=convert_revealing)
    patch = result.get("parameters_patch", result) if isinstance(result, dict) else None
    if not isinstance(patch, dict) or not isinstance(patch.get("access_token"), str):
        raise ToolError('A token step must return a dict with "access_token".', "sdk:invalid_return")
    patch["refresh_token"] = patch.get("refresh_token") or stored_refresh_token or ""
    return {"parameters_patch": patch}
