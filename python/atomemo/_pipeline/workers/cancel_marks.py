"""Telling a worker that its job has been cancelled, by an empty file. It reaches the workers of this machine."""

import contextlib
import os

from ..._base.call_folder import folder_path


def _path_of(job_key: str) -> str:
    return folder_path(job_key) + ".cancelled"


def mark_cancelled(job_key: str) -> None:
    with contextlib.suppress(OSError):
        open(_path_of(job_key), "xb").close()


def is_marked_cancelled(job_key: str) -> bool:
    return os.path.exists(_path_of(job_key))


def remove_mark(job_key: str) -> None:
    with contextlib.suppress(OSError):
        os.remove(_path_of(job_key))
