"""Threads for blocking work, and waiting for them from an event loop."""

import asyncio
import atexit
import contextlib
import contextvars
import os
import threading
from collections import deque
from collections.abc import Callable, Coroutine
from concurrent.futures import Future
from typing import Any, TypeVar

T = TypeVar("T")

IDLE_SECONDS = 30


_Job = Callable[[], None]


class _Pool:
    """The source of every thread that runs calls. Each job gets one.

    They are daemons, unlike the standard pool's, so a stuck one cannot block exit.

    Only one thread is being woken at a time, and it wakes the next before it starts a job. So a burst of quick jobs
    is done by a few threads, not by many that fight for the GIL.
    """

    def __init__(self) -> None:
        self.reset()

    def reset(self) -> None:
        self._lock = threading.Lock()
        self._jobs: deque[_Job] = deque()
        self._sleepers: list[threading.Lock] = []
        self._is_waking = False

    def start(self, job: _Job) -> None:
        with self._lock:
            self._wake_one()
            self._jobs.append(job)

    def lend(self, job: _Job) -> None:
        with self._lock:
            self._wake_another()
            self._jobs.appendleft(job)

    def _wake_one(self) -> None:
        if not self._is_waking:
            self._wake_another()

    def _wake_another(self) -> None:
        if self._sleepers:
            self._sleepers.pop().release()
        else:
            threading.Thread(target=self._work, name="atomemo-thread", daemon=True).start()
        self._is_waking = True

    def _work(self) -> None:
        alarm = threading.Lock()
        alarm.acquire()
        while True:
            job = self._next_job(alarm, is_woken=True)
            while job is not None:
                job()
                job = self._next_job(alarm, is_woken=False)
            if not self._sleep(alarm):
                return

    def _next_job(self, alarm: "threading.Lock", is_woken: bool) -> _Job | None:
        with self._lock:
            if is_woken:
                self._is_waking = False
            if not self._jobs:
                self._sleepers.append(alarm)
                return None
            if len(self._jobs) > 1:
                with contextlib.suppress(RuntimeError):  # No thread can be started; this one comes back for them.
                    self._wake_one()
            return self._jobs.popleft()

    def _sleep(self, alarm: "threading.Lock") -> bool:
        """Returns whether the thread is still wanted."""
        if alarm.acquire(timeout=IDLE_SECONDS):
            return True
        with self._lock:
            if alarm in self._sleepers:
                self._sleepers.remove(alarm)
                return False
        return alarm.acquire()


_pool = _Pool()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_pool.reset)


def lend_thread(job: Callable[[], None]) -> None:
    """Run a job that may never end, on a thread that no other job is counting on.

    It raises `RuntimeError` if the system has no more threads.
    """
    _pool.lend(job)


def submit(function: Callable[..., T], *arguments: Any) -> "Future[T]":
    """Runs `function` on a thread, with the caller's context variables."""
    future: Future[T] = Future()
    future.set_running_or_notify_cancel()
    context = contextvars.copy_context()

    def job() -> None:
        try:
            result = context.run(function, *arguments)
        except BaseException as error:
            future.set_exception(error)
        else:
            future.set_result(result)

    _pool.start(job)
    return future


async def wait_for(job: "Future[T]") -> T:
    """Await a thread's result.

    Unlike `asyncio.wrap_future`, it carries every class of exception, and leaves cancelling to the caller.
    """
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
    """Run a coroutine to its end, for the `*_sync` methods."""
    if running_loop() is not None:
        coroutine.close()
        name = getattr(coroutine, "__name__", "this")
        raise RuntimeError(f"{name}_sync() would block the event loop; in async code use `await ….{name}()`")
    return asyncio.run(coroutine)
