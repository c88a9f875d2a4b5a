"""Serving as a process's main work: signals, and an exit that nothing can hold up."""

import asyncio
import contextlib
import os
import signal
import sys
import threading
import time
from collections.abc import Callable, Coroutine, Iterator
from types import FrameType, TracebackType
from typing import Any

from .._base.errors import AtomemoError, ConfigError
from .._base.log import logger
from .._base.log_output import show_logs, warn_of_unknown_format
from .._base.threads import before_exit, call_on, running_loop
from .._transport.settings import environment
from .._values.figures import use_headless_backend
from .loops import new_loop, run_to_end
from .server import Server

CLEAN_UP_SECONDS = 15.0
"""What the lifespan's end and the leaving get, after the calls' `shutdown_timeout`."""
STUCK_THREAD_SECONDS = 2.0
LONGEST_DRAIN_DELAY = 3600
_SIGNALS = (signal.SIGINT, signal.SIGTERM)
_replaced_handlers: dict[int, Any] = {}


def run_until_signal(server: Server, main: Callable[[], Coroutine[Any, Any, None]] | None = None) -> None:
    if running_loop() is not None:
        raise AtomemoError(
            "plugin.run() cannot be used while an event loop is running. "
            "In a notebook use plugin.start(); in async code, await plugin.serve()."
        )
    show_logs()
    warn_of_unknown_format()
    drain_delay = _drain_delay()
    use_headless_backend()
    loop = new_loop()
    task = loop.create_task((main or server.serve)())
    has_ended = threading.Event()

    def stop_taking_calls() -> None:
        server.begin_drain()
        call_on(loop, task.cancel)

    def watch_shutdown() -> None:
        logger.info("Shutting down. A second signal exits at once.")
        if drain_delay and not has_ended.wait(drain_delay):
            stop_taking_calls()
        if not has_ended.wait(server.shutdown_timeout + CLEAN_UP_SECONDS):
            _exit_now("The shutdown took too long")

    def shut_down() -> None:
        server.announce_end()
        if not drain_delay:
            stop_taking_calls()
        threading.Thread(target=watch_shutdown, name="atomemo-shutdown", daemon=True).start()

    try:
        with _on_signal(shut_down, is_supervised=bool(server.worker)), contextlib.suppress(asyncio.CancelledError):
            run_to_end(loop, task)
        _bound_interpreter_exit()
    except AtomemoError as error:
        _show_without_traceback(error)
        raise
    finally:
        has_ended.set()


def _drain_delay() -> float:
    """Return the seconds that a load balancer gets to notice that the process is leaving."""
    text = environment().get("ATOMEMO_DRAIN_DELAY", "0")
    with contextlib.suppress(ValueError):
        if 0 <= float(text) <= LONGEST_DRAIN_DELAY:
            return float(text)
    raise ConfigError(f'ATOMEMO_DRAIN_DELAY is "{text}". It must be a number of seconds, up to {LONGEST_DRAIN_DELAY}.')


@contextlib.contextmanager
def _on_signal(shut_down: Callable[[], None], *, is_supervised: bool) -> Iterator[None]:
    """Shut down on a signal.

    These are Python's own handlers and not the loop's, so they also run while a tool blocks the loop.
    """

    def handle(number: int, frame: FrameType | None) -> None:
        for each in _SIGNALS:
            signal.signal(each, _second_handler(is_supervised))
        shut_down()

    if threading.current_thread() is threading.main_thread():
        _replaced_handlers.update({number: signal.signal(number, handle) for number in _SIGNALS})
    try:
        yield
    finally:
        if threading.current_thread() is threading.main_thread():
            _restore_handlers()


def _second_handler(is_supervised: bool) -> Callable[[int, FrameType | None], None] | signal.Handlers:
    """Return what a signal does during the shutdown."""
    if is_supervised:
        # systemd signals every process, so a worker gets one stop twice. At a real second one, it is killed.
        return lambda *_: None
    # The default action needs no GIL, but the first process of a container has none.
    return (lambda number, _: os._exit(128 + number)) if os.getpid() == 1 else signal.SIG_DFL


def _restore_handlers() -> None:
    while _replaced_handlers:
        number, handler = _replaced_handlers.popitem()
        signal.signal(number, handler or signal.SIG_DFL)


def _reset_signals_in_child() -> None:
    """Give a forked child the default handlers.

    A pool ends its forked workers with SIGTERM, which must neither be ignored nor wake the parent's loop.
    """
    if _replaced_handlers:
        _restore_handlers()
        signal.set_wakeup_fd(-1)


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_reset_signals_in_child)


def _bound_interpreter_exit() -> None:
    """Limit the time that the interpreter's exit may take.

    Python waits at exit for every thread that a tool started, before any `atexit` function runs.
    """

    is_exiting = threading.Event()

    def watch() -> None:
        is_exiting.wait()
        time.sleep(STUCK_THREAD_SECONDS)
        if any(not each.daemon and each is not threading.main_thread() for each in threading.enumerate()):
            _exit_now("A thread is still running")

    # Started now, since newer Pythons start no thread once the exit has begun.
    threading.Thread(target=watch, name="atomemo-exit", daemon=True).start()
    before_exit(is_exiting.set)


def _exit_now(reason: str) -> None:
    logger.warning("%s; exiting without waiting for it.", reason)
    for stream in (sys.stdout, sys.stderr):
        with contextlib.suppress(Exception):
            stream.flush()
    os._exit(0)


def _show_without_traceback(shown: AtomemoError) -> None:
    """Have an error printed without its traceback.

    If nobody catches it, the message is all that the user needs; the exit status is still 1.
    """
    previous = sys.excepthook

    def hook(kind: type[BaseException], error: BaseException, traceback: TracebackType | None) -> None:
        if error is shown:
            print(f"{kind.__name__}: {error}", file=sys.stderr)
        else:
            previous(kind, error, traceback)

    sys.excepthook = hook
