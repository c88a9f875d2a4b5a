"""A call's parameters as the client sends them: JSON, with each table as Arrow and each file as its address."""

import base64
import os
from collections.abc import Mapping
from typing import Any

from .. import _core
from .._base.errors import ToolError
from .._values.arrow_tables import arrow_table_of, is_table
from .._values.file import File, address_of, opened
from .._values.results import convert_as_input, filled
from ._connection import Connection

ARROW_STREAM = "application/vnd.apache.arrow.stream"
MAX_INLINE_BYTES = 256 << 10
"""So much of a call's tables goes in its body, which saves a request. The others are uploaded first."""


def encoded_parameters(parameters: Mapping[str, Any], connection: Connection) -> bytes:
    """Uploads what the parameters refer to, and returns the body of the call."""
    try:
        encoded = _core.encode(parameters, _convert, "parameters")
        sender = _Sender(connection)
        distinct = {id(each): each for each in encoded.files}
        references = {key: _core.encode(sender.reference_to(each)).json for key, each in distinct.items()}
    except _core.EncodeError as error:
        raise ToolError(str(error), "sdk:invalid_parameter") from None
    return filled(encoded, [references[id(each)] for each in encoded.files])


def with_advice_on_tables(failure: ToolError, parameters: Mapping[str, Any]) -> ToolError:
    """Return the failure, with advice if a table was refused.

    A table travels as a link, which a parameter hinted as a list refuses without saying why.
    """
    tables = [name for name, value in parameters.items() if is_table(value) and name in failure.message]
    if not tables or failure.code != "sdk:invalid_parameter" or "valid list" not in failure.message:
        return failure
    advice = f'If {" or ".join(tables)} takes a list and no table, pass its rows, as from frame.to_dict("records").'
    return ToolError(f"{failure.message}\n{advice}", failure.code)


def _convert(value: Any) -> object:
    if is_table(value):
        return _core.Upload(value)
    reveal = getattr(value, "get_secret_value", None)
    return convert_as_input(value) if reveal is None else reveal()


class _Sender:
    def __init__(self, connection: Connection) -> None:
        self._connection = connection
        self._inline_bytes_left = MAX_INLINE_BYTES

    def reference_to(self, value: object) -> dict[str, Any]:
        return self._of_file(value) if isinstance(value, File) else self._of_table(value)

    def _of_file(self, file: File) -> dict[str, Any]:
        if (url := address_of(file)) is not None:
            return {"filename": file.filename, "mime_type": file.mime_type, "url": url}
        with opened(file) as content:
            size = content.seek(0, os.SEEK_END)
            content.seek(0)
            return self._connection.upload(file.filename, file.mime_type, content, size)

    def _of_table(self, value: object) -> dict[str, Any]:
        table = arrow_table_of(value)
        parts = [memoryview(part) for part in table.stream_parts()]
        size = sum(map(len, parts))
        if size <= self._inline_bytes_left:
            self._inline_bytes_left -= size
            url = f"data:{ARROW_STREAM};base64,{base64.b64encode(b''.join(parts)).decode()}"
        else:
            url = self._connection.upload("table.arrows", ARROW_STREAM, parts, size)["url"]
        return {"row_count": table.height, "url": url}
