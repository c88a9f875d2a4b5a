"""What runs in a worker process. It never connects to the Hub, and nothing here raises to the executor."""

import asyncio
import atexit
import concurrent.futures
import contextlib
import inspect
import os
import pickle
import signal
import sys
import threading
from collections.abc import Callable, Coroutine, Sequence
from dataclasses import dataclass
from functools import partial
from types import SimpleNamespace
from typing import Any, NamedTuple

from ... import _core
from ..._base.call_figures import keep_figures_apart
from ..._base.call_local import fresh_contexts
from ..._base.call_scope import Audience, CallScope
from ..._base.functions import is_importing_plugin
from ..._base.lifespan import Lifespan
from ..._base.log import report
from ..._base.progress import Progress
from ..._features.binding.saved_parameters import NotKept, kept_by_worker
from ..._features.context import context_in, move_to_worker
from ..._values.figures import use_headless_backend
from ..._values.saved.kept import KeptObjects
from ..batches import Splitter
from ..finish import Finish
from ..outcome import Failure, Outcome, drop_tracebacks, failure_of
from ..telemetry import continuing
from .cancel_marks import is_marked_cancelled
from .copied_code import CopiedCode
from .progress_relay import Datagram, datagram_of, send_here
from .settings import apply_settings

SECRET_KEY_VARIABLE = "ATOMEMO_SECRET_KEY"
"""A worker that the plugin starts would inherit it."""

Send = Callable[[Datagram], None]


class Sealed:
    """Pickled content. Executors print their tasks' arguments in logs and dashboards, and these hold credentials."""

    def __init__(self, content: bytes) -> None:
        self.content = content

    def __repr__(self) -> str:
        return f"<{len(self.content)} sealed bytes>"

    def open(self) -> Any:
        token = is_importing_plugin.set(True)
        try:
            return pickle.loads(self.content)
        finally:
            is_importing_plugin.reset(token)


@dataclass(frozen=True)
class Code:
    """A plugin's lifespan and its tools. They are in one pickle, so that they share their globals."""

    plugin_name: str
    config: Any
    lifespan: Callable[..., Any] | None
    functions: dict[str, Callable[..., Any]]
    splitters: dict[str, Splitter]
    """For the batched tools."""
    max_shared_bytes: int
    settings: dict[str, bytes]
    parameter_classes: list[type]
    """The author's own, which cross here once so that no call has to bring them."""


@dataclass(frozen=True)
class Bundle:
    """One run of one plugin."""

    token: str
    code: Sealed
    plugin_process_id: int


@dataclass(frozen=True)
class Job:
    token: str
    key: str
    tool: str
    arguments: Sealed
    call_count: int
    max_result_bytes: int
    link_tables_over: list[int | None]
    trace_headers: dict[str, str]
    progress_port: int | None = None


class Reply(NamedTuple):
    """What a job comes to."""

    outcomes: list[Outcome]
    notices: list[str]
    """The plugin's process masks them."""
    lacks_saved_object: bool = False
    """The tool has not run, and the job is to be sent again with the whole of each saved object."""


@dataclass
class _Running:
    is_cancelled: bool = False
    awaited: "concurrent.futures.Future[Any] | None" = None


class _Installed:
    def __init__(self, bundle: Bundle) -> None:
        use_headless_backend()
        keep_figures_apart()
        self.code: Code
        self._copied: CopiedCode
        self.code, self._copied = bundle.code.open()
        self._token = bundle.token
        self._copied.install(bundle.token, is_in_plugins_process=os.getpid() == bundle.plugin_process_id)
        apply_settings(self.code.settings)
        self.module = SimpleNamespace(name=self.code.plugin_name, config=self.code.config, state={}, is_worker=True)
        self._loop = asyncio.new_event_loop()
        threading.Thread(target=self._loop.run_forever, name="atomemo-worker-loop", daemon=True).start()
        self._lifespan = None if self.code.lifespan is None else Lifespan(self.code.lifespan, self.module)
        try:
            if self._lifespan is not None and (state := self.start(self._lifespan.enter()).result()) is not None:
                self.module.state = state
        except BaseException:
            self._stop()
            raise
        self.kept = KeptObjects(self.code.max_shared_bytes)
        self.fresh_context = fresh_contexts()

    def start(self, coroutine: Coroutine[Any, Any, Any]) -> "concurrent.futures.Future[Any]":
        return asyncio.run_coroutine_threadsafe(coroutine, self._loop)

    def close(self) -> None:
        try:
            if self._lifespan is not None:
                self.start(self._lifespan.exit()).result()
        except Exception as error:
            report("The lifespan's end raised an exception in a worker", error)
        self._stop()

    def _stop(self) -> None:
        self._loop.call_soon_threadsafe(self._loop.stop)
        self._copied.uninstall(self._token)


