"""`Client`."""

from typing import Any, Literal
from urllib.parse import quote

from .._base.errors import ConfigError
from .._base.log import logger, one_line
from ._connection import Connection, failure_in
from ._parameters import encoded_parameters
from ._results import MODULES, ResultReader


class Client:
    """Calls the tools of a plugin that `atomemo serve` runs. Several threads may share one.

    Args:
        url: The server's address, such as "https://tools.example.com".
        token: The token that the server asks for, if any.
        library: Whose tables the results have: "pandas", "polars" or "arrow".
        timeout: The seconds for which the server may stay silent. By default a call ends only at its tool's timeout.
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

        Args:
            tool: The tool's name.
            parameters: Its parameters. Tables of pandas, polars or Arrow, and files, may stand at any depth.
        """
        body = encoded_parameters(parameters, self._connection)
        return self._result_of(tool, self._connection.post_json(_path_of(tool), body))

    def _result_of(self, tool: str, answer: dict[str, Any]) -> Any:
        for notice in answer.get("notices") or ():
            logger.warning("%s: %s", tool, one_line(str(notice)))
        if "data" not in answer:
            raise failure_in(answer)
        return self._results.revived(answer["data"])

    def __repr__(self) -> str:
        return f"Client({self._connection.url!r})"


def _path_of(tool: str) -> str:
    return f"/tools/{quote(tool, safe='')}?tables=link"
