"""The echo tool as a bare Granian handler, with no routing and no validation."""

from typing import Any

import orjson


async def app(scope: Any, protocol: Any) -> None:
    parameters = orjson.loads(await protocol() or b'{"text": ""}')
    answer = orjson.dumps({"text": parameters["text"] * parameters.get("times", 1)})
    protocol.response_bytes(200, [("content-type", "application/json")], answer)