_installed: dict[str, _Installed] = {}
_advised: set[str] = set()
_installing = threading.Lock()
_running: dict[str, _Running] = {}


def install(bundle: Bundle) -> Failure | None:
    """Loads the code and enters the lifespan, once however often it is asked."""
    with _installing:
        try:
            if bundle.token not in _installed:
                if os.getppid() == bundle.plugin_process_id:
                    _core.end_with_process(bundle.plugin_process_id)
                    os.environ.pop(SECRET_KEY_VARIABLE, None)
                _installed[bundle.token] = _Installed(bundle)
                atexit.register(uninstall, bundle.token)
        except BaseException as error:
            return failure_of(error)
    return None


def is_installed(token: str) -> bool:
    return token in _installed


def uninstall(token: str) -> None:
    if (installed := _installed.pop(token, None)) is not None:
        installed.close()


def run(job: Job, bundle: Bundle | None = None, send: Send = send_here) -> Sealed:
    """Run one job in this worker, and return its reply.

    `bundle` comes along where the worker may not have it yet. `send` takes the reports of progress.
    """
    notices: list[str] = []
    try:
        if bundle is not None and (failure := install(bundle)) is not None:
            raise failure
        installed = _installed[job.token]
        return seal(installed.fresh_context().run(_run, job, installed, send, notices), notices)
    except NotKept:
        return Sealed(pickle.dumps(Reply([], [], lacks_saved_object=True)))
    except BaseException as error:
        failure = failure_of(error)
        drop_tracebacks(error)
        return seal([failure] * job.call_count, notices)


def seal(outcomes: list[Outcome], notices: Sequence[str] = ()) -> Sealed:
    return Sealed(pickle.dumps(Reply(outcomes, list(notices))))


def cancel(key: str) -> None:
    """Interrupts an `async def` tool. A thread cannot be interrupted, and finds out from `ctx.cancelled`."""
    if (running := _running.get(key)) is not None:
        running.is_cancelled = True
        if running.awaited is not None:
            running.awaited.cancel()


def _run(job: Job, installed: _Installed, send: Send, notices: list[str]) -> list[Outcome]:
    scope = CallScope(job.tool, (), Audience(lambda _, message: notices.append(message), _advised))
    scope.folder_key = job.key
    running = _running[job.key] = _Running()
    try:
        splitter = installed.code.splitters.get(job.tool)
        split = None if splitter is None else partial(splitter.split, batch_size=job.call_count)
        finish = Finish(job.max_result_bytes, split=split, link_tables_over=job.link_tables_over)
        with continuing(job.trace_headers):
            finished = _call(job, installed, send, running, finish)
        return [finished] if splitter is None else list(finished)
    finally:
        _running.pop(job.key, None)
        scope.close()


def _call(job: Job, installed: _Installed, send: Send, running: _Running, finish: Finish) -> Any:
    kept_by_worker.set(installed.kept)
    arguments = job.arguments.open()

    def send_progress(progress: Progress) -> None:
        assert job.progress_port is not None
        send(datagram_of(job.progress_port, job.key, progress))

    def is_cancelled() -> bool:
        return running.is_cancelled or is_marked_cancelled(job.key)

    if (context := context_in(arguments)) is not None:
        move_to_worker(
            context, installed.module.state, None if job.progress_port is None else send_progress, is_cancelled
        )
    result = installed.code.functions[job.tool](**arguments)
    if not inspect.isawaitable(result):
        return finish.on_thread(result)
    running.awaited = installed.start(_contained(result, finish))
    return running.awaited.result()


async def _contained(awaitable: Any, finish: Finish) -> Any:
    try:
        return await finish.on_loop(await awaitable)
    except (SystemExit, KeyboardInterrupt) as error:  # Out of a task, these would end the worker's loop.
        raise failure_of(error) from None


def ignore_signal(number: int) -> None:
    """Let a worker go on while the plugin drains, though the signal reaches it too. A tool's children still heed it."""
    usual = signal.default_int_handler if number == signal.SIGINT else signal.SIG_DFL
    with contextlib.suppress(ValueError):  # Not the main thread.
        signal.signal(number, lambda *_: None)  # Not SIG_IGN, which a subprocess would inherit.
        if sys.platform != "win32":
            os.register_at_fork(after_in_child=lambda: signal.signal(number, usual))
