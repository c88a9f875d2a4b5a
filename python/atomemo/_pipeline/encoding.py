"""Encoding results where the tool has run, before it can change them for another call."""

from collections.abc import Sequence
from typing import Any

from .. import _core
from .._base.threads import in_thread
from .._values.results import convert, convert_if_light
from .outcome import Outcome, failure_of


def encode_each(results: Sequence[Any], max_bytes: int) -> list[Outcome]:
    """A result that is an exception, or that has no JSON form, fails alone."""
    return [_encode(result, max_bytes, only_if_light=False) for result in results]


async def encode_each_from_loop(results: Sequence[Any], max_bytes: int) -> list[Outcome]:
    try:
        return [_encode(result, max_bytes, only_if_light=True) for result in results]
    except _core.TooHeavy:
        return await in_thread(encode_each, results, max_bytes)


def _encode(result: object, max_bytes: int, *, only_if_light: bool) -> Outcome:
    if isinstance(result, BaseException):
        return failure_of(result)
    try:
        converter = convert_if_light if only_if_light else convert
        return _core.encode(result, converter, max_bytes=max_bytes, only_if_light=only_if_light)
    except _core.EncodeError as error:
        return failure_of(error)
