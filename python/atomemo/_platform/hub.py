"""`ctx.hub`, as every door has it."""

from typing import Any

from .._base.errors import AtomemoError
from .._base.threads import block_on


class Hub:
    """Calls from a tool to the platform. Where there is no Hub, each raises an error that says why."""

    def __init__(self, why_absent: str = "") -> None:
        self._why_absent = why_absent

    async def call(self, event: str, data: object = None, timeout: float = 30) -> Any:
        """Asks the Hub, and returns its answer. A refusal raises `HubError`, and no answer `TransportError`.

        Args:
            event: The name of the request, without `hub_call:`.
            data: Its JSON data.
            timeout: The seconds to wait for the answer.
        """
        raise AtomemoError(f"Cannot ask the Hub for {event}: {self._why_absent}")

    def call_sync(self, event: str, data: object = None, timeout: float = 30) -> Any:
        """Does what `call` does, for a `def` tool.

        Args:
            event: The name of the request, without `hub_call:`.
            data: Its JSON data.
            timeout: The seconds to wait for the answer.
        """
        return block_on(self.call(event, data, timeout))
