"""Where a door keeps files, and how a transfer is tried again."""

import asyncio
from collections.abc import Awaitable, Callable, Sequence
from typing import NamedTuple

from .. import _core
from .._base import http
from .._base.errors import AtomemoError, HubError, PassingFailure, ToolError, TransportError
from .._base.secrets import mask, remember

ATTEMPTS = 4
FIRST_PAUSE_SECONDS = 0.2
LONGEST_PAUSE_SECONDS = 60.0


class Description(NamedTuple):
    """What is known of a file besides its content."""

    filename: str
    extension: str
    mime_type: str
    size: int | None


class FileStore:
    """Uploads and downloads a door's files.

    Each door has a subclass. This one is for a worker, which can reach no store.
    """

    is_our_own = False
    """Whether it is the folder or bucket of ATOMEMO_FILE_STORE."""
    trusted_hosts: Sequence[str] = ()
    """The hosts that a caller's URL may name although they are not public."""

    async def upload(
        self, description: Description, body: bytes | str, prefix: str | None, saved_for: float | None = None
    ) -> str:
        """Stores bytes, or the file at a path, and returns the key. `saved_for` is a saved object's lifetime."""
        raise _unreachable()

    async def upload_table(self, description: Description, body: bytes | str) -> str:
        """Uploads a table that we wrote. A path is that of a temporary file, which nobody changes."""
        return await self.upload(description, body, None)

    def kind_of(self, key: str) -> str | None:
        """Returns what the store vouches that a file is, such as "table" or "upload"."""
        return None

    def check_key(self, key: str) -> None:
        """Raises `ValueError` if a key that the caller has sent is no longer valid."""

    async def arrow_in(self, filename: str, key: str) -> _core.Memory | None:
        """Returns the file in memory that is the caller's own, or `None` if it is not Arrow."""
        return None

    async def hold(self, description: Description, key: str) -> None:
        """Keeps a stored file until the running call has been answered, or raises if it is gone."""

    async def download(self, filename: str, key: str, save_to: str | None, max_bytes: int | None) -> bytes:
        """Returns the content, unless it goes to `save_to`."""
        raise _unreachable()

    async def url_of(self, description: Description, key: str) -> str:
        raise _unreachable()

    def reference_to(self, description: Description, key: str | None, url: str | None = None) -> dict[str, object]:
        """Returns what stands for the file in an answer."""
        return file_ref(description, key, url)

    def reference_from(self, value: object, *, may_be_rows: bool, takes_paths: bool = True) -> object:
        """Returns a `File` or a `file_ref`, for what a caller gave where the form has a file. Raises `ValueError`."""
        if isinstance(value, str):
            raise ValueError("expected a file")
        return value


def file_ref(description: Description, key: str | None, url: str | None = None) -> dict[str, object]:
    """Returns the platform's tagged value for a stored file."""
    place = {"res_key": key, "remote_url": url, "content": None}
    return {"__type__": "file_ref", "source": "oss", **description._asdict(), **place}


def _unreachable() -> AtomemoError:
    return AtomemoError(
        "Cannot reach the file store: workers have no connection to the Hub. "
        "Take files as parameters and return them, or drop executor= from this tool."
    )


async def download_from(
    address: Callable[[], Awaitable[str]],
    filename: str,
    save_to: str | None,
    max_bytes: int | None,
    trusted_hosts: Sequence[str] | None = None,
) -> bytes:
    """Downloads a file, with retries. `address` is asked before every attempt, since a signed URL may have expired."""

    async def attempt() -> http.Response:
        url = remember_signature(await address())
        return await http.exchange("GET", url, save_to=save_to, max_bytes=max_bytes, trusted_hosts=trusted_hosts)

    response = await retrying(attempt, f"Cannot download {filename}", "transient:download_failed")
    return response.body


async def retrying(attempt: Callable[[], Awaitable[http.Response]], what: str, code: str) -> http.Response:
    """Makes a transfer, and tries again if it fails. A refusal is tried once more, in case the URL had expired."""
    for number in range(ATTEMPTS):
        pause = FIRST_PAUSE_SECONDS * 2**number
        try:
            response = await attempt()
        except (_core.HttpError, HubError, TransportError) as error:
            reason = str(error)
            may_work = isinstance(error, _core.NetworkError)
        else:
            if response.is_success:
                return response
            reason = response.reason()
            may_work = response.is_transient
            pause = max(pause, response.seconds_to_wait)
            if not may_work and number == 0:
                continue
        if not may_work or number == ATTEMPTS - 1 or pause > LONGEST_PAUSE_SECONDS:
            break
        await asyncio.sleep(pause)
    failure = PassingFailure if may_work else ToolError
    raise failure(mask(f"{what}: {reason}"), code)


def remember_signature(url: str) -> str:
    """Masks the URL's signature in this call's errors, and returns the URL.

    A server may quote the signature by itself, outside any URL.
    """
    for part in url.partition("?")[2].split("&"):
        name, _, value = part.partition("=")
        if any(word in name.lower() for word in ("sig", "token", "credential")) and len(value) >= 8:
            remember(value)
    return url
