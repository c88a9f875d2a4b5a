"""`stored/version-1.saved` is a saved object as version 1 of the format has it. It is never written anew."""

import base64
from pathlib import Path

from support.processes import write_plugin

from atomemo.testing import LocalHub

STORED = Path(__file__).with_name("stored") / "version-1.saved"
KEY = "the key of the stored saved object"
TOOLS = """
    from typing import Annotated

    class Stored:
        pass

    @plugin.tool
    def open_object(value: Annotated[Stored, Saved()]):
        return vars(value)
"""


async def test_a_saved_object_of_version_1_opens_whole(monkeypatch):
    monkeypatch.setenv("ATOMEMO_SECRET_KEY", KEY)
    file = {"__type__": "file_ref", "source": "mem", "content": base64.b64encode(STORED.read_bytes()).decode()}
    async with LocalHub(write_plugin(TOOLS, "stored_code.py", '"stored-plugin"'), organization_id="städte") as hub:
        assert await hub.invoke("open_object", {"value": file}) == {"day": "2026-01-31", "weights": [1.5, -2]}
