import json

from .processes import write, write_plugin


def manifest(name="my-plugin", **entrypoints):
    entrypoints = entrypoints or {"default": "./main.py"}
    return {"apiVersion": "v1", "kind": "manifest.plugin.airi.moeru.ai", "name": name, "entrypoints": entrypoints}


def write_project(name, body):
    """A folder with a manifest and a main.py. Returns the manifest's path."""
    write_plugin(body, f"{name}/main.py", repr(name))
    return write(f"{name}/manifest.json", json.dumps(manifest(name)))
