"""Manifests: a plugin's name and where its code is."""

import os
from collections.abc import Mapping
from typing import Any, NamedTuple

from .._base.errors import ConfigError
from .._base.stored import StrPath, read_json_object

_FIXED = {"apiVersion": "v1", "kind": "manifest.plugin.airi.moeru.ai"}


class Manifest(NamedTuple):
    name: str
    entrypoint: str
    folder: str
    """What a relative entrypoint is relative to."""


def read_manifest(source: StrPath | Mapping[str, Any], cwd: StrPath | None) -> Manifest:
    base = os.path.abspath(cwd or ".")
    if isinstance(source, Mapping):
        return _checked(source, "The manifest", [base])
    path = os.path.join(base, source)
    path = os.path.join(path, "manifest.json") if os.path.isdir(path) else path
    return _checked(read_json_object(path), os.fspath(source), [os.path.dirname(path), base])


def _checked(fields: Mapping[str, Any], label: str, folders: list[str]) -> Manifest:
    def wrong(field: str, expected: str) -> ConfigError:
        return ConfigError(f"{label}: {field} must be {expected}")

    for field, value in _FIXED.items():
        if fields.get(field) != value:
            raise wrong(field, f'"{value}"')
    if not isinstance(fields.get("name"), str) or not fields["name"].strip():
        raise wrong("name", "the plugin's name")
    entrypoints = fields.get("entrypoints")
    if not isinstance(entrypoints, Mapping):
        raise wrong("entrypoints", 'an object such as {"python": "./main.py"}')
    key = "python" if entrypoints.get("python") is not None or "default" not in entrypoints else "default"
    entrypoint = entrypoints.get(key)
    if not isinstance(entrypoint, str) or not entrypoint or entrypoint.endswith((".js", ".mjs", ".cjs", ".ts")):
        raise wrong(f"entrypoints.{key}", 'a Python file such as "./main.py", or "module:name"')
    entrypoint = entrypoint.replace("\\", "/")
    file = entrypoint.partition(".py")[0] + ".py"
    folder = next((folder for folder in folders if os.path.isfile(os.path.join(folder, file))), folders[0])
    if ".py" in entrypoint and "/" in entrypoint and not os.path.isfile(os.path.join(folder, file)):
        raise wrong(f"entrypoints.{key}", f"a file that exists, and there is no {entrypoint} in {folder}")
    return Manifest(fields["name"], entrypoint, folder)
