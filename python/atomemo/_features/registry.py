"""`plugin.registry`: adding and finding features by kind and name."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

from .._base.errors import DefinitionError
from .catalog import Catalog, Kind
from .credentials.credential import declared_credential
from .feature import Complete, Feature, Model
from .tools import declared_tool

_DECLARED: dict[str, Callable[[Mapping[str, Any], Complete], Feature]] = {
    "tool": declared_tool,
    "credential": declared_credential,
    "model": lambda keys, complete: Model(complete(dict(keys)), {}),
}


class Registry:
    """A plugin's tools, credentials and models, by kind and name."""

    def __init__(self, catalog: Catalog) -> None:
        self._catalog = catalog

    @property
    def plugin(self) -> dict[str, Any]:
        """The plugin's metadata, without its features."""
        features = ("tools", "credentials", "models")
        return {key: value for key, value in self._catalog.definition().items() if key not in features}

    def register(self, kind: Kind, feature: Mapping[str, Any]) -> None:
        """Adds a feature.

        Args:
            kind: "tool", "credential" or "model".
            feature: The keywords of `add_tool`, `add_credential` or `add_model`, or what `resolve` returned.
        """
        if kind not in _DECLARED:
            raise DefinitionError(f'"{kind}" is not a kind of feature; use "tool", "credential" or "model"')
        if not isinstance(feature, Mapping) or (isinstance(feature, Feature) and feature.kind != kind):
            raise DefinitionError(f"Expected a {kind}'s definition as a mapping, not {type(feature).__name__}")
        if isinstance(feature, Feature):
            self._catalog.add(kind, feature.name, lambda _: feature)
        else:
            self._catalog.add(kind, feature.get("name"), partial(_DECLARED[kind], feature))

    def resolve(self, kind: Kind, name: str) -> Any:
        """Returns the feature, which reads as its definition and callbacks.

        An unknown name raises `FeatureNotRegistered`.

        Args:
            kind: "tool", "credential" or "model".
            name: The feature's name.
        """
        return self._catalog.resolve(kind, name)

    def serialize(self) -> dict[str, Any]:
        """Returns `{"plugin": ...}`, with what `definition.json` holds."""
        return {"plugin": self._catalog.definition()}
