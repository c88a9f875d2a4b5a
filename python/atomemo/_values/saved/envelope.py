"""The file of a saved object, and its signature. Nothing here unpickles.

Version 1 is these parts, in order:

    "atomemo saved object 1\\n"
    the signature: 32 bytes
    the manifest's length: 4 bytes, big-endian
    the manifest: a JSON object
    the pickle

The signature is HMAC-SHA256 of the JSON array [1, plugin, organisation], without spaces and in ASCII, followed by the
SHA-256 of all that comes after the signature.
"""

import hashlib
import hmac
import json
import re
from collections.abc import Sequence
from typing import Any, NamedTuple

VERSION = 1
_HEAD = b"atomemo saved object %d\n" % VERSION
_SIGNATURE_BYTES = 32
_LENGTH_BYTES = 4


class NotOurs(ValueError):
    """Says that a file must not be unpickled. The message follows the file's name."""


class Owner(NamedTuple):
    plugin: str
    organization: str | None


class Manifest(NamedTuple):
    """What is known of a pickle without loading it."""

    versions: dict[str, str]
    """Of Python, and of each library that it names."""
    own_names: list[str]
    """The author's classes and functions that it names, each as `module:name`."""


class Contents(NamedTuple):
    manifest: Manifest
    pickled: bytes | memoryview

    def __reduce__(self) -> tuple[Any, ...]:
        return Contents, (self.manifest, bytes(self.pickled))

    def __repr__(self) -> str:
        return f"<a pickle of {len(self.pickled)} bytes>"


def size_of(contents: Contents) -> int:
    return len(_HEAD) + _SIGNATURE_BYTES + len(_manifest_part(contents.manifest)) + len(contents.pickled)


def signed(contents: Contents, key: bytes, owner: Owner) -> bytes:
    """Return the whole file."""
    manifest_part = _manifest_part(contents.manifest)
    digest = hashlib.sha256(manifest_part)
    digest.update(contents.pickled)
    return b"".join([_HEAD, _signature(digest.digest(), key, owner), manifest_part, contents.pickled])


def verified(file: bytes, keys: Sequence[bytes], owner: Owner) -> tuple[bytes, Contents]:
    """Return a file's signature and contents. Raises `NotOurs` unless one of the keys has signed it for this owner."""
    if not file.startswith(_HEAD):
        if other := re.match(rb"atomemo saved object (\d{1,4})\n", file):
            raise NotOurs(f"is a saved object of version {int(other[1])}, and this release of atomemo reads {VERSION}.")
        raise NotOurs("is not a saved object. Pass a file that a tool of this plugin made with File.from_object.")
    body_start = len(_HEAD) + _SIGNATURE_BYTES
    signature = file[len(_HEAD) : body_start]
    body = memoryview(file)[body_start:]
    digest = hashlib.sha256(body).digest()
    if not any(hmac.compare_digest(signature, _signature(digest, key, owner)) for key in keys):
        raise NotOurs(
            "has a signature that does not hold. It has been changed, or was saved by another plugin, for another "
            "organisation or under another key. Make it again here."
        )
    manifest_end = _LENGTH_BYTES + int.from_bytes(body[:_LENGTH_BYTES], "big")
    members = json.loads(bytes(body[_LENGTH_BYTES:manifest_end]))
    return signature, Contents(Manifest(members["versions"], members["own_names"]), body[manifest_end:])


def _manifest_part(manifest: Manifest) -> bytes:
    text = json.dumps(manifest._asdict()).encode()
    return len(text).to_bytes(_LENGTH_BYTES, "big") + text


def _signature(digest: bytes, key: bytes, owner: Owner) -> bytes:
    subject = json.dumps([VERSION, owner.plugin, owner.organization], separators=(",", ":"))
    return hmac.digest(key, subject.encode() + digest, "sha256")
