"""Definitions as the vendor's SDK publishes them: one of our own, and any real ones that are at hand."""

import json
import os
from pathlib import Path

from atomemo import Plugin

from . import ROOT

OUR_OWN = Path(__file__).with_name("weather.definition.json")
FOLDER = Path(os.environ.get("ATOMEMO_TEST_DEFINITIONS") or ROOT.parent / "shared" / "corpus")
KINDS = ("tool", "credential", "model")


def published_definitions():
    return [json.loads(path.read_text("utf-8")) for path in [OUR_OWN, *sorted(FOLDER.glob("*.json"))]]


def plugin_from(definition):
    plugin = Plugin(**{key: value for key, value in definition.items() if key[:-1] not in KINDS})
    for kind in KINDS:
        for entry in definition[f"{kind}s"]:
            getattr(plugin, f"add_{kind}")(**entry)
    return plugin
