"""All workers that hold one version of a plugin's tools."""

import asyncio
import contextlib
import os
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Executor
from typing import Any

from ... import _core
from ..._base.call_scope import notice
from ..._base.tasks import Tasks
from ..._base.threads import in_thread
from ..._features.context import Context, context_in, shows_progress
from ..._features.tools import Tool
from ..._values.rows import RowsForWorker
from ..outcome import Outcome
from ..telemetry import current_trace
from .backend import AnyExecutor, Backend, Cluster, backend_of, place_of
from .parcels import Packer
from .progress_relay import ProgressRelay
from .result_cache import ResultCache
from .worker import Job, Reply, Sealed

SMALL_CALL_BYTES = 64 << 10
"""Pickling a call of this size is quicker than handing it to a thread."""


def _may_come_from_files(tool: Tool, arguments: Mapping[str, Any]) -> bool:
    """Tell whether an argument may have been read from a file.

    Then a call's size says nothing of its arguments': a short link may stand for any table.
    """
    if tool.reader.declares_files:
        return True
    return any(not isinstance(arguments.get(key), RowsForWorker) for key in tool.reader.keys_with_tables)


class Fleet:
    def __init__(
        self,
        tools: Mapping[str, Tool],
        lifespan: Callable[..., Any] | None,
        plugin_name: str,
        config: object,
        processes: int | None,
        max_shared_bytes: int,
    ) -> None:
        self.tools = tools
        self._packer = Packer(tools, lifespan, plugin_name, config, max_shared_bytes)
        executors_by_place: dict[object, dict[str, object]] = {}
        for tool in tools.values():
            executor = tool.placement.executor
            executors_by_place.setdefault(place_of(executor), {})[tool.name] = executor
        self._backends = {place: self._new_backend(sharing, processes) for place, sharing in executors_by_place.items()}
        cache_sizes = {name: self._backend_of(tool).cache_size(name) for name, tool in tools.items()}
        self._caches = {name: ResultCache(size, self._packer) for name, size in cache_sizes.items() if size}
        self._calls = Tasks()
        self._relay = ProgressRelay()
        self.started = asyncio.ensure_future(self._start())

    def _backend_of(self, tool: Tool) -> Backend:
        return self._backends[place_of(tool.placement.executor)]

    def _new_backend(self, sharing: Mapping[str, object], processes: int | None) -> Backend:
        executor = next(iter(sharing.values()))
        if isinstance(executor, Cluster):
            return backend_of(executor, self._packer.bundle, sharing)
        if isinstance(executor, Executor):
            return AnyExecutor(executor, self._packer.bundle)
        from .processes import ProcessPool  # loky is slow to import.

        return ProcessPool(self._packer.bundle, processes)

    async def _start(self) -> None:
        await self._relay.start()
        for backend in self._backends.values():
            await backend.start()

    async def run(self, tool: Tool, arguments: dict[str, Any], calls: Sequence[_core.Call]) -> list[Outcome]:
        if (task := asyncio.current_task()) is not None:
            self._calls.keep(task)
        if not self.started.done():
            await asyncio.wait([self.started])
        self.started.result()
        reply = await self._cached_or_computed(tool, arguments, calls)
        for message in reply.notices:
            notice(message)
        return reply.outcomes

    async def _cached_or_computed(self, tool: Tool, arguments: dict[str, Any], calls: Sequence[_core.Call]) -> Reply:
        if (cache := self._caches.get(tool.name)) is None:
            return await self._compute(tool, arguments, calls)
        key = await in_thread(cache.key_of, arguments, calls[0].organization_id)
        if (reply := cache.get(key)) is None:
            cache.put(key, reply := await self._compute(tool, arguments, calls))
        return reply

    async def _compute(self, tool: Tool, arguments: dict[str, Any], calls: Sequence[_core.Call]) -> Reply:
        is_small = not _may_come_from_files(tool, arguments) and sum(call.size for call in calls) < SMALL_CALL_BYTES
        parcel = self._packer.pack(arguments) if is_small else await in_thread(self._packer.pack, arguments)
        reply = await self._send(tool, parcel.arguments, context_in(arguments), calls)
        if reply.lacks_saved_object:
            for saved in parcel.saved:
                await saved.complete()
            parcel = await in_thread(self._packer.pack, arguments)
            reply = await self._send(tool, parcel.arguments, context_in(arguments), calls)
        return reply

    async def _send(self, tool: Tool, arguments: Sealed, context: Context | None, calls: Sequence[_core.Call]) -> Reply:
        reporting = context if context is not None and shows_progress(context) else None
        job = Job(
            token=self._packer.bundle.token,
            key=os.urandom(12).hex(),
            tool=tool.name,
            arguments=arguments,
            call_count=len(calls),
            max_result_bytes=calls[0].max_result_bytes,
            link_tables_over=[call.link_tables_over for call in calls],
            trace_headers=current_trace(),
            progress_port=None if reporting is None else self._relay.port,
        )
        with contextlib.nullcontext() if reporting is None else self._relay.relaying(job.key, reporting.progress):
            sealed = await self._backend_of(tool).run(job)
        reply: Reply = sealed.open()
        return reply

    async def close(self, patience: float) -> None:
        await self._calls.wait(patience)
        self.started.cancel()
        with contextlib.suppress(asyncio.CancelledError, Exception):
            await self.started
        self._relay.close()
        await asyncio.gather(*(backend.close() for backend in self._backends.values()))
