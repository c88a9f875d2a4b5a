"""The package's logger."""

import logging
import os
import sys
from typing import IO

from .errors import describe
from .secrets import mask

logger = logging.getLogger("atomemo")
_FORMAT = ("%(asctime)s %(levelname)s %(message)s", "%Y-%m-%d %H:%M:%S")
_BLOCK_MARGIN = "  | "


class _StandardError(logging.Handler):
    """Looks up `sys.stderr` for each record, since notebooks and test runners replace it."""

    def emit(self, record: logging.LogRecord) -> None:
        # An application that set up logging later gets the record by propagation.
        if logging.getLogger().handlers:
            return
        try:
            sys.stderr.write(self.format(record) + "\n")
            sys.stderr.flush()
        except (OSError, ValueError, AttributeError):
            pass  # There is nowhere left to say it.


def show_logs() -> None:
    """Prints the log on standard error, unless the application has set up logging itself."""
    if logger.hasHandlers():
        return
    handler = _StandardError()
    handler.setFormatter(logging.Formatter(*_FORMAT))
    logger.addHandler(handler)
    if logger.level == logging.NOTSET:
        logger.setLevel(logging.INFO)


class _Masking(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        text = mask(super().format(record))
        is_our_own = record.name.partition(".")[0] == logger.name  # It is plain already, or coloured on purpose.
        return text if is_our_own else as_block(text).removeprefix(_BLOCK_MARGIN)


def show_other_logs() -> None:
    """Prints every logger's records, unless the application has set up logging. HTTP libraries log whole URLs."""
    handler = logging.StreamHandler()
    handler.setFormatter(_Masking(*_FORMAT))
    logging.basicConfig(handlers=[handler])


def wants_colour(stream: IO[str] | None) -> bool:
    return stream is not None and stream.isatty() and not os.environ.get("NO_COLOR")


def one_line(text: str) -> str:
    """Makes a caller's text safe to log: it can neither forge a line nor steer a terminal."""
    return text if text.isprintable() else "".join(each if each.isprintable() else " " for each in text)


def as_block(text: str) -> str:
    """Makes text of several lines, such as a traceback, safe to log. A margin shows that no line is a record."""
    return "\n".join(_BLOCK_MARGIN + one_line(line) for line in text.rstrip().split("\n"))


def format_stack(error: BaseException) -> str:
    """A traceback that starts at the author's own code."""
    import traceback

    package = os.path.dirname(os.path.dirname(__file__)) + os.sep
    machinery = (package, "<frozen ", os.path.join(os.path.dirname(os.__file__), "concurrent"))
    frames = error.__traceback__
    while frames is not None and frames.tb_frame.f_code.co_filename.startswith(machinery):
        frames = frames.tb_next
    try:
        return "".join(traceback.format_exception(type(error), error, frames))
    except BaseException:
        return describe(error)


def report(what: str, error: BaseException) -> None:
    """Logs an exception from the author's code. `exc_info` is not used because it would bypass the masking."""
    logger.error("%s\n%s", what, as_block(mask(format_stack(error))))
