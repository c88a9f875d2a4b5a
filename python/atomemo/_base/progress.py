"""A tool's reports of how far it has come."""

import math
import time
from typing import TypedDict

MAX_MESSAGE_CHARACTERS = 1000
REPORTS_AT_ONCE = 100
REPORTS_A_SECOND = 20


class Progress(TypedDict):
    done: float
    total: float | None
    message: str | None


def checked_progress(done: float, total: float | None, message: object) -> Progress:
    """Return a report, or raise for numbers that are not finite.

    The same mistake fails through every door, also one that shows no progress.
    """
    if not math.isfinite(done) or not math.isfinite(total or 0):
        raise ValueError(f"ctx.progress takes finite numbers, not {done!r} of {total!r}")
    text = None if message is None else str(message)[:MAX_MESSAGE_CHARACTERS].encode(errors="replace").decode()
    return Progress(done=float(done), total=None if total is None else float(total), message=text)


class ReportLimit:
    """Lets a tool report from its innermost loop."""

    def __init__(self) -> None:
        self._allowance = float(REPORTS_AT_ONCE)
        self._counted_at = time.monotonic()
        self._has_ended = False

    def allows(self, progress: Progress) -> bool:
        """Tell whether a report may be sent now. The report of the end always passes, once."""
        now = time.monotonic()
        self._allowance = min(REPORTS_AT_ONCE, self._allowance + (now - self._counted_at) * REPORTS_A_SECOND)
        self._counted_at = now
        if progress["done"] == progress["total"] and not self._has_ended:
            self._has_ended = True
        elif self._allowance < 1:
            return False
        self._allowance -= 1
        return True
