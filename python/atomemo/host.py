"""Several plugins in one process: their order, their configuration and what they share."""

from ._lifecycle.capabilities import Capability, CapabilityTimeout
from ._lifecycle.configuration import Configuration
from ._lifecycle.events import Delivery, Event
from ._lifecycle.host import PluginHost
from ._lifecycle.module import Module
from ._lifecycle.phases import LifecycleError
from ._lifecycle.session import Session

__all__ = [
    "Capability",
    "CapabilityTimeout",
    "Configuration",
    "Delivery",
    "Event",
    "LifecycleError",
    "Module",
    "PluginHost",
    "Session",
]
