"""`Client`."""

import contextlib
import secrets
from typing import Any, Literal
from urllib.parse import quote

from .._base.errors import ConfigError, ToolError
from ._connection import Connection
from ._job import QUIET_SECONDS, Job, path_of_job
from ._parameters import encoded_parameters, with_advice_on_tables
from ._results import MODULES, ResultReader


class Client:
    """Calls the tools of a plugin that `atomemo serve` runs. Several threads may share one.

    Args:
        url: The server's address, such as "https://tools.example.com".
        token: The token that the server asks for, if any.
        library: Whose tables the results have: "pandas", "polars" or "arrow".
        timeout: The seconds for which the server may stay silent, and for which a lost connection is tried again.
            By default that is a minute. It does not bound how long a tool runs.
    """

    __module__ = "atomemo.client"

    def __init__(
        self,
        url: str,
        *,
        token: str | None = None,
        library: Literal["pandas", "polars", "arrow"] = "pandas",
        timeout: float | None = None,
    ) -> None:
        if library not in MODULES:
            raise ConfigError(f'library must be "pandas", "polars" or "arrow", not {library!r}.')
        self._connection = Connection(url, token, timeout)
        self._results = ResultReader(self._connection, library)

    def call(self, tool: str, /, **parameters: Any) -> Any:
        """Runs a tool and returns its result, with a DataFrame for each table and a `File` for each file.

        It raises `ToolError` if the call fails. What the server has to say about the result is logged as a warning.
        A long wait shows its progress, and an interrupt during it cancels the call.

        Args:
            tool: The tool's name.
            parameters: Its parameters. Tables of pandas, polars or Arrow, and files, may stand at any depth.
        """
        try:
            return self._call(tool, parameters)
        except ToolError as failure:
            raise with_advice_on_tables(failure, parameters) from None

    def _call(self, tool: str, parameters: dict[str, Any]) -> Any:
        answer = self._send(tool, parameters, self._connection.bearable(QUIET_SECONDS))
        if "job" not in answer:
            return self._results.result_of(tool, answer)
        job = Job(self._connection, self._results, answer)
        try:
            return job.result()
        except KeyboardInterrupt:
            with contextlib.suppress(ToolError):
                self._connection.delete(path_of_job(job.id), patience=0)
            raise

    def submit(self, tool: str, /, **parameters: Any) -> Job:
        """Starts a tool as a job, and returns once the server has stored it.

        Args:
            tool: The tool's name.
            parameters: Its parameters, as for `call`.
        """
        return Job(self._connection, self._results, self._send(tool, parameters, wait=0))

    def job(self, id: str) -> Job:
        """Finds a job again by its id. It raises `ToolError` with `sdk:not_found` if this caller has no such job.

        Args:
            id: The `id` of a job that was submitted with the same token.
        """
        return Job(self._connection, self._results, self._connection.poll(path_of_job(id), wait=0))

    def _send(self, tool: str, parameters: dict[str, Any], wait: float) -> dict[str, Any]:
        """Post a call under a new idempotency key.

        The key lets the request be repeated without running the tool again.
        """
        body = encoded_parameters(parameters, self._connection)
        path = f"/tools/{quote(tool, safe='')}?tables=link&wait={wait:.3f}"
        return self._connection.post_json(path, body, {"Idempotency-Key": secrets.token_hex(16)})

    def __repr__(self) -> str:
        return f"Client({self._connection.url!r})"
