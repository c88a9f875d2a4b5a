"""How the log is printed when the application has not set that up: as text, or as JSON."""

import logging
import os
import sys

from .log import BLOCK_MARGIN, as_block, logger
from .secrets import mask

FORMAT_VARIABLE = "ATOMEMO_LOG_FORMAT"
FIELDS = "atomemo_fields"
"""The attribute of a record that has its facts by name."""


class _Formatter(logging.Formatter):
    """It reads the variable for each record, since `.env` is loaded after the first ones may have come."""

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
    return os.environ.get(FORMAT_VARIABLE, "").strip().lower() == "json"


def show_logs() -> None:
    """Print our log on standard error, unless the application has set up logging itself."""
    if logger.hasHandlers():
        return
    logger.addHandler(_StandardError())
    if logger.level == logging.NOTSET:
        logger.setLevel(logging.INFO)


def show_authors_logs(folder: str) -> None:
    """Print what the code in `folder` logs from INFO up, and everyone's warnings.

    The handler is the last resort, so the author's own `logging.basicConfig` still takes over, whenever it runs.
    """
    prefix = os.path.join(folder, "")

    def is_wanted(record: logging.LogRecord) -> bool:
        is_authors = record.pathname.startswith(prefix) and "site-packages" not in record.pathname.removeprefix(prefix)
        return is_authors or record.levelno >= logging.WARNING

    handler = _StandardError()
    handler.addFilter(is_wanted)
    logging.lastResort = handler
    logging.getLogger().setLevel(logging.INFO)
    if wants_json():
        logging.captureWarnings(True)
        logging.getLogger("py.warnings").addHandler(handler)


def show_other_logs() -> None:
    """Print every logger's records, unless the application has set up logging. HTTP libraries log whole URLs."""
    handler = logging.StreamHandler()
    handler.setFormatter(_Formatter())
    logging.basicConfig(handlers=[handler])


def _is_our_own(record: logging.LogRecord) -> bool:
    return record.name.partition(".")[0] == logger.name
