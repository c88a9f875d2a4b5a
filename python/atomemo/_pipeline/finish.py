"""The one step that finishes a result: it makes of it something that the tool can no longer change.

It runs where the tool ran, as soon as the tool has returned. The result is encoded, or copied if a middleware or a
check is still to see it. The event loop does only the quick part, and leaves the rest to a thread with a copy.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, TypeVar

from .. import _core
from .._base.threads import submit
from .._values.linking import converter_for
from .._values.snapshots import Snapshot
from .holding import wait_holding
from .outcome import failure_of

T = TypeVar("T")


class Finish(NamedTuple):
    max_bytes: int
    keeps_values: bool = False
    """Whether the result stays Python values. Otherwise it becomes `Encoded`."""
    split: Callable[[Any], list[Any]] | None = None
    """For a batch, which is finished as a list. In that, a call that fails alone has its exception."""
    link_tables_over: Sequence[int | None] = (None,)
    """For each call, as `converter_for` takes it."""

    def on_thread(self, result: Any) -> Any:
        return self._all(self._parts(result))

    async def on_loop(self, result: Any) -> Any:
        parts = self._parts(result)
        if self.keeps_values:
            snapshot = Snapshot(self.max_bytes, reads_lazy_values=False)
            parts = snapshot.of(parts)
            return await wait_holding(submit(self._all, parts)) if snapshot.has_unread_values else parts
        try:
            return self._all(parts, only_if_light=True)
        except _core.TooHeavy:
            return await off_the_loop(self._all, parts, self.max_bytes)

    def _parts(self, result: Any) -> Any:
        return result if self.split is None else self.split(result)

    def _all(self, parts: Any, only_if_light: bool = False) -> Any:
        if self.split is None:
            return self._one(parts, self.link_tables_over[0], only_if_light)
        return [self._one_of_batch(*each, only_if_light) for each in zip(parts, self.link_tables_over, strict=True)]

    def _one_of_batch(self, result: Any, link_tables_over: int | None, only_if_light: bool) -> Any:
        if isinstance(result, BaseException):
            return result if self.keeps_values else failure_of(result)
        try:
            return self._one(result, link_tables_over, only_if_light)
        except _core.TooHeavy:
            raise
        except Exception as error:
            return failure_of(error)

    def _one(self, result: Any, link_tables_over: int | None, only_if_light: bool) -> Any:
        if self.keeps_values:
            return Snapshot(self.max_bytes, reads_lazy_values=True, link_tables_over=link_tables_over).of(result)
        converter = converter_for(link_tables_over, only_if_light)
        return _core.encode(result, converter, max_bytes=self.max_bytes, only_if_light=only_if_light)


async def off_the_loop(work: Callable[[Any], T], result: object, max_bytes: int) -> T:
    """Does `work` on a thread, with a copy of `result`: the loop goes on, and its next call may change the original."""
    return await wait_holding(submit(work, Snapshot(max_bytes, reads_lazy_values=False).of(result)))
