"""Credentials, from a function, a class or a declaration."""

import inspect
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

from .. import _core
from .._base.errors import DefinitionError, ToolError, invalid_parameters
from .._base.functions import name_of, origin_of, snake_case, takes_argument
from .._base.secrets import SecretDict
from .._values.results import convert_revealing, plain
from .context import Context, Scope
from .docstrings import parse_docstring
from .feature import Feature, Invocation, given, not_supported, schema_and_properties
from .reader import Reader
from .signature import Problems, Signature
from .tools import Complete

AUTHENTICATE = "credential_auth_spec"
AUTHORIZE, GET_TOKEN, REFRESH = "oauth2_build_authorize_url", "oauth2_get_token", "oauth2_refresh_token"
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
    """The declared form, whose callbacks take the `Context`."""

    kind = "credential"

    def __init__(
        self, definition: dict[str, Any], callbacks: Mapping[str, Any], reader: Reader, origin: object
    ) -> None:
        super().__init__(definition, callbacks, origin)
        self._reader = reader
        self.choices = {choice for item in definition["parameters"] for choice in item.get("enum") or ()}
        """Values that the form offers to everyone, which are therefore no secrets."""

    def invocation(self, call: _core.Call, scope: Scope) -> Invocation:
        name = _CALLBACK_NAMES[call.event]
        if name not in self.callbacks:
            raise not_supported(f"Credential {name} method is not implemented")
        context = Context(call, scope)
        # A declared OAuth2 step may need only some of the fields, and a token request may come with none.
        is_partial = call.event != AUTHENTICATE and type(self) is Credential
        values, problems, _ = self._reader.read(call, scope.hub, "credential", partial=is_partial)
        context.credential = SecretDict({**context.credential, **values})
        function = self._bind(call.event, context, values, problems)
        if problems:
            raise invalid_parameters(problems)
        answers: dict[str, Callable[[Any], object]] = {AUTHENTICATE: lambda result: result, AUTHORIZE: _authorize_url}
        old_token = context.credential.get("refresh_token") if call.event == REFRESH else None
        return Invocation(function, answers.get(call.event, partial(_token_patch, old_token)))

    def _bind(self, event: str, context: Context, values: dict[str, Any], problems: Problems) -> Callable[[], Any]:
        return partial(self.callbacks[_CALLBACK_NAMES[event]], context)


class _FunctionCredential(Credential):
    def __init__(self, function: Callable[..., Any], definition: dict[str, Any], complete: Complete) -> None:
        self._signature = signature = Signature(function, {})
        _, properties = schema_and_properties(signature.schema, with_expressions=False)
        defaults = given(name=name_of(function), description=signature.description)
        definition = complete({**defaults, **definition, "parameters": properties})
        reader = Reader(signature.schema, properties, signature.typed_by_core)
        super().__init__(definition, {"authenticate": function}, reader, origin_of(function))

    def _bind(self, event: str, context: Context, values: dict[str, Any], problems: Problems) -> Callable[[], Any]:
        arguments = self._signature.arguments(values, problems) | dict.fromkeys(self._signature.contexts, context)
        return partial(self.callbacks["authenticate"], **arguments)


class ClassCredential(Credential):
    def __init__(self, cls: type, definition: dict[str, Any], complete: Complete) -> None:
        from .adapter import Adapter

        self.cls = cls
        self._adapter = Adapter(cls)
        schema = dict(self._adapter.schema)
        description, entries = parse_docstring(schema.pop("description", None) if cls.__doc__ else None)
        for name, field in schema.get("properties", {}).items():
            field.update(given(description=field.get("description") or entries.get(name)))
        _, properties = schema_and_properties(schema, with_expressions=False)
        callbacks = {"authenticate": getattr(cls, "authenticate", None)}
        defaults = given(name=snake_case(cls.__name__), description=description)
        if hasattr(cls, "_atomemo_oauth2"):
            defaults |= cls._atomemo_oauth2()
            callbacks |= {event: getattr(cls, method) for event, method in _OAUTH2_METHODS.items()}
        definition = complete({**defaults, **definition, "parameters": properties})
        super().__init__(definition, callbacks, Reader(schema, properties, []), origin_of(cls))

    def build(self, raw: Mapping[str, Any], problems: Problems, path: str) -> Any:
        return self._adapter.validate(self._reader.read_values(raw).values, problems, path)

    def _bind(self, event: str, context: Context, values: dict[str, Any], problems: Problems) -> Callable[[], Any]:
        instance = self._adapter.validate(values, problems)
        if instance is None:
            raise invalid_parameters(problems)
        if event == AUTHENTICATE:
            method = instance.authenticate
            return partial(method, context) if takes_argument(method) else partial(method)
        method = getattr(instance, _OAUTH2_METHODS[event])
        arguments = [context.message.get(name) for name in _OAUTH2_ARGUMENTS[event]]
        return partial(
            method, *arguments, **({"ctx": context} if "ctx" in inspect.signature(method).parameters else {})
        )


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
    schema, properties = schema_and_properties(declared, with_expressions=False)
    definition = complete({**definition, "parameters": properties})
    origin = origin_of(next(filter(None, callbacks.values()), None))
    return Credential(definition, callbacks, Reader(schema, properties), origin)


def _authorize_url(result: object) -> object:
    url = result.get("url") if isinstance(result, Mapping) else result
    if not isinstance(url, str):
        raise ToolError("The authorize step must return the URL as a str.", "sdk:invalid_return")
    return {"url": url}


def _token_patch(old_refresh_token: object, result: object) -> object:
    result = plain(result, converter=convert_revealing)
    patch = result.get("parameters_patch", result) if isinstance(result, dict) else None
    if not isinstance(patch, dict) or not isinstance(patch.get("access_token"), str):
        raise ToolError('A token step must return a dict with "access_token".', "sdk:invalid_return")
    if old_refresh_token and not patch.get("refresh_token"):
        patch["refresh_token"] = old_refresh_token
    return {"parameters_patch": patch}
