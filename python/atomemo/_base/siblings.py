"""What a worker of `serve --workers` knows of the others, and of the process that watches over them."""

import os
from typing import NamedTuple

from .. import _core

VARIABLE = "ATOMEMO_AS_WORKER"
ALL_READY = "ready"
"""The file that says that every worker has been ready once."""


class Worker(NamedTuple):
    total: int
    """How many workers there are."""
    port: int
    folder: str
    """Is shared by them all, and by nobody else."""
    supervisor_id: int
    ready_pipe: int
    is_first: bool
    """Whether it is the one that gives the warnings which all would give."""
    is_replacement: bool
    """Whether it takes the place of one that has died. The others answer until it is ready."""

    @classmethod
    def of_this_process(cls) -> "Worker | None":
        """Return the worker that this process is, if it is one.

        The variable is removed, so that no child of a tool takes itself for a worker.
        """
        text = os.environ.pop(VARIABLE, None)
        if text is None:
            return None
        worker = cls(**_core.decode(text))
        os.set_inheritable(worker.ready_pipe, False)
        _core.end_with_process(worker.supervisor_id)
        return worker

    def as_variable(self) -> dict[str, str]:
        return {VARIABLE: _core.encode(self._asdict()).json.decode()}

    @property
    def have_all_started(self) -> bool:
        """Tell whether every worker has started. If so at this worker's own start, it replaces one that has died."""
        return self.is_replacement or os.path.exists(os.path.join(self.folder, ALL_READY))

    def report_ready(self, announcement: str) -> None:
        os.write(self.ready_pipe, f"{announcement}\n".encode())
