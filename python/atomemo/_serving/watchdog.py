"""Noticing an `async def` tool that blocks the event loop."""

import asyncio
import threading
import time
from collections.abc import Collection

from .._base.log import logger
from .._base.threads import call_on

BLOCKED_SECONDS = 0.5
QUIET_SECONDS = 60.0


class Watchdog:
    """Its thread runs only while calls do, so an idle plugin uses no CPU."""

    def __init__(self, loop: asyncio.AbstractEventLoop, running: Collection[object], names: Collection[str]) -> None:
        self.is_watching = False
        self._loop, self._running, self._names = loop, running, names
        self._warned_at: dict[str, float] = {}

    def start(self) -> None:
        self.is_watching = True
        # The first probe is posted before the calls start, and must not be answered until they have.
        self._loop.call_soon(self._probe, answered := threading.Event(), False)
        threading.Thread(target=self._watch, args=(answered,), name="atomemo-watchdog", daemon=True).start()

    def _probe(self, answered: threading.Event, may_rest: bool) -> None:
        if may_rest and not self._running:
            self.is_watching = False
            vars(answered)["is_last"] = True
        answered.set()

    def _watch(self, answered: threading.Event) -> None:
        while True:
            while not answered.wait(BLOCKED_SECONDS):
                if not self._loop.is_running():
                    return
                self._warn()
            if vars(answered).get("is_last"):
                return
            time.sleep(BLOCKED_SECONDS / 2)
            call_on(self._loop, self._probe, answered := threading.Event(), True)

    def _warn(self) -> None:
        task = asyncio.current_task(self._loop)
        name, now = task.get_name() if task else "", time.monotonic()
        if name in self._names and now - self._warned_at.get(name, -QUIET_SECONDS) >= QUIET_SECONDS:
            self._warned_at[name] = now
            logger.warning(
                "%s has blocked the event loop for over %g s, and every other call with it. "
                "Make it a plain `def`, which runs on a thread, or await its slow part.",
                name,
                BLOCKED_SECONDS,
            )
