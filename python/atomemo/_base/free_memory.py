"""How much more memory this process can take before the system ends it. Only Linux tells."""

import math
import os
import re
import time
from collections.abc import Iterator
from typing import NamedTuple

FASTEST_GROWTH = 2e9
"""In bytes a second. A reading serves until growth at this rate could have used up what was free."""
LONGEST_TRUST_SECONDS = 1.0
_MEASURE = re.compile(r"^(\w+):?\s+(\d+)( kB)?$", re.MULTILINE)


class _Reading(NamedTuple):
    free: float
    made_at: float


_stated_limit = math.inf
_last = _Reading(0, -math.inf)


def state_limit(most_bytes: float) -> None:
    """Sets the operator's limit on the process, which holds besides those of the system."""
    global _stated_limit, _last
    _stated_limit = most_bytes
    _last = _Reading(0, -math.inf)


def is_under(margin: int) -> bool:
    """Tells whether fewer than `margin` bytes are free. It is cheap while many more are."""
    global _last
    last = _last
    now = time.monotonic()
    age = now - last.made_at
    if age < LONGEST_TRUST_SECONDS and last.free - age * FASTEST_GROWTH >= margin:
        return False
    free = free_bytes(_stated_limit)
    _last = _Reading(free, now)
    return free < margin


def free_bytes(stated_limit: float, root: str = "/") -> float:
    """The least that the machine, the process's cgroups and `stated_limit` leave. Caches and swap count as free."""
    machine = _measures(root, "proc/meminfo")
    swap = machine.get("SwapFree", 0)
    process = _measures(root, "proc/self/status")
    used = process.get("RssAnon", process.get("VmRSS", 0))
    return min(stated_limit - used, machine.get("MemAvailable", math.inf) + swap, *_free_in_cgroups(root, swap))


def _free_in_cgroups(root: str, swap: int) -> Iterator[float]:
    """Yield the bytes that each cgroup's limit leaves free.

    A limit may be on any cgroup above the process's own, and a container sees its own at the top.
    """
    for line in _text(root, "proc/self/cgroup").splitlines():
        controllers, _, path = line.partition(":")[2].partition(":")
        steps = [step for step in path.split("/") if step]
        for depth in range(len(steps) + 1):
            if not controllers:
                yield _free_in_version_2(os.path.join(root, "sys/fs/cgroup", *steps[:depth]), swap)
            elif "memory" in controllers.split(","):
                yield _free_in_version_1(os.path.join(root, "sys/fs/cgroup/memory", *steps[:depth]), swap)


def _free_in_version_2(folder: str, swap: int) -> float:
    in_memory = _left(folder, "memory.max", "memory.current")
    if in_memory == math.inf:
        return in_memory
    usage = _measures(folder, "memory.stat")
    cached = sum(usage.get(name, 0) for name in ("active_file", "inactive_file", "slab_reclaimable"))
    return in_memory + cached + min(swap, _left(folder, "memory.swap.max", "memory.swap.current"))


def _free_in_version_1(folder: str, swap: int) -> float:
    in_memory = _left(folder, "memory.limit_in_bytes", "memory.usage_in_bytes")
    if in_memory == math.inf:
        return in_memory
    usage = _measures(folder, "memory.stat")
    cached = sum(usage.get(name, 0) for name in ("total_active_file", "total_inactive_file"))
    with_swap = _left(folder, "memory.memsw.limit_in_bytes", "memory.memsw.usage_in_bytes")
    return min(in_memory + swap, with_swap) + cached


def _left(folder: str, limit_name: str, usage_name: str) -> float:
    limit = _text(folder, limit_name).strip()
    return int(limit) - int(_text(folder, usage_name) or 0) if limit.isdecimal() else math.inf


def _measures(folder: str, name: str) -> dict[str, int]:
    return {key: int(number) * (1024 if unit else 1) for key, number, unit in _MEASURE.findall(_text(folder, name))}


def _text(folder: str, name: str) -> str:
    try:
        with open(os.path.join(folder, name), "rb", buffering=0) as file:
            return os.fsdecode(file.read())
    except OSError:
        return ""
