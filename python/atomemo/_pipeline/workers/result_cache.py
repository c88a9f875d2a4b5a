"""The recent results of a tool whose executor has `cache=`."""

import hmac
import os
from collections import OrderedDict
from collections.abc import Mapping
from typing import Any

from ..._features.context import Context
from ..outcome import Failure
from .parcels import Packer
from .worker import Reply


class ResultCache:
    def __init__(self, size: int, packer: Packer) -> None:
        self._size = size
        self._packer = packer
        self._replies: OrderedDict[bytes, Reply] = OrderedDict()
        self._salt = os.urandom(32)

    def key_of(self, arguments: Mapping[str, Any], organization_id: str | None) -> bytes:
        """Return what two calls that may share a result have in common."""
        comparable = {name: _comparable(value) for name, value in arguments.items()}
        packed = self._packer.pack({"arguments": comparable, "organization": organization_id})
        return hmac.digest(self._salt, packed.arguments.content, "sha256")

    def get(self, key: bytes) -> Reply | None:
        if key in self._replies:
            self._replies.move_to_end(key)
        return self._replies.get(key)

    def put(self, key: bytes, reply: Reply) -> None:
        if not any(isinstance(outcome, Failure) for outcome in reply.outcomes):
            self._replies[key] = reply
        while len(self._replies) > self._size:
            self._replies.popitem(last=False)


def _comparable(argument: object) -> object:
    """Return the part of an argument that counts for the key.

    A context also has the call's id, which never comes again.
    """
    if not isinstance(argument, Context):
        return argument
    return [argument.parameters, argument.credentials, argument.config]
