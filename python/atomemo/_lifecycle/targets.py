"""What TARGET stands for."""

import os

from .blueprint import PluginBase
from .host import Source
from .loader import load_plugin, split_target
from .manifest import read_manifest


def is_manifest(target: str) -> bool:
    return target.lower().endswith(".json") or os.path.isfile(os.path.join(target, "manifest.json"))


def load_target(target: str) -> PluginBase:
    if not is_manifest(target):
        return load_plugin(target, os.getcwd())
    manifest = read_manifest(target, None)
    return load_plugin(manifest.entrypoint, manifest.folder)


def folder_of(target: str) -> str:
    """Where the plugin's code is."""
    if os.path.isdir(target):
        return os.path.abspath(target)
    place = split_target(target)[0]
    return os.path.dirname(os.path.abspath(place)) if place.lower().endswith((".py", ".json")) else os.getcwd()


def name_of_source(source: Source) -> str:
    return source.name if isinstance(source, PluginBase) else read_manifest(source, None).name
