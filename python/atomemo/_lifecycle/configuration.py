"""A plugin's configuration and its revisions."""

import copy
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from .._base.errors import ConfigError, problems_in
from .._base.secrets import mask, texts_in


@dataclass(frozen=True, kw_only=True)
class Configuration:
    """One revision of a plugin's configuration.

    Args:
        config_id: Names a series of revisions.
        revision: Must be higher than the one in use.
        schema_version: The version of the values' layout, which is passed on to the plugin.
        full: All the values.
        patch: In their place, a change to the current ones (a JSON merge patch, RFC 7386).
    """

    config_id: str
    revision: int
    schema_version: int = 1
    full: Mapping[str, Any] | None = field(default=None, repr=False)
    patch: Mapping[str, Any] | None = field(default=None, repr=False)

    def __post_init__(self) -> None:
        if (self.full is None) == (self.patch is None):
            raise ConfigError("A Configuration has either full= or patch=.")
        if not isinstance(self.full if self.patch is None else self.patch, Mapping):
            raise ConfigError("A Configuration's full= or patch= must be a mapping.")
        if type(self.revision) is not int or type(self.schema_version) is not int:
            raise ConfigError("A Configuration's revision and schema_version must be whole numbers.")


class Applied(NamedTuple):
    envelope: Configuration
    """Always with `full`."""
    value: Any
    """An instance of the plugin's model, or a dict."""


def merge_patch(target: object, patch: object) -> Any:
    if not isinstance(patch, Mapping):
        return patch
    merged = dict(target) if isinstance(target, Mapping) else {}
    for key, value in patch.items():
        if value is None:
            merged.pop(key, None)
        else:
            merged[key] = merge_patch(merged.get(key), value)
    return merged


def validated(model: Any, values: Mapping[str, Any]) -> Any:
    if model is None:
        return copy.deepcopy(dict(values))
    from pydantic import TypeAdapter, ValidationError

    try:
        return TypeAdapter(model).validate_python(copy.deepcopy(values))
    except ValidationError as error:
        problems = "".join(f"\n{path}: {mask(problem, texts_in(values))}" for path, problem in problems_in(error))
        raise ConfigError(f"Invalid configuration:{problems}") from None


def apply(current: Applied | None, change: Configuration, model: Any) -> Applied:
    """The next configuration. A stale revision or an invalid value raises `ConfigError`."""
    base = current.envelope if current is not None and current.envelope.config_id == change.config_id else None
    if base is not None and change.revision <= base.revision:
        raise ConfigError(f'Revision {change.revision} of "{change.config_id}" is stale: {base.revision} is in use.')
    if change.patch is not None and current is not None and base is None:
        in_use = current.envelope.config_id
        raise ConfigError(f'Cannot patch "{change.config_id}" while "{in_use}" is in use. Send it with full=.')
    values = copy.deepcopy(change.full or merge_patch(base and base.full, change.patch) or {})
    whole = Configuration(
        config_id=change.config_id, revision=change.revision, schema_version=change.schema_version, full=values
    )
    return Applied(whole, validated(model, values))
