"""Testing a plugin through a real Hub on loopback, or a tool as a plain function."""

from ._context import make_context
from ._local_hub import LocalHub
from ._sync_hub import SyncHub

__all__ = ["LocalHub", "SyncHub", "make_context"]
