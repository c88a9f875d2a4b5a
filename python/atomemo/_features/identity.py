"""A plugin's author and email, where its arguments do not give them."""

import contextlib
import os
from collections.abc import Mapping
from typing import Any

from .._base.errors import ConfigError
from .._base.stored import read_json_object, read_text

DEFINITION_FILE = "definition.json"
PLACEHOLDERS = {"author": "Unknown author", "email": "unknown@example.invalid"}
"""The author and email where no remote Hub is involved. They never count as an answer when they are read back."""


def known_identity(*sources: Mapping[str, Any]) -> dict[str, str]:
    identity = {}
    for source in reversed(sources):
        for key, placeholder in PLACEHOLDERS.items():
            if isinstance(source.get(key), str) and source[key] not in ("", placeholder):
                identity[key] = source[key]
    return identity


def local_identity(metadata: Mapping[str, Any]) -> dict[str, str]:
    """Finds the author and email in the arguments, else in `./definition.json`, else in `./pyproject.toml`."""
    identity = known_identity(metadata)
    if len(identity) < len(PLACEHOLDERS):
        identity = known_identity(identity, _from_definition(), _from_project())
    return identity


def _from_definition() -> Mapping[str, Any]:
    with contextlib.suppress(ConfigError):  # It is empty while `atomemo definition > definition.json` runs.
        return read_json_object(DEFINITION_FILE) if os.path.exists(DEFINITION_FILE) else {}
    return {}


def _from_project() -> Mapping[str, Any]:
    import tomllib

    with contextlib.suppress(ConfigError, ValueError, LookupError, TypeError, AttributeError):
        author = tomllib.loads(read_text("pyproject.toml")[0])["project"]["authors"][0]
        return {"author": author.get("name"), "email": author.get("email")}
    return {}
