"""A job on the server, as the client follows it."""

import math
import time
from typing import Any
from urllib.parse import quote

from .._base.errors import ToolError
from ._connection import Connection
from ._progress import find_display
from ._results import ResultReader

QUIET_SECONDS = 1.0
"""A shorter wait shows no progress."""
SECONDS_BETWEEN_REPORTS = 0.5
LONGEST_POLL_SECONDS = 25.0
"""Proxies commonly end a request that is silent for 30 or 60 seconds."""


class Job:
    """A call that runs on the server whether or not anybody waits for it. `Client.submit` makes one."""

    def __init__(self, connection: Connection, results: ResultReader, answer: dict[str, Any]) -> None:
        self._connection = connection
        self._results = results
        self._answer = _checked(answer)

    @property
    def id(self) -> str:
        """What `Client.job` finds it by, in any process."""
        return str(self._answer["job"]["id"])

    @property
    def status(self) -> str:
        """Asks the server, and is "queued", "running", "succeeded", "failed" or "cancelled"."""
        self._look()
        return str(self._answer["job"]["status"])

    @property
    def progress(self) -> dict[str, Any] | None:
        """Asks the server for the tool's last report, which has "done", "total" and "message"."""
        self._look()
        report: dict[str, Any] | None = self._answer["job"]["progress"]
        return report

    def cancel(self) -> None:
        """Stops the job, unless it has ended. Its `result` then raises `ToolError` with `sdk:cancelled`."""
        self._look()
        if not self._has_ended():
            self._answer = _checked(self._connection.delete(path_of_job(self.id)))

    def result(self, timeout: float | None = None) -> Any:
        """Waits for the job's end, and returns or raises what `Client.call` would.

        Args:
            timeout: The seconds after which it raises `TimeoutError`. The job goes on, and can be waited for again.
        """
        ends_at = math.inf if timeout is None else time.monotonic() + timeout
        display = find_display()
        wait = QUIET_SECONDS
        try:
            while True:
                self._look(min(wait, max(ends_at - time.monotonic(), 0)), ends_at)
                if self._has_ended():
                    break
                if time.monotonic() >= ends_at:
                    raise TimeoutError(f"The job {self.id} has not ended within {timeout} s. It goes on.")
                if display is not None:
                    display.show(self._answer["job"])
                wait = LONGEST_POLL_SECONDS if display is None else SECONDS_BETWEEN_REPORTS
        finally:
            if display is not None:
                display.clear()
        return self._results.result_of(self._answer["job"]["tool"], self._answer)

    def _look(self, wait: float = 0, ends_at: float = math.inf) -> None:
        if self._has_ended():
            return
        wait = self._connection.bearable(wait)
        asked_at = time.monotonic()
        self._answer = _checked(self._connection.poll(path_of_job(self.id), wait, ends_at))
        if not self._has_ended():
            # A server that is shutting down holds no poll.
            time.sleep(max(asked_at + min(wait, SECONDS_BETWEEN_REPORTS) - time.monotonic(), 0))

    def _has_ended(self) -> bool:
        return "data" in self._answer or "error" in self._answer

    def __repr__(self) -> str:
        return f"<Job {self.id} of {self._answer['job']['tool']}>"


def path_of_job(job_id: str) -> str:
    return f"/jobs/{quote(job_id, safe='')}"


def _checked(answer: dict[str, Any]) -> dict[str, Any]:
    job = answer.get("job")
    if not isinstance(job, dict) or not job.keys() >= {"id", "tool", "status", "progress"}:
        raise ToolError(
            "The server's answer has no job. Check the address, and the server's version.", "sdk:bad_answer"
        )
    return answer
