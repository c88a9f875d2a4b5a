"""Trying a request again when its connection was lost, or its server is restarting."""

import time
from collections.abc import Callable
from typing import TypeVar

from .._base.errors import ToolError

T = TypeVar("T")

FIRST_PAUSE_SECONDS = 0.05
LONGEST_PAUSE_SECONDS = 2.0


class Interruption(Exception):
    """An attempt has failed, and another may succeed. `failure` is what the caller gets if none does."""

    def __init__(self, failure: ToolError) -> None:
        super().__init__()
        self.failure = failure


def with_retries(attempt: Callable[[], T], patience: float, ends_at: float = float("inf")) -> T:
    """Repeats `attempt` for `patience` seconds from its first failure, but not past the monotonic time `ends_at`."""
    pause = FIRST_PAUSE_SECONDS
    while True:
        try:
            return attempt()
        except Interruption as interruption:
            now = time.monotonic()
            ends_at = min(ends_at, now + patience)
            if now >= ends_at:
                raise interruption.failure from None
        time.sleep(min(pause, ends_at - now))
        pause = min(2 * pause, LONGEST_PAUSE_SECONDS)
