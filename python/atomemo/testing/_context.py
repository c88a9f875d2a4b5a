"""A context for a tool that a test calls as a plain function."""

from collections.abc import Mapping
from pathlib import Path
from types import SimpleNamespace
from typing import Any

from .._features.context import Context, CopiedMessage, Environment
from .._local.payloads import ORGANIZATION_ID
from .._platform.hub import Hub
from .._values.results import convert_revealing, plain
from .._values.store import Description, FileStore


class _MemoryStore(FileStore):
    def __init__(self) -> None:
        self._contents: dict[str, bytes] = {}

    async def upload(
        self, description: Description, body: bytes | str, prefix: str | None, saved_for: float | None = None
    ) -> str:
        key = f"{prefix or 'files'}/{len(self._contents)}{description.extension}"
        self._contents[key] = body if isinstance(body, bytes) else Path(body).read_bytes()
        return key

    async def download(self, filename: str, key: str, save_to: str | None, max_bytes: int | None) -> bytes:
        if save_to is not None:
            Path(save_to).write_bytes(self._contents[key])
        return self._contents[key]

    async def url_of(self, description: Description, key: str) -> str:
        return f"memory:{key}"


def make_context(
    *,
    state: Any = None,
    config: Any = None,
    credentials: Mapping[str, Any] | None = None,
    organization_id: str | None = ORGANIZATION_ID,
) -> Context[Any]:
    """Makes a `Context` with which to call a tool as a plain function. Its uploads stay in memory, and it has no Hub.

    Args:
        state: What `ctx.state` is; by default an empty dict.
        config: What `ctx.config` is.
        credentials: Each credential's values, by its name.
        organization_id: What `ctx.organization_id` is.
    """
    message = {
        "request_id": "test-call",
        "parameters": {},
        "credentials": plain(credentials or {}, "credentials", convert_revealing),
        "context": {"organization_id": organization_id},
    }
    hub = Hub("this context is from make_context. Call the tool through SyncHub or LocalHub instead.")
    module = SimpleNamespace(state={} if state is None else state, config=config)
    return Context(CopiedMessage(message, organization_id), Environment(hub, _MemoryStore(), module), {}, {})
