"""`DaskExecutor`'s backend."""

import asyncio
import contextlib
import logging
import signal
from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import distributed
from dask.system import CPU_COUNT

from ..._base.errors import AtomemoError, ConfigError, DefinitionError, describe
from ..._base.log import logger
from ..._base.tasks import Tasks
from ..._base.threads import in_thread, wait_for
from ..outcome import crash
from . import worker as worker_side
from .backend import Backend, check_installed
from .progress_relay import Datagram, send_here
from .worker import Bundle, Job, Sealed

CONNECT_SECONDS = 10
CLOSE_SECONDS = 8


class Submission(NamedTuple):
    """How one tool's calls are submitted."""

    resources: dict[str, float]
    rerun: bool
    cache: int


class _Installer(distributed.WorkerPlugin):
    """Installs the bundle in a worker. Dask gives it to every worker, also to those that join later."""

    def __init__(self, bundle: Bundle, *, is_local: bool) -> None:
        self.name = f"atomemo-{bundle.token}"
        self._bundle = bundle
        self._is_local = is_local

    async def setup(self, worker: Any) -> None:
        if self._is_local:
            worker_side.ignore_signal(signal.SIGINT)
        failure = await asyncio.to_thread(worker_side.install, self._bundle)
        check_installed(failure)

    async def teardown(self, worker: Any) -> None:
        await asyncio.to_thread(worker_side.uninstall, self._bundle.token)


@dataclass(frozen=True, repr=False)
class _Task:
    """One job, as Dask runs it. It is an object because Dask would look inside a tuple for tasks of its own."""

    job: Job
    may_rerun: bool
    bundle: Bundle | None

    def __call__(self) -> Sealed | None:
        """Run the job. `None` asks for the bundle: a scheduler that has restarted no longer gives it to its workers."""
        if self.bundle is None and not worker_side.is_installed(self.job.token):
            return None
        if not self.may_rerun and self._has_begun_before():
            return worker_side.seal([crash("The Dask worker died during the call.")] * self.job.call_count)
        # The plugin may be on another machine, so progress goes by the scheduler.
        log_event = partial(distributed.get_worker().log_event, _progress_topic(self.job.token))
        return worker_side.run(self.job, self.bundle, lambda datagram: log_event(list(datagram)))

    def _has_begun_before(self) -> bool:
        """Tell whether this task has begun on another worker.

        Dask starts a task again when its worker dies. A mark on the scheduler shows that.
        """
        mark = distributed.Event(self.job.key, client=distributed.get_client())
        if mark.is_set():
            return True
        mark.set()
        return False


