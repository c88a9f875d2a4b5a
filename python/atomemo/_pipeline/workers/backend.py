"""What every kind of executor offers."""

import asyncio
from abc import ABC, abstractmethod
from collections.abc import Hashable, Mapping
from concurrent.futures import BrokenExecutor, Executor
from typing import Any

from ..._base.errors import DefinitionError, describe
from ..._base.secrets import mask
from ..._base.threads import wait_for
from ..holding import wait_holding
from ..outcome import Failure, crash
from . import worker
from .cancel_marks import mark_cancelled, remove_mark
from .worker import Bundle, Job, Sealed


class Backend(ABC):
    @abstractmethod
    async def start(self) -> None:
        """Returns when a worker has loaded the plugin; raises if it cannot."""

    @abstractmethod
    async def run(self, job: Job) -> Sealed:
        """Run a job on a worker. Cancelling it stops the work where that is possible."""

    def cache_size(self, tool_name: str) -> int:
        """Return how many of a tool's recent results are to be kept."""
        return 0

    @abstractmethod
    async def close(self) -> None: ...


class Cluster(ABC):
    """An `executor=` that brings its own backend."""

    @abstractmethod
    def _place(self) -> Hashable:
        """Return where its tools run. Executors with equal places share one backend."""

    @abstractmethod
    def _backend(self, bundle: Bundle, sharing: Mapping[str, Any]) -> Backend:
        """Make the backend of this place. `sharing` has the executor of each tool that runs in this place."""


def place_of(executor: object) -> Hashable:
    """Tools whose executors have the same place share their workers."""
    if isinstance(executor, Cluster):
        return executor._place()
    return executor if isinstance(executor, str) else id(executor)


def backend_of(cluster: Cluster, bundle: Bundle, sharing: Mapping[str, Any]) -> Backend:
    return cluster._backend(bundle, sharing)


def check_installed(failure: Failure | None) -> None:
    if failure is not None:
        raise DefinitionError(mask(f"A worker could not load the plugin:\n{failure.stack or failure.message}"))


class AnyExecutor(Backend):
    """The author's own `concurrent.futures.Executor`, which the author also shuts down."""

    def __init__(self, executor: Executor, bundle: Bundle) -> None:
        self._executor = executor
        self._bundle = bundle

    async def start(self) -> None:
        try:
            failure = await wait_for(self._executor.submit(worker.install, self._bundle))
        except Exception as error:
            raise DefinitionError(f"{type(self._executor).__name__} cannot run a task: {describe(error)}") from None
        check_installed(failure)

    async def run(self, job: Job) -> Sealed:
        try:
            running = self._executor.submit(worker.run, job, self._bundle)
            return await wait_holding(running)
        except asyncio.CancelledError:
            mark_cancelled(job.key)
            running.add_done_callback(lambda _: remove_mark(job.key))
            raise
        except (BrokenExecutor, RuntimeError) as error:
            raise crash(f"The executor failed: {describe(error)}") from None

    async def close(self) -> None:
        worker.uninstall(self._bundle.token)  # For an executor whose workers are threads of this process.
