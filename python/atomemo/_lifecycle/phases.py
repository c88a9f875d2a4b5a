"""The phases of a plugin, and the steps between them."""

from typing import Any, Literal

from .._base.errors import AtomemoError

Phase = Literal[
    "loading", "loaded", "preparing", "waiting-deps", "configuration-needed", "configured", "ready", "failed", "stopped"
]

TRANSITIONS: dict[Phase, set[Phase]] = {
    "loading": {"loaded", "failed"},
    "loaded": {"preparing", "stopped"},
    "preparing": {"waiting-deps", "configuration-needed", "configured", "ready", "failed", "stopped"},
    "waiting-deps": {"preparing", "failed", "stopped"},
    "configuration-needed": {"configured", "stopped"},
    "configured": {"preparing", "stopped"},
    "ready": {"stopped"},
    "failed": {"stopped"},
    "stopped": {"loading"},
}


class LifecycleError(AtomemoError):
    """A plugin failed to start, or a step is not possible in its phase.

    Args:
        message: What went wrong.
        session: The plugin's session, if it has one.
    """

    __module__ = "atomemo.host"

    def __init__(self, message: str, session: Any = None) -> None:
        super().__init__(message)
        self.session = session
