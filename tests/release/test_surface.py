"""What a program written against a release may use is still there, and is called in the same way."""

import json
from pathlib import Path

import pytest
from support.surface import public_surface

RELEASES = {path.stem: json.loads(path.read_text()) for path in Path(__file__).with_name("surfaces").glob("*.json")}
POSITIONAL = ("POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD")


def breaks_in(old, new):
    if old is None or "parameters" not in old:
        return [] if old is None or old == new else ["it has changed"]
    if new is None or old["is_async"] != new["is_async"]:
        return ["it is called in another way"]
    breaks = []
    for place, parameter in enumerate(old["parameters"]):
        candidates = new["parameters"][place : place + 1] if parameter["kind"] in POSITIONAL else new["parameters"]
        made_optional = [each | {"default": None} for each in candidates]
        if parameter not in candidates + made_optional:
            breaks.append(f"{parameter['name']} has gone, moved or got another default")
    known = {parameter["name"] for parameter in old["parameters"]}
    for parameter in new["parameters"]:
        if parameter["name"] not in known and parameter["default"] is None and "VAR" not in parameter["kind"]:
            breaks.append(f"{parameter['name']} is new and required")
    return breaks


@pytest.mark.parametrize("release", sorted(RELEASES))
def test_the_released_surface_is_whole(release):
    current = public_surface()
    released = RELEASES[release]
    breaks = {name: breaks_in(old, current[name]) if name in current else ["gone"] for name, old in released.items()}
    assert {name: found for name, found in breaks.items() if found} == {}


@pytest.mark.parametrize(
    "change",
    [
        lambda parameters: parameters[:-1],
        lambda parameters: parameters[::-1],
        lambda parameters: [*parameters[:-1], parameters[-1] | {"default": "1"}],
        lambda parameters: [*parameters, {"name": "more", "kind": "KEYWORD_ONLY", "default": None}],
    ],
    ids=["removed", "reordered", "another default", "a new required one"],
)
def test_a_changed_argument_is_noticed(change):
    old = RELEASES["765b31c"]["atomemo.File.from_bytes"]
    assert breaks_in(old, old | {"parameters": change(old["parameters"])})
