"""Definitions of published plugins. They are other people's work, so they are not in this repository."""

import json
import os
from pathlib import Path

import pytest

from atomemo import Plugin

from . import ROOT

FOLDER = Path(os.environ.get("ATOMEMO_TEST_DEFINITIONS") or ROOT.parent / "shared" / "corpus")
KINDS = ("tool", "credential", "model")


def published_definitions():
    paths = sorted(FOLDER.glob("*.json"))
    if not paths:
        pytest.skip("no published definitions here; point ATOMEMO_TEST_DEFINITIONS at a folder of them")
    return [json.loads(path.read_text("utf-8")) for path in paths]


def plugin_from(definition):
    plugin = Plugin(**{key: value for key, value in definition.items() if key[:-1] not in KINDS})
    for kind in KINDS:
        for entry in definition[f"{kind}s"]:
            getattr(plugin, f"add_{kind}")(**entry)
    return plugin
