"""The one place where an error or a notice is masked, sent and logged."""

import logging
import time
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import Any

from .. import _core
from .._base.budget import OutOfMemory
from .._base.call_scope import CallScope, masked_notice
from .._base.log import as_block, one_line
from .._base.secrets import mask
from .._features.catalog import Catalog
from .outcome import Failure, drop_tracebacks, failure_of, is_standard

MAX_LOGGED_CHARACTERS = 500
MAX_LOGGED_REFUSALS_IN_A_MINUTE = 1000
_LOOKUP_ERRORS = ("KeyError", "AttributeError", "ColumnNotFoundError", "UndefinedVariableError")

logger = logging.getLogger("atomemo.calls")


class Failures:
    def __init__(self, catalog: Catalog, *, sends_stacks: bool, count: Callable[[str], None] | None) -> None:
        self._catalog = catalog
        self._sends_stacks = sends_stacks
        self._count = count
        self._refusals = 0
        self._minute_ends_at = 0.0

    def masked(self, error: BaseException, calls: Sequence[_core.Call]) -> Failure:
        """Return the error's failure, without the secrets of any of `calls`."""
        failure = failure_of(error)
        try:
            secrets = [] if isinstance(error, OutOfMemory) else self.secrets_of(calls)
        except OutOfMemory as shortage:  # Secrets that cannot be read cannot be masked, so the error is withheld.
            return failure_of(shortage)
        code = str(failure.code)
        return Failure(
            code if is_standard(code) else mask(code, secrets),
            failure.name,
            mask(failure.message, secrets),
            failure.stack and mask(failure.stack, secrets),
            failure.is_deliberate,
        )

    def secrets_of(self, calls: Iterable[_core.Call]) -> list[str]:
        return [secret for call in calls for secret in self._catalog.secrets_in(partial(_readable_member, call))]

    def answer(self, call: _core.Call, error: BaseException, name: str, batch: Sequence[_core.Call]) -> str:
        """Returns the code that the caller has got. An error of a batch may quote the secrets of all its calls."""
        failure = self.masked(error, [call, *batch])
        if failure.name in _LOOKUP_ERRORS:
            failure.message = self._with_empty_tables(failure, call, name)
        code = str(failure.code)
        if not batch:  # Otherwise the other calls of the batch have yet to read the same exception.
            drop_tracebacks(error)
        stack = failure.stack if self._sends_stacks else None
        if not call.reject(code, failure.name, failure.message, stack, failure.is_deliberate):
            return "sdk:timeout" if call.is_expired else "transient:shutting_down"
        explains_itself = failure.name == "ToolError"
        what = failure.message if explains_itself else f"{failure.name}: {failure.message}"
        self._log(call.id_for_log, code, f"{name}: {what}")
        if failure.stack and not explains_itself:
            logger.info("The traceback of call %s:\n%s", _one_line(call.id_for_log), as_block(failure.stack))
        return code

    def _with_empty_tables(self, failure: Failure, call: _core.Call, tool_name: str) -> str:
        """Return the failure's message, with a word on any table that has no rows.

        No rows bring no columns, and pandas says only `'price'`.
        """
        tool = self._catalog.find("tool", tool_name)
        tables = tool.reader.untyped_tables if tool is not None else []
        try:
            parameters = _readable_member(call, "parameters") if tables else None
        except OutOfMemory:
            parameters = None
        empty = [name for name in tables if isinstance(parameters, dict) and parameters.get(name) in ([], "[]")]
        if not empty:
            return failure.message
        cause = f'The table "{empty[0]}" was empty, so it has no columns. With Rows(Model) it would have them.'
        return f"{failure.name}: {failure.message}. {cause}"

    def send_notice(self, show: Callable[[_core.Call, str], None] | None, scope: CallScope, message: str) -> None:
        """Send a notice to the caller.

        `show` is the environment's. The Hub's answer has no place for a notice, so there it is logged.
        """
        calls = scope.calls
        try:
            text = masked_notice(message, [*self.secrets_of([*calls, *scope.mates]), *scope.secrets])
        except OutOfMemory:
            text = "A notice was left out, because the server's memory is nearly used up."
        for call in calls:
            if call.is_from_hub:
                logger.warning("Call %s has a notice: %s: %s", _one_line(call.id_for_log), scope.name, one_line(text))
            else:
                call.add_notice(text)
            if show is not None:
                show(call, text)

    def log_core_failure(self, request_id: str, code: str, message: str) -> None:
        """Log a call that the core has failed by itself."""
        if code != "transient:overloaded" or self._may_log_refusal():
            self._log(request_id, code, mask(message))
        elif self._count is not None:
            self._count(code)

    def _may_log_refusal(self) -> bool:
        """Tell whether one more refusal may be logged now.

        The core refuses faster than Python logs, which would leave the accepted calls no time.
        """
        now = time.monotonic()
        if now >= self._minute_ends_at:
            self._minute_ends_at = now + 60
            self._refusals = 0
        self._refusals += 1
        if self._refusals == MAX_LOGGED_REFUSALS_IN_A_MINUTE + 1:
            logger.warning("The plugin is overloaded. Further refusals in this minute are counted, but not logged.")
        return self._refusals <= MAX_LOGGED_REFUSALS_IN_A_MINUTE

    def _log(self, request_id: str, code: str, message: str) -> None:
        logger.warning("Call %s failed (%s) %s", _one_line(request_id), _one_line(code), _one_line(message))
        if self._count is not None:
            self._count(code)


def _readable_member(call: _core.Call, name: str) -> Any:
    try:
        return call.member(name)
    except ValueError:
        return None


def _one_line(text: str) -> str:
    return one_line(text[:MAX_LOGGED_CHARACTERS])
