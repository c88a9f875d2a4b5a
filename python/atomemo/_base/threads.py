"""Threads for blocking work, and waiting for them from an event loop."""

import asyncio
import atexit
import contextlib
import contextvars
import os
import queue
import threading
from collections.abc import Callable, Coroutine
from concurrent.futures import Future
from typing import Any, TypeVar

T = TypeVar("T")

IDLE_SECONDS = 30


class _Pool:
    """Grows as needed. Its threads are daemons, unlike the standard pool's, so a stuck one cannot block exit."""

    def __init__(self) -> None:
        self.reset()

    def reset(self) -> None:
        self._lock = threading.Lock()
        self._idle: list[queue.SimpleQueue[Callable[[], Callable[[], None]]]] = []

    def start(self, job: Callable[[], Callable[[], None]]) -> None:
        """`job` returns how to announce its end, which happens once its thread is free for the next."""
        with self._lock:
            inbox = self._idle.pop() if self._idle else None
        if inbox is None:
            inbox = queue.SimpleQueue()
            threading.Thread(target=self._work, args=(inbox,), name="atomemo-thread", daemon=True).start()
        inbox.put(job)

    def _work(self, inbox: "queue.SimpleQueue[Callable[[], Callable[[], None]]]") -> None:
        while True:
            try:
                announce = inbox.get(timeout=IDLE_SECONDS)()
            except queue.Empty:
                with self._lock:
                    if inbox in self._idle:
                        return self._idle.remove(inbox)
                continue
            with self._lock:
                self._idle.append(inbox)
            announce()
            del announce


_pool = _Pool()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_pool.reset)


def submit(function: Callable[..., T], *arguments: Any) -> "Future[T]":
    """Runs `function` on a thread, with the caller's context variables."""
    future: Future[T] = Future()
    future.set_running_or_notify_cancel()
    context = contextvars.copy_context()

    def job() -> Callable[[], None]:
        try:
            result = context.run(function, *arguments)
        except BaseException as error:
            failure = error
            return lambda: future.set_exception(failure)
        return lambda: future.set_result(result)

    _pool.start(job)
    return future


async def wait_for(job: "Future[T]") -> T:
    """Unlike `asyncio.wrap_future`, it carries every class of exception, and leaves cancelling to the caller."""
    loop = asyncio.get_running_loop()
    done: asyncio.Future[None] = loop.create_future()
    job.add_done_callback(lambda _: call_on(loop, settle, done, None))
    await done
    return job.result()


async def in_thread(function: Callable[..., T], *arguments: Any) -> T:
    return await wait_for(submit(function, *arguments))


def settle(future: "asyncio.Future[T]", result: T) -> None:
    if not future.done():
        future.set_result(result)


def call_on(loop: asyncio.AbstractEventLoop, callback: Callable[..., object], *arguments: Any) -> None:
    with contextlib.suppress(RuntimeError):  # The loop has closed, and nobody is waiting.
        loop.call_soon_threadsafe(callback, *arguments)


def before_exit(callback: Callable[[], object]) -> None:
    """Runs before Python waits for other threads and shuts its executors down; `atexit` comes after both."""
    getattr(threading, "_register_atexit", atexit.register)(callback)


def running_loop() -> asyncio.AbstractEventLoop | None:
    try:
        return asyncio.get_running_loop()
    except RuntimeError:
        return None


def block_on(coroutine: Coroutine[Any, Any, T]) -> T:
    """What the `*_sync` methods are made of."""
    if running_loop() is not None:
        coroutine.close()
        name = getattr(coroutine, "__name__", "this")
        raise RuntimeError(f"{name}_sync() would block the event loop; in async code use `await ….{name}()`")
    return asyncio.run(coroutine)
