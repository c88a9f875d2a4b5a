"""How the log is printed when the application has not set that up: as text, or as JSON."""

import inspect
import logging
import os
import sys
from collections.abc import Callable
from typing import Any

from .log import BLOCK_MARGIN, as_block, logger
from .secrets import mask

FORMAT_VARIABLE = "ATOMEMO_LOG_FORMAT"
FIELDS = "atomemo_fields"
"""The attribute of a record that has its facts by name."""
_COPIED_CODE = "<dynamic-code>"
"""The file name that cloudpickle gives the author's code in a worker process."""

_plain_basic_config = logging.basicConfig
_authors_folder: str | None = None


class _Formatter(logging.Formatter):
    """Formats a record for the log.

    It reads the variable for each record, since `.env` is loaded after the first ones may have come.
    """

    def __init__(self) -> None:
        super().__init__("%(asctime)s %(levelname)s %(message)s", "%Y-%m-%d %H:%M:%S")

    def format(self, record: logging.LogRecord) -> str:
        if wants_json():
            return self._as_json(record)
        text = super().format(record)
        # Our own are masked already, and plain or coloured on purpose.
        return text if _is_our_own(record) else as_block(mask(text)).removeprefix(BLOCK_MARGIN)

    def _as_json(self, record: logging.LogRecord) -> str:
        import json
        from datetime import UTC, datetime

        texts = {"message": record.getMessage()}
        if record.exc_info:
            texts["exception"] = self.formatException(record.exc_info)
        entry = {
            "time": datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds"),
            "level": record.levelname,
            "logger": record.name,
            "process": record.process,
            **(texts if _is_our_own(record) else {name: mask(text) for name, text in texts.items()}),
            **getattr(record, FIELDS, {}),
        }
        return json.dumps(entry)


class _StandardError(logging.Handler):
    """Looks up `sys.stderr` for each record, since notebooks and test runners replace it."""

    def __init__(self) -> None:
        super().__init__()
        self.setFormatter(_Formatter())

    def emit(self, record: logging.LogRecord) -> None:
        # An application that set up logging later gets the record by propagation.
        if logging.getLogger().handlers:
            return
        try:
            sys.stderr.write(self.format(record) + "\n")
            sys.stderr.flush()
        except (OSError, ValueError, AttributeError):
            pass  # There is nowhere left to say it.
        except Exception:
            self.handleError(record)


def wants_json() -> bool:
    return _wanted_format() == "json"


def warn_of_unknown_format() -> None:
    if (wanted := _wanted_format()) not in ("json", "text"):
        logger.warning('%s is "%s", so the log is text. It may be json or text.', FORMAT_VARIABLE, wanted)


def _wanted_format() -> str:
    return os.environ.get(FORMAT_VARIABLE, "").strip().lower() or "text"


def show_logs() -> None:
    """Print our log on standard error, unless the application has set up logging itself."""
    if logger.hasHandlers():
        return
    logger.addHandler(_StandardError())
    if logger.level == logging.NOTSET:
        logger.setLevel(logging.INFO)


def show_authors_logs(folder: str) -> None:
    """Print what the code in `folder` logs from INFO up, and everyone's warnings."""
    global _authors_folder
    _authors_folder = folder
    prefix = os.path.join(folder, "")

    def is_wanted(record: logging.LogRecord) -> bool:
        is_authors = record.pathname.startswith(prefix) and "site-packages" not in record.pathname.removeprefix(prefix)
        return is_authors or record.pathname == _COPIED_CODE or record.levelno >= logging.WARNING

    logging.getLogger().setLevel(logging.INFO)
    show_unhandled_logs(is_wanted)


def authors_folder() -> str | None:
    """Return the folder whose logs are shown, so that a child process can show them too."""
    return _authors_folder


def show_unhandled_logs(is_wanted: Callable[[logging.LogRecord], bool]) -> None:
    """Print in our format the records that have no handler.

    The handler is the last resort, so the author's own `logging.basicConfig` still takes over, whenever it runs.
    """
    handler = _StandardError()
    handler.addFilter(is_wanted)
    logging.lastResort = handler
    logging.basicConfig = _basic_config
    if wants_json():
        logging.captureWarnings(True)
        logging.getLogger("py.warnings").addHandler(handler)


def _basic_config(**options: Any) -> None:
    """Stand in for `logging.basicConfig`, so that our format and masking end only when the author chooses another.

    `logging.info` and its kin call it by themselves, and one such line in any library would take over the whole log.
    """
    frame = inspect.currentframe()
    if frame is not None and frame.f_back is not None and frame.f_back.f_globals is vars(logging):
        return
    if wants_json() and options.keys() <= {"level", "force"}:
        options["handlers"] = [_root_handler()]
    _plain_basic_config(**options)


def show_other_logs() -> None:
    """Print every logger's records, unless the application has set up logging. HTTP libraries log whole URLs."""
    logging.basicConfig(handlers=[_root_handler()])


def _root_handler() -> logging.Handler:
    handler = logging.StreamHandler()
    handler.setFormatter(_Formatter())
    return handler


def _is_our_own(record: logging.LogRecord) -> bool:
    return record.name.partition(".")[0] == logger.name
