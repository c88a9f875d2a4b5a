"""A plugin's features, by kind and name."""

import threading
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import Any, Literal, Protocol

from .. import _core
from .._base.errors import DefinitionError, FeatureNotRegistered
from .._base.log import logger
from .._base.secrets import looks_secret, texts_in
from .binding.signature import CredentialClass
from .credentials.credential import ClassCredential
from .feature import Complete, Feature
from .forms.properties import choices_of, is_secret
from .identity import PLACEHOLDERS, local_identity

Kind = Literal["tool", "credential", "model"]


class Watcher(Protocol):
    """Checks and follows each change of a catalog, as a running plugin does."""

    def check_change(self, feature: Feature) -> None:
        """Raises `DefinitionError` if the feature cannot be added now."""

    def changed(self, feature: Feature) -> None: ...


class Catalog:
    """Holds a plugin's features. `plugin.registry` shows a part of it."""

    def __init__(self, metadata: Mapping[str, Any]) -> None:
        try:
            self._registry = _core.Registry(metadata)
        except ValueError as error:
            raise DefinitionError(_with_remedy(str(error), 'Change it in Plugin("...").')) from None
        for warning in self._registry.metadata_warnings():
            logger.warning("%s: %s", metadata["name"], warning)
        self.metadata = dict(metadata)
        self.watchers: list[Watcher] = []
        self.credential_classes: dict[type, CredentialClass] = {}
        # The core's object must not be read by the serving thread while a notebook's thread changes it.
        self._lock = threading.RLock()

    def find(self, kind: Kind, name: str) -> Any:
        with self._lock:
            return self._registry.resolve(kind, name)

    def resolve(self, kind: Kind, name: str) -> Any:
        feature = self.find(kind, name)
        if feature is None:
            raise FeatureNotRegistered(f'Feature "{name}" not registered')
        return feature

    def features(self, kind: Kind) -> list[Any]:
        with self._lock:
            return self._registry.handles(kind)

    def definition(self) -> dict[str, Any]:
        with self._lock:
            definition = self._registry.serialize()
        return {**definition, **PLACEHOLDERS, **local_identity(self.metadata)}

    def add(
        self, kind: Kind, name: object, build: Callable[[Complete], Feature], renaming: str = "Change its name."
    ) -> None:
        """Builds a feature, checks it and adds it.

        `renaming` says how to mend the name, in the words of the place where it was typed.
        """
        try:
            feature = build(partial(self._complete, kind))
        except DefinitionError as error:
            is_named = str(error).startswith(f"{kind} ")
            message = str(error) if is_named else f'{kind} "{name}": {error}'
            raise DefinitionError(_with_remedy(message, renaming)) from None
        with self._lock:
            earlier = self.find(kind, feature.name)
            if earlier is not None and (earlier.origin is None or earlier.origin != feature.origin):
                raise DefinitionError(f'{kind} "{feature.name}" is defined twice. Give one of them another name=.')
            for watcher in self.watchers:
                watcher.check_change(feature)
            self._registry.register(kind, feature.definition, feature)
            warnings = self._registry.feature_warnings(kind, feature.definition)
        for warning in warnings:
            logger.warning("%s: %s", feature.name, warning)
        if isinstance(feature, ClassCredential):
            self.credential_classes[feature.cls] = feature
        for watcher in self.watchers.copy():
            watcher.changed(feature)

    def _complete(self, kind: Kind, definition: dict[str, Any]) -> dict[str, Any]:
        try:
            with self._lock:
                return self._registry.complete(kind, definition)
        except _core.EncodeError as error:
            raise DefinitionError(f"a definition holds only JSON, but {error}") from None
        except ValueError as error:
            raise DefinitionError(str(error)) from None

    def secrets_in(self, member: Callable[[str], Any]) -> Iterator[str]:
        """Yields the secrets that a call brought. `member` reads one key of its message."""
        credentials = member("credentials")
        for values in [
            member("credential"),
            *(credentials.values() if isinstance(credentials, dict) else [credentials]),
        ]:
            yield from self._secrets_of_credential(values)
        yield from texts_in(member("code"))
        tool_name = member("tool_name")
        tool = self.find("tool", tool_name) if isinstance(tool_name, str) else None
        if tool is not None and tool.reader.has_secrets:
            yield from tool.reader.secrets_in(member("parameters"))

    def _secrets_of_credential(self, values: object) -> Iterator[str]:
        """Yields the secrets among a credential's values.

        A call need not say whose values these are, so a field is plain only if every credential says so.
        """
        if not isinstance(values, dict):
            yield from texts_in(values)
            return
        fields = [field for credential in self.features("credential") for field in credential.definition["parameters"]]
        choices = {choice for field in fields for choice in choices_of(field)}
        plain_names = {field["name"] for field in fields} - {field["name"] for field in fields if is_secret(field)}
        for name, value in values.items():
            for text in texts_in(value):
                if text not in choices and (name not in plain_names or looks_secret(name, text)):
                    yield text


def _with_remedy(message: str, renaming: str) -> str:
    return f"{message}. {renaming}" if '": name: ' in message else message
