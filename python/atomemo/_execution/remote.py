"""The workers of one running plugin."""

import asyncio
import contextlib
import os
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Executor
from typing import Any

from .. import _core
from .._base.tasks import Tasks
from .._features.tools import Tool
from .backend import AnyExecutor, Backend, Cluster
from .outcome import Outcome
from .parcels import Packer
from .worker_side import Job, unseal


class Workers:
    """They hold one version of the tools; a notebook that changes one gets new workers."""

    def __init__(
        self,
        tools: Mapping[str, Tool],
        lifespan: Callable[..., Any] | None,
        name: str,
        config: object,
        processes: int | None,
    ) -> None:
        self.tools = tools
        self._packer = Packer(tools, lifespan, name, config)
        places: dict[object, dict[str, object]] = {}
        for tool in tools.values():
            places.setdefault(_key(tool.placement.executor), {})[tool.name] = tool.placement.executor
        self._backends = {key: self._backend_for(sharing, processes) for key, sharing in places.items()}
        self._calls = Tasks()
        self.started = asyncio.ensure_future(self._start())

    def _backend_for(self, sharing: Mapping[str, object], processes: int | None) -> Backend:
        executor = next(iter(sharing.values()))
        if isinstance(executor, Cluster):
            return executor._backend(self._packer.bundle, sharing)
        if isinstance(executor, Executor):
            return AnyExecutor(executor, self._packer.bundle)
        from .processes import ProcessPool

        return ProcessPool(self._packer.bundle, processes)

    async def _start(self) -> None:
        for backend in self._backends.values():
            await backend.start()

    async def run(
        self, tool: Tool, arguments: dict[str, Any], calls: Sequence[_core.Call], batch_size: int | None
    ) -> list[Outcome]:
        if (task := asyncio.current_task()) is not None:
            self._calls.keep(task)
        if not self.started.done():
            await asyncio.wait([self.started])
        self.started.result()
        job = Job(self._packer.bundle.token, os.urandom(12).hex(), tool.name, self._packer.pack(arguments), batch_size)
        return unseal(await self._backends[_key(tool.placement.executor)].run(job, calls))

    async def close(self, patience: float) -> None:
        await self._calls.wait(patience)
        self.started.cancel()
        with contextlib.suppress(asyncio.CancelledError, Exception):
            await self.started
        await asyncio.gather(*(backend.close() for backend in self._backends.values()))


def _key(executor: object) -> object:
    if isinstance(executor, Cluster):
        return executor._place()
    return executor if isinstance(executor, str) else id(executor)
