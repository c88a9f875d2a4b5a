"""Where a plugin's state folder is, and which keys the operator has given."""

import os
import sys
from collections.abc import Mapping

from .. import _core
from .._base.errors import ConfigError
from .._base.log import logger
from .._base.secrets import remember
from .._base.siblings import Worker
from .._lifecycle.blueprint import PluginBase, blueprint_of

SHORTEST_SECRET_KEY = 32


def state_options(
    plugin: PluginBase, found: Mapping[str, str], worker: Worker | None, *, is_trial: bool
) -> "_core.StateOptions":
    """Return where a plugin keeps its state, and its keys.

    A trial, such as a test, leaves nothing behind, unless a command has loaded the plugin from its target.
    """
    target = blueprint_of(plugin).target
    folder: _core.WantedFolder
    if chosen := found.get("ATOMEMO_STATE_DIR"):
        folder = {"origin": "setting", "path": _checked(chosen)}
    elif is_trial and target is None:
        folder = {"origin": "temporary"}
    else:
        folder = {"origin": "default", "path": _default_folder(plugin.name, target)}
    if worker is not None and _obstacle_to(folder["path"]) is not None:  # They must all fall back on the same one.
        logger.warning("Cannot write %s, so a temporary folder serves. Set ATOMEMO_STATE_DIR.", folder["path"])
        folder = {"origin": "setting", "path": os.path.join(worker.folder, "state")}
    return {
        "plugin_name": plugin.name,
        "folder": folder,
        "secret_keys": _secret_keys(found),
        "siblings_folder": None if worker is None else worker.folder,
    }


def _secret_keys(found: Mapping[str, str]) -> list[str]:
    keys = [key.strip() for key in found.get("ATOMEMO_SECRET_KEY", "").split(",") if key.strip()]
    for key in keys:
        remember(key, lasting=True)
        if len(key) < SHORTEST_SECRET_KEY:
            problem = f"ATOMEMO_SECRET_KEY has a key of {len(key)} characters, and each needs {SHORTEST_SECRET_KEY}."
            raise ConfigError(f"{problem} Make one with `openssl rand -hex 32`.")
    return keys


def _checked(chosen: str) -> str:
    """Return the chosen folder, or fail at the start if it cannot be used. It is made only when it is needed."""
    folder = os.path.abspath(os.path.expanduser(chosen))
    if (obstacle := _obstacle_to(folder)) is not None:
        raise ConfigError(f"ATOMEMO_STATE_DIR is {folder}, but {obstacle} is no folder that this user can write.")
    return folder


def _obstacle_to(folder: str) -> str | None:
    """Return the path that keeps `folder` from being made or written, if there is one."""
    nearest = folder
    while not os.path.lexists(nearest) and nearest != os.path.dirname(nearest):
        nearest = os.path.dirname(nearest)
    return None if os.path.isdir(nearest) and os.access(nearest, os.W_OK | os.X_OK) else nearest


def _default_folder(plugin_name: str, target: str | None) -> str:
    from binascii import crc32

    path = target or getattr(sys.modules.get("__main__"), "__file__", None) or os.getcwd()
    digest = crc32(os.fsencode(os.path.realpath(path)))
    return os.path.join(_user_state_directory(), "atomemo", f"{plugin_name}-{digest:08x}")


def _user_state_directory() -> str:
    if os.path.isabs(chosen := os.environ.get("XDG_STATE_HOME", "")):
        return chosen
    # A user with no home, as in some containers, gets a place that cannot be written, and so a temporary folder.
    home = os.path.expanduser("~")
    if home == "~":
        home = os.devnull
    if sys.platform == "win32":
        return os.environ.get("LOCALAPPDATA") or os.path.join(home, "AppData", "Local")
    if sys.platform == "darwin":
        return os.path.join(home, "Library", "Application Support")
    return os.path.join(home, ".local", "state")
