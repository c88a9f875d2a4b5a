"""What a running plugin keeps between runs: its state folder, and its keys."""

from typing import Literal

from .. import _core
from .log import logger, one_line
from .log_output import FIELDS
from .secrets import mask
from .siblings import Worker
from .wake import WakeListener

Purpose = Literal["links", "saved_objects", "jobs"]


class PluginState:
    """A plugin's state folder and its keys.

    The core makes the folder when it is first needed. This also logs what the core's threads have to say.
    """

    def __init__(self, options: "_core.StateOptions", worker: Worker | None) -> None:
        self.worker = worker
        """Is set if this process is one of several that serve the plugin."""
        self.core = _core.State(options)
        self.has_secret_key = bool(options["secret_keys"])
        """Whether the keys come from ATOMEMO_SECRET_KEY, so that other machines can have them too."""
        self._listener = WakeListener(self.core.wake_descriptor, self._log)

    async def start(self) -> None:
        await self._listener.start()

    def keys(self, purpose: Purpose) -> list[bytes]:
        """Returns the keys for one purpose, of which the first signs. It may make the folder, or raise `OSError`."""
        return self.core.keys(purpose)

    def close(self) -> None:
        self._log()
        self._listener.close()
        self.core.close()

    def __reduce__(self) -> str:
        raise TypeError("a plugin's keys stay in its own process, and cannot be pickled")

    def _log(self) -> None:
        for line in self.core.take_log():
            if line["fields"] is None:
                logger.log(line["level"], "%s", one_line(mask(line["message"])))
            else:
                _log_access(line["message"], _core.decode(line["fields"]))


def _log_access(route: str, fields: dict[str, object]) -> None:
    """Write one line of the access log. A name that is no tool's is the caller's own text, so it is quoted."""
    from urllib.parse import quote

    facts = (f"{name}={quote(str(value), ':/=')}" for name, value in fields.items() if value is not None)
    logger.getChild("access").info("%s %s", route, " ".join(facts), extra={FIELDS: fields})
