"""What a plugin and the local Hub tell each other beyond the platform's protocol. No other Hub is sent any of it."""

import contextlib

from .. import _core
from .._base.errors import TransportError
from .._base.progress import Progress
from .._features.catalog import Catalog
from .._transport.connection import Connection


class LocalLink:
    def __init__(self, connection: Connection, dispatcher: _core.Dispatcher, catalog: Catalog) -> None:
        self._connection = connection
        self._dispatcher = dispatcher
        self._catalog = catalog
        connection.listen("message", self._receive)

    def show_progress(self, call: _core.Call, progress: Progress) -> None:
        self._push("progress", {"request_id": call.request_id, **progress})

    def show_notice(self, call: _core.Call, message: str) -> None:
        self._push("notice", {"request_id": call.request_id, "message": message})

    def _receive(self, message: "_core.MessageEvent") -> None:
        """Handles `cancel` and `describe`.

        They name their call as `about`, since the core refuses any unknown event that has a `request_id`.
        """
        if message["event"] == "cancel":
            self._dispatcher.cancel(_core.decode(message["payload"])["about"])
        elif message["event"] == "describe":
            request_id = _core.decode(message["payload"])["about"]
            self._push("describe_response", {"request_id": request_id, "data": self._schemas()})

    def _schemas(self) -> object:
        from .gateway.schemas import input_schema, result_schema  # Only the inspector asks.

        return {
            tool.name: {"declared": tool.reader.schema, "input": input_schema(tool), "output": result_schema(tool)}
            for tool in self._catalog.features("tool")
        }

    def _push(self, event: str, payload: object) -> None:
        with contextlib.suppress(TransportError, _core.ForkError):
            self._connection.push(event, payload, this_join=True)
