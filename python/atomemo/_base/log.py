"""The package's logger."""

import logging
import os
from typing import IO

from .errors import describe
from .secrets import mask

logger = logging.getLogger("atomemo")
BLOCK_MARGIN = "  | "


def wants_colour(stream: IO[str] | None) -> bool:
    return stream is not None and stream.isatty() and not os.environ.get("NO_COLOR")


def one_line(text: str) -> str:
    """Makes a caller's text safe to log: it can neither forge a line nor steer a terminal."""
    return text if text.isprintable() else "".join(each if each.isprintable() else " " for each in text)


def as_block(text: str) -> str:
    """Makes text of several lines, such as a traceback, safe to log. A margin shows that no line is a record."""
    return "\n".join(BLOCK_MARGIN + one_line(line) for line in text.rstrip().split("\n"))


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
