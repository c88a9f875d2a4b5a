"""A result as the client returns it, with a table for each link and a `File` for each file."""

from typing import Any
from urllib.parse import urlsplit

from .. import _core
from .._base.errors import ToolError
from .._base.extras import require
from .._base.log import logger, one_line
from .._values.file import File, file_from
from .._values.rows import build_table
from .._values.store import FileStore
from ._connection import Connection, failure_in

MODULES = {"pandas": "pandas", "polars": "polars", "arrow": "pyarrow"}

_KEYS_OF_A_LINK = {"columns", "row_count", "rows", "url"}
_KEYS_OF_A_FILE = {"filename", "mime_type", "size", "url"}


class ResultReader:
    def __init__(self, connection: Connection, library: str) -> None:
        self._connection = connection
        self._library = library
        self._store = FileStore()
        self._store.trusted_hosts = [connection.host]

    def result_of(self, tool: str, answer: dict[str, Any]) -> Any:
        """Logs the answer's notices, and returns its result or raises its error."""
        for notice in answer.get("notices") or ():
            logger.warning("%s: %s", tool, one_line(str(notice)))
        if "data" not in answer:
            raise failure_in(answer)
        return self.revived(answer["data"])

    def revived(self, value: Any) -> Any:
        if type(value) is list:
            has_containers = not {list, dict}.isdisjoint(map(type, value))
            return [self.revived(item) for item in value] if has_containers else value
        if type(value) is not dict:
            return value
        if value.keys() == _KEYS_OF_A_LINK and (path := _path_in_store(value["url"])):
            return self._table_at(path)
        if value.keys() == _KEYS_OF_A_FILE and (path := _path_in_store(value["url"])):
            return self._file_at(path, value)
        return {key: self.revived(member) for key, member in value.items()}

    def _table_at(self, path: str) -> Any:
        module = MODULES[self._library]
        require(module, self._library, f'A client with library="{self._library}"')
        content = self._connection.download(f"{path}&format=arrow")
        try:
            return build_table(module, _core.ArrowTable.read(content, is_trusted=True).rows())
        except _core.DamagedArrow as error:
            raise ToolError(f"A table of the result is damaged: {error}", "transient:download_failed") from None

    def _file_at(self, path: str, described: dict[str, Any]) -> File:
        return file_from(described | {"remote_url": self._connection.url + path}, self._store, is_declared=True)


def _path_in_store(url: object) -> str | None:
    """Return a stored file's address from `/files/` on.

    The server may know itself by a name that this client cannot reach.
    """
    if not isinstance(url, str):
        return None
    try:
        parts = urlsplit(url)
    except ValueError:
        return None
    steps = parts.path.split("/")[-3:]
    is_signed = "signature=" in parts.query
    return f"/{'/'.join(steps)}?{parts.query}" if len(steps) == 3 and steps[0] == "files" and is_signed else None
