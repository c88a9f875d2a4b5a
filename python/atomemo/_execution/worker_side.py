"""What runs in a worker process. It never connects to the Hub, and nothing here raises to the executor."""

import asyncio
import atexit
import concurrent.futures
import contextlib
import inspect
import os
import pickle
import signal
import threading
import time
from collections.abc import Coroutine
from types import SimpleNamespace
from typing import Any, NamedTuple

from .. import _core
from .._base.functions import is_importing_plugin
from .._base.lifespan import Lifespan
from .._base.log import report
from .._features.context import Context, Scope
from .._transport.hub_calls import Hub
from .._values.figures import use_headless_backend
from .outcome import Failure, Outcome, crash, failure_of, outcomes_of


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


class Bundle(NamedTuple):
    """One run of one plugin: its lifespan and its tools, in one pickle so that they share their globals."""

    token: str
    code: Sealed


class Job(NamedTuple):
    token: str
    key: str
    tool: str
    arguments: Sealed
    batch_size: int | None


class _Installed:
    def __init__(self, bundle: Bundle) -> None:
        use_headless_backend()
        content = bundle.code.open()
        self.tools = content["tools"]
        self.module = SimpleNamespace(name=content["name"], config=content["config"], state={}, is_worker=True)
        self._loop = asyncio.new_event_loop()
        threading.Thread(target=self._loop.run_forever, name="atomemo-worker-loop", daemon=True).start()
        self._lifespan = content["lifespan"] and Lifespan(content["lifespan"], self.module)
        if self._lifespan and (state := self.start(self._lifespan.enter()).result()) is not None:
            self.module.state = state

    def start(self, coroutine: Coroutine[Any, Any, Any]) -> "concurrent.futures.Future[Any]":
        return asyncio.run_coroutine_threadsafe(coroutine, self._loop)

    def close(self) -> None:
        try:
            if self._lifespan:
                self.start(self._lifespan.exit()).result()
        except Exception as error:
            report("The lifespan's end raised an exception in a worker", error)
        self._loop.call_soon_threadsafe(self._loop.stop)


_installed: dict[str, _Installed] = {}
_installing = threading.Lock()
_awaited: dict[str, "concurrent.futures.Future[Any]"] = {}


def install(bundle: Bundle) -> Failure | None:
    """Loads the code and enters the lifespan, once however often it is asked."""
    with _installing:
        try:
            if bundle.token not in _installed:
                _installed[bundle.token] = _Installed(bundle)
                atexit.register(uninstall, bundle.token)
        except BaseException as error:
            return failure_of(error)
    return None


def uninstall(token: str) -> None:
    if (installed := _installed.pop(token, None)) is not None:
        installed.close()


def run(job: Job, bundle: Bundle | None = None) -> Sealed:
    """`bundle` comes along where the executor has no way to prepare its workers."""
    try:
        if bundle is not None and (failure := install(bundle)) is not None:
            raise failure
        if job.token not in _installed:
            raise crash("The plugin's lifespan failed in this worker, or has ended.")
        outcomes = outcomes_of(_call(job, _installed[job.token]), job.batch_size)
        portable = [each if isinstance(each, Failure) else (each.json, each.files) for each in outcomes]
        return Sealed(pickle.dumps(portable))
    except BaseException as error:
        return sealed_failure(job, failure_of(error))


def sealed_failure(job: Job, failure: Failure) -> Sealed:
    return Sealed(pickle.dumps([failure] * (job.batch_size or 1)))


def unseal(outcomes: Sealed) -> list[Outcome]:
    return [each if isinstance(each, Failure) else _core.Encoded(*each) for each in outcomes.open()]


def cancel(key: str) -> None:
    """Reaches an `async def` tool; a thread cannot be interrupted."""
    if (awaited := _awaited.get(key)) is not None:
        awaited.cancel()


def _call(job: Job, installed: _Installed) -> Any:
    arguments = job.arguments.open()
    for context in arguments.values():
        if isinstance(context, Context):
            owner = SimpleNamespace(state=installed.module.state, config=vars(context)["_config"])
            context._scope = Scope(Hub(None), owner)
    result = installed.tools[job.tool](**arguments)
    if not inspect.isawaitable(result):
        return result
    _awaited[job.key] = installed.start(_contained(result))
    try:
        return _awaited[job.key].result()
    finally:
        del _awaited[job.key]


async def _contained(awaitable: Any) -> Any:
    try:
        return await awaitable
    except (SystemExit, KeyboardInterrupt) as error:  # Out of a task, these would end the worker's loop.
        raise failure_of(error) from None


def ignore_shutdown_signals() -> None:
    """Ctrl-C reaches the whole process group, and a worker must go on while the plugin drains."""
    with contextlib.suppress(ValueError):  # Not the main thread.
        signal.signal(signal.SIGINT, signal.SIG_IGN)


def prepare_pool_process(parent_id: int) -> None:
    ignore_shutdown_signals()
    signal.signal(signal.SIGTERM, lambda *_: None)  # Not SIG_IGN, which a tool's subprocesses would inherit.

    def end_with_parent() -> None:
        while os.getppid() == parent_id:
            time.sleep(1)
        os._exit(1)

    threading.Thread(target=end_with_parent, name="atomemo-parent-watch", daemon=True).start()
