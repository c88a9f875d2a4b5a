"""`DaskExecutor`'s backend."""

import asyncio
import contextlib
import hmac
import logging
import os
from collections import OrderedDict
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import distributed
from dask.system import CPU_COUNT

from .. import _core
from .._base.errors import ConfigError, DefinitionError, describe
from .._base.log import logger
from .._base.tasks import Tasks
from .._base.threads import in_thread, wait_for
from . import worker_side
from .backend import Backend, check_installed
from .outcome import Failure, crash
from .worker_side import Bundle, Job, Sealed

CONNECT_SECONDS = 10
CLOSE_SECONDS = 8


class Route(NamedTuple):
    """How one tool's calls are submitted."""

    resources: dict[str, float]
    rerun: bool
    cache: int


class _Installer(distributed.WorkerPlugin):
    """Dask gives it to every worker, also to those that join later."""

    def __init__(self, bundle: Bundle, *, is_local: bool) -> None:
        self.name = f"atomemo-{bundle.token}"
        self._bundle, self._is_local = bundle, is_local

    async def setup(self, worker: Any) -> None:
        if self._is_local:
            worker_side.ignore_shutdown_signals()
        failure = await asyncio.to_thread(worker_side.install, self._bundle)
        check_installed(failure)

    async def teardown(self, worker: Any) -> None:
        await asyncio.to_thread(worker_side.uninstall, self._bundle.token)


def _run_once(job: Job) -> Sealed:
    """Dask starts a task again when its worker dies. A mark on the scheduler shows that it has begun before."""
    began = distributed.Event(job.key, client=distributed.get_client())
    if began.is_set():
        return worker_side.sealed_failure(job, crash("The Dask worker died during the call."))
    began.set()
    return worker_side.run(job)


class DaskBackend(Backend):
    """The client runs on a loop of its own, so the scheduler's traffic never delays the plugin's."""

    def __init__(self, bundle: Bundle, address: str | None, workers: int, routes: Mapping[str, Route]) -> None:
        self._address, self._workers, self._routes = address, workers or CPU_COUNT, routes
        self._installer = _Installer(bundle, is_local=address is None)
        self._caches: dict[str, OrderedDict[bytes, Sealed]] = {tool: OrderedDict() for tool in routes}
        self._salt = os.urandom(32)
        self._opened = contextlib.ExitStack()
        self._client: Any = None
        self._chores = Tasks()

    async def start(self) -> None:
        await in_thread(self._connect)

    def _connect(self) -> None:
        try:
            target = self._address or self._opened.enter_context(self._local_cluster())
            self._client = distributed.Client(target, timeout=CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError) as error:
            raise ConfigError(f"Cannot reach the Dask scheduler at {self._address}: {describe(error)}") from None
        self._opened.callback(self._client.close, CLOSE_SECONDS)
        self._opened.callback(self._unregister)
        try:
            self._client.register_plugin(self._installer)
        except DefinitionError:
            raise
        except Exception as error:
            raise DefinitionError(
                f"A Dask worker could not load the plugin: {describe(error)}. "
                "Install the same Python, atomemo and libraries on the scheduler and on every worker."
            ) from None
        offers = [worker.get("resources", {}) for worker in self._client.scheduler_info(-1)["workers"].values()]
        for tool, route in self._routes.items():
            if not any(all(offer.get(name, 0) >= need for name, need in route.resources.items()) for offer in offers):
                logger.warning("No Dask worker can run %s yet (it needs %s); its calls wait", tool, route.resources)

    def _local_cluster(self) -> Any:
        needs = [need for route in self._routes.values() for need in route.resources.items()]
        return distributed.LocalCluster(
            n_workers=self._workers,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard_address": "127.0.0.1:0", "dashboard": False},
            worker_dashboard_address="127.0.0.1:0",
            resources=dict(sorted(needs)) or None,
            memory_limit=None,
            silence_logs=logging.ERROR,
        )

    def _unregister(self) -> None:
        with contextlib.suppress(Exception):  # The scheduler may be gone.
            self._client.unregister_worker_plugin(self._installer.name)

    async def run(self, job: Job, calls: Sequence[_core.Call]) -> Sealed:
        route, cache = self._routes[job.tool], self._caches[job.tool]
        if not route.cache:
            return await self._compute(job, route)
        digest = hmac.digest(self._salt, job.arguments.content, "sha256")
        outcomes = cache.pop(digest, None) or await self._compute(job, route)
        if not any(isinstance(outcome, Failure) for outcome in worker_side.unseal(outcomes)):
            cache[digest] = outcomes
        while len(cache) > route.cache:
            cache.popitem(last=False)
        return outcomes

    async def _compute(self, job: Job, route: Route) -> Sealed:
        work = worker_side.run if route.rerun else _run_once
        try:
            # Dask would look inside a tuple for tasks of its own.
            task = self._client.submit(_Task(work, job), key=f"{job.tool}-{job.key}", resources=route.resources or None)
        except Exception as error:
            raise crash(f"The Dask scheduler is not available: {describe(error)}") from None
        fetch = asyncio.run_coroutine_threadsafe(_result_of(task), self._client.loop.asyncio_loop)
        is_cancelled = False
        try:
            return await wait_for(fetch)
        except asyncio.CancelledError:
            is_cancelled = True
            raise
        finally:
            self._chores.start(in_thread(self._forget, task, job.key, route, is_cancelled))

    def _forget(self, task: Any, key: str, route: Route, is_cancelled: bool) -> None:
        with contextlib.suppress(Exception):  # The scheduler may be gone.
            if is_cancelled:
                task.cancel()
                self._client.run(worker_side.cancel, key, on_error="ignore")
            task.release()
            if not route.rerun:
                distributed.Event(key, client=self._client).clear()

    async def close(self) -> None:
        await self._chores.wait(1)
        with contextlib.suppress(TimeoutError):
            await asyncio.wait_for(in_thread(self._opened.close), CLOSE_SECONDS)


class _Task:
    def __init__(self, work: Any, job: Job) -> None:
        self._work, self._job = work, job

    def __call__(self) -> Any:
        return self._work(self._job)


async def _result_of(task: Any) -> Sealed:
    try:
        outcomes: Sealed = await task
    except (Exception, asyncio.CancelledError) as error:
        raise crash(f"The call was lost on the Dask cluster: {type(error).__name__}: {describe(error)}") from None
    return outcomes
