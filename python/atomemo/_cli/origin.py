"""Where this atomemo was installed from, so that a new project can get it from the same place."""

import json
import os
from importlib import metadata
from typing import NamedTuple
from urllib.parse import urlsplit
from urllib.request import url2pathname

from .. import _core


class Origin(NamedTuple):
    requirement: str
    needs_rust: bool = False
    folder: str | None = None
    """The folder of this machine that the requirement points into."""


def origin() -> Origin:
    """Return where this package was installed from. Installers record it as PEP 610 says, unless it was an index."""
    try:
        recorded = json.loads(metadata.distribution("atomemo").read_text("direct_url.json") or "{}")
    except (metadata.PackageNotFoundError, ValueError):
        recorded = {}
    if "url" not in recorded:
        return Origin(f"atomemo>={_core.version}")
    url = recorded["url"]
    path = url2pathname(urlsplit(url).path) if url.startswith("file:") else None
    folder = os.path.dirname(path) if path is not None and "archive_info" in recorded else path
    needs_rust = not urlsplit(url).path.endswith(".whl")
    if "vcs_info" in recorded:
        url = f"{recorded['vcs_info']['vcs']}+{url}@{recorded['vcs_info']['commit_id']}"
    if "subdirectory" in recorded:
        url += f"#subdirectory={recorded['subdirectory']}"
    return Origin(f"atomemo @ {url}", needs_rust, folder)
