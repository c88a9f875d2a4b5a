"""Running tools on a Dask cluster. It needs `pip install "atomemo[dask]"`."""

from collections.abc import Hashable, Mapping

from ._base.errors import DefinitionError
from ._base.extras import require
from ._pipeline.workers.backend import Backend, Cluster
from ._pipeline.workers.worker import Bundle

__all__ = ["DaskExecutor"]


class DaskExecutor(Cluster):
    """Runs a tool on a Dask cluster: `@plugin.tool(executor=DaskExecutor())`.

    Args:
        address: The scheduler's. Without one, a local cluster on loopback starts and stops with the plugin.
        resources: What a worker must have to run the tool, such as `{"GPU": 1}`.
        workers: The number of processes of the local cluster; by default one for each core.
        rerun: Lets Dask run a call again if its worker died. Only for a tool with no side effects.
        cache: How many recent results to keep, for calls with the same arguments and credentials.
    """

    def __init__(
        self,
        address: str | None = None,
        resources: Mapping[str, float] | None = None,
        *,
        workers: int | None = None,
        rerun: bool = False,
        cache: int = 0,
    ) -> None:
        require("distributed", "dask", "DaskExecutor")
        if address is not None and workers is not None:
            raise DefinitionError("DaskExecutor: workers= sizes the local cluster, so it cannot go with an address")
        self.address = address
        self.resources = dict(resources or {})
        self.workers = workers
        self.rerun = rerun
        self.cache = cache

    def _place(self) -> Hashable:
        return DaskExecutor, self.address

    def _backend(self, bundle: Bundle, sharing: Mapping[str, "DaskExecutor"]) -> Backend:
        from ._pipeline.workers.dask_cluster import DaskBackend, Submission

        submissions = {tool: Submission(each.resources, each.rerun, each.cache) for tool, each in sharing.items()}
        return DaskBackend(bundle, self.address, max(each.workers or 0 for each in sharing.values()), submissions)