class DaskBackend(Backend):
    """Runs jobs on a Dask cluster.

    The client runs on a loop of its own, so the scheduler's traffic never delays the plugin's.
    """

    def __init__(
        self, bundle: Bundle, address: str | None, workers: int, submissions: Mapping[str, Submission]
    ) -> None:
        self._bundle = bundle
        self._address = address
        self._workers = workers or CPU_COUNT
        self._submissions = submissions
        self._installer = _Installer(bundle, is_local=address is None)
        self._opened = contextlib.ExitStack()
        self._target: Any = address
        self._client: Any = None
        self._connecting: asyncio.Task[None] | None = None
        self._chores = Tasks()

    async def start(self) -> None:
        await in_thread(self._connect)

    def _connect(self) -> None:
        try:
            self._target = self._target or self._opened.enter_context(self._local_cluster())
            self._client = distributed.Client(self._target, timeout=CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError) as error:
            raise ConfigError(f"Cannot reach the Dask scheduler at {self._address}: {describe(error)}") from None
        try:
            self._client.register_plugin(self._installer)
        except DefinitionError:
            raise
        except Exception as error:
            raise DefinitionError(
                f"A Dask worker could not load the plugin: {describe(error)}. "
                "Install the same Python, atomemo and libraries on the scheduler and on every worker."
            ) from None
        self._client.subscribe_topic(_progress_topic(self._bundle.token), _pass_on_progress)
        offers = [worker.get("resources", {}) for worker in self._client.scheduler_info(-1)["workers"].values()]
        for tool, submission in self._submissions.items():
            if not any(
                all(offer.get(name, 0) >= need for name, need in submission.resources.items()) for offer in offers
            ):
                logger.warning(
                    "No Dask worker can run %s yet (it needs %s); its calls wait", tool, submission.resources
                )

    def _local_cluster(self) -> Any:
        needs = [need for submission in self._submissions.values() for need in submission.resources.items()]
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

    async def _connected_client(self) -> Any:
        """Return a client that is connected.

        Dask's client gives up on a scheduler that stays away, and so is replaced. Calls wait for one attempt.
        """
        if self._client.status != "running":
            if self._connecting is None or self._connecting.done():
                self._connecting = self._chores.start(in_thread(self._reconnect))
            try:
                await asyncio.shield(self._connecting)
            except AtomemoError as error:
                raise crash(str(error)) from None
        return self._client

    def _reconnect(self) -> None:
        with contextlib.suppress(Exception):
            self._client.close(1)
        self._connect()

    def _disconnect(self) -> None:
        with self._opened:
            if self._client is not None:
                with contextlib.suppress(Exception):  # The scheduler may be gone.
                    self._client.unregister_worker_plugin(self._installer.name)
                self._client.close(CLOSE_SECONDS)

    def cache_size(self, tool_name: str) -> int:
        return self._submissions[tool_name].cache

    async def run(self, job: Job) -> Sealed:
        submission = self._submissions[job.tool]
        outcomes = await self._submit(_Task(job, submission.rerun, None), submission, f"{job.tool}-{job.key}")
        if outcomes is None:
            with_bundle = _Task(job, submission.rerun, self._bundle)
            outcomes = await self._submit(with_bundle, submission, f"{job.tool}-{job.key}-with-code")
        assert outcomes is not None
        return outcomes

    async def _submit(self, task: _Task, submission: Submission, name: str) -> Sealed | None:
        client = await self._connected_client()
        try:
            future = client.submit(task, key=name, resources=submission.resources or None)
        except Exception as error:
            raise crash(f"The Dask scheduler is not available: {describe(error)}") from None
        outcomes = None
        is_cancelled = False
        try:
            outcomes = await wait_for(asyncio.run_coroutine_threadsafe(_result_of(future), client.loop.asyncio_loop))
            return outcomes
        except asyncio.CancelledError:
            is_cancelled = True
            raise
        finally:
            # If the worker has asked for the code, the mark belongs to the next attempt.
            has_asked_for_code = outcomes is None and future.status == "finished"
            clears_mark = not submission.rerun and not has_asked_for_code
            self._chores.start(in_thread(_forget, client, future, task.job.key, is_cancelled, clears_mark))

    async def close(self) -> None:
        await self._chores.wait(1)
        with contextlib.suppress(TimeoutError):
            await asyncio.wait_for(in_thread(self._disconnect), CLOSE_SECONDS)


def _progress_topic(token: str) -> str:
    return f"atomemo-progress-{token}"


def _pass_on_progress(event: tuple[float, Any]) -> None:
    _, datagram = event
    send_here(Datagram(*datagram))


def _forget(client: Any, future: Any, key: str, is_cancelled: bool, clears_mark: bool) -> None:
    with contextlib.suppress(Exception):  # The scheduler may be gone.
        if is_cancelled:
            future.cancel()
            client.run(worker_side.cancel, key, on_error="ignore")
        future.release()
        if clears_mark:
            distributed.Event(key, client=client).clear()


async def _result_of(future: Any) -> Sealed | None:
    try:
        outcomes: Sealed | None = await future
    except (Exception, asyncio.CancelledError) as error:
        raise crash(f"The call was lost on the Dask cluster: {type(error).__name__}: {describe(error)}") from None
    return outcomes
