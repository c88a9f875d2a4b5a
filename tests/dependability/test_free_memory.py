"""Reading what is free from Linux's files, as machines and containers lay them out."""

import math

import pytest
from support.memory import needs_proc
from support.processes import write

from atomemo._base.free_memory import free_bytes

MACHINE = {
    "proc/meminfo": "MemTotal:   9000 kB\nMemAvailable:   8000 kB\nSwapFree:   0 kB\n",
    "proc/self/status": "Name:\tpython\nVmRSS:\t   300 kB\nRssAnon:\t   100 kB\n",
}
WITH_SWAP = {"proc/meminfo": "MemAvailable:   8000 kB\nSwapFree:   1000 kB\n"}
CONTAINER = {
    "proc/self/cgroup": "0::/\n",
    "sys/fs/cgroup/memory.max": "5000\n",
    "sys/fs/cgroup/memory.current": "4000\n",
    "sys/fs/cgroup/memory.stat": "anon 3000\nfile 900\nshmem 600\ninactive_file 200\nactive_file 100\n",
}
SERVICE = {
    "proc/self/cgroup": "0::/a.slice/b.service\n",
    "sys/fs/cgroup/a.slice/memory.max": "7000\n",
    "sys/fs/cgroup/a.slice/memory.current": "1000\n",
    "sys/fs/cgroup/a.slice/b.service/memory.max": "max\n",
}
OLD_CONTAINER = {
    "proc/self/cgroup": "5:cpu:/docker/abc\n4:memory:/docker/abc\n0::/\n",
    "sys/fs/cgroup/memory/memory.limit_in_bytes": "5000\n",
    "sys/fs/cgroup/memory/memory.usage_in_bytes": "4500\n",
    "sys/fs/cgroup/memory/memory.stat": "total_inactive_file 200\ntotal_active_file 50\n",
}


@pytest.mark.parametrize(
    ("files", "stated_limit", "free"),
    [
        ({}, math.inf, math.inf),
        (MACHINE, math.inf, 8000 << 10),
        (MACHINE, 500 << 10, 400 << 10),
        (MACHINE | WITH_SWAP, math.inf, 9000 << 10),
        (MACHINE | CONTAINER, 500 << 10, 1300),
        (MACHINE | CONTAINER | WITH_SWAP | {"sys/fs/cgroup/memory.swap.max": "40\n"}, math.inf, 1340),
        (MACHINE | SERVICE, math.inf, 6000),
        (MACHINE | OLD_CONTAINER, math.inf, 750),
    ],
)
def test_the_tightest_limit_counts(tmp_path, files, stated_limit, free):
    for name, text in files.items():
        write(tmp_path / name, text)
    assert free_bytes(stated_limit, str(tmp_path)) == free


@needs_proc
def test_this_machine_has_a_limit():
    assert 0 < free_bytes(math.inf) < 1 << 50
