"""Noticing an `async def` tool that blocks the event loop."""

import asyncio
import queue
import threading
import time
from collections.abc import Collection

from .._base.log import logger
from .._base.threads import call_on

BLOCKED_SECONDS = 0.5
QUIET_SECONDS = 60.0


class Watchdog:
    """Reports a call that blocks the event loop. Its thread runs only while calls do, so an idle plugin uses no CPU."""

    def __init__(self, loop: asyncio.AbstractEventLoop, running: Collection[object]) -> None:
        self.is_watching = False
        self.names: set[str] = set()
        """Of the tasks in which the author's code runs on the loop."""
        self._loop = loop
        self._running = running
        self._warned_at: dict[str, float] = {}

    def start(self) -> None:
        try:
            threading.Thread(target=self._watch, name="atomemo-watchdog", daemon=True).start()
        except RuntimeError:  # The system has no more threads. The next call tries again.
            return
        self.is_watching = True

    def _probe(self, replies: "queue.SimpleQueue[bool]") -> None:
        self.is_watching = bool(self._running)
        replies.put(self.is_watching)

    def _watch(self) -> None:
        replies: queue.SimpleQueue[bool] = queue.SimpleQueue()
        is_needed = True
        while is_needed:
            time.sleep(BLOCKED_SECONDS / 5)
            call_on(self._loop, self._probe, replies)
            is_needed = self._await_reply(replies)

    def _await_reply(self, replies: "queue.SimpleQueue[bool]") -> bool:
        while not self._loop.is_closed():
            try:
                return replies.get(timeout=BLOCKED_SECONDS)
            except queue.Empty:
                self._warn()
        return False

    def _warn(self) -> None:
        task = asyncio.current_task(self._loop)
        name = task.get_name() if task else ""
        now = time.monotonic()
        if name in self.names and now - self._warned_at.get(name, -QUIET_SECONDS) >= QUIET_SECONDS:
            self._warned_at[name] = now
            logger.warning(
                "%s has blocked the event loop for over %g s, and every other call with it. "
                "Make it a plain `def`, which runs on a thread, or await its slow part.",
                name,
                BLOCKED_SECONDS,
            )
