"""A plugin's features, by kind and name."""

import threading
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import Any, Literal, Protocol

from .. import _core
from .._base.errors import DefinitionError, FeatureNotRegistered
from .._base.secrets import texts_in
from .credentials import ClassCredential, declared_credential
from .feature import Feature, Model
from .identity import PLACEHOLDERS, local_identity
from .signature import CredentialParameter
from .tools import Complete, declared_tool

Kind = Literal["tool", "credential", "model"]

_DECLARED: dict[str, Callable[[Mapping[str, Any], Complete], Feature]] = {
    "tool": declared_tool,
    "credential": declared_credential,
    "model": lambda keys, complete: Model(complete(dict(keys)), {}),
}


class Watcher(Protocol):
    def check_change(self, feature: Feature) -> None:
        """Raises `DefinitionError` if the feature cannot be added now."""

    def changed(self, feature: Feature) -> None: ...


class Registry:
    """`plugin.registry`."""

    def __init__(self, metadata: Mapping[str, Any]) -> None:
        try:
            self._core = _core.Registry(metadata)
        except ValueError as error:
            raise DefinitionError(str(error)) from None
        self._metadata = dict(metadata)
        # The core's object must not be read by the serving thread while a notebook's thread changes it.
        self._lock = threading.RLock()
        self._watchers: list[Watcher] = []
        self._credential_classes: dict[type, CredentialParameter] = {}

    @property
    def plugin(self) -> dict[str, Any]:
        """The plugin's metadata, without its features."""
        features = ("tools", "credentials", "models")
        return {key: value for key, value in self.serialize()["plugin"].items() if key not in features}

    def register(self, kind: Kind, feature: Mapping[str, Any]) -> None:
        """`feature` is the keywords of `add_tool`, `add_credential` or `add_model`, or what `resolve` returned."""
        if kind not in _DECLARED:
            raise DefinitionError(f'"{kind}" is not a kind of feature; use "tool", "credential" or "model"')
        if not isinstance(feature, Mapping) or (isinstance(feature, Feature) and feature.kind != kind):
            raise DefinitionError(f"Expected a {kind}'s definition as a mapping, not {type(feature).__name__}")
        build = (lambda _: feature) if isinstance(feature, Feature) else partial(_DECLARED[kind], feature)
        self._add(kind, feature.get("name"), build)

    def resolve(self, kind: Kind, name: str) -> Any:
        """The feature, which reads as its definition and callbacks. An unknown name raises `FeatureNotRegistered`."""
        with self._lock:
            feature = self._core.resolve(kind, name)
        if feature is None:
            raise FeatureNotRegistered(f'Feature "{name}" not registered')
        return feature

    def serialize(self) -> dict[str, Any]:
        """`{"plugin": ...}`, as `definition.json` holds it."""
        with self._lock:
            definition = self._core.serialize()
        return {"plugin": {**definition, **PLACEHOLDERS, **local_identity(self._metadata)}}

    def _features(self, kind: Kind) -> list[Any]:
        with self._lock:
            return self._core.handles(kind)

    def _add(self, kind: Kind, name: object, build: Callable[[Complete], Feature]) -> None:
        try:
            feature = build(partial(self._complete, kind))
        except DefinitionError as error:
            named = str(error).startswith(f"{kind} ")
            raise DefinitionError(str(error) if named else f'{kind} "{name}": {error}') from None
        with self._lock:
            earlier = self._core.resolve(kind, feature.name)
            if earlier is not None and (earlier.origin is None or earlier.origin != feature.origin):
                raise DefinitionError(f'{kind} "{feature.name}" is defined twice. Give one of them another name=.')
            for watcher in self._watchers:
                watcher.check_change(feature)
            self._core.register(kind, feature.definition, feature)
        if isinstance(feature, ClassCredential):
            self._credential_classes[feature.cls] = CredentialParameter("", feature.name, builder=feature.build)
        for watcher in self._watchers.copy():
            watcher.changed(feature)

    def _complete(self, kind: Kind, definition: dict[str, Any]) -> dict[str, Any]:
        try:
            with self._lock:
                return self._core.complete(kind, definition)
        except _core.EncodeError as error:
            raise DefinitionError(f"a definition holds only JSON, but {error}") from None
        except ValueError as error:
            raise DefinitionError(str(error)) from None

    def _secrets_in(self, member: Callable[[str], Any]) -> Iterator[str]:
        """The secrets that a call brought. `member` reads one key of its payload."""
        choices = {choice for credential in self._features("credential") for choice in credential.choices}
        for text in texts_in([member("credential"), member("credentials"), member("code")]):
            if text not in choices:
                yield text
        with self._lock:
            tool = self._core.resolve("tool", name) if isinstance(name := member("tool_name"), str) else None
        if tool is not None and tool.reader.has_secrets:
            yield from tool.reader.secrets_in(member("parameters"))
