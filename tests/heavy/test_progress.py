import threading

import pytest

from atomemo import Context, Plugin
from atomemo.dask import DaskExecutor
from atomemo.testing import SyncHub


@pytest.mark.parametrize("make_executor", [lambda: "process", lambda: DaskExecutor(workers=1)], ids=["process", "dask"])
def test_progress_comes_from_a_worker_while_its_call_runs(make_executor, tmp_path):
    plugin = Plugin("slow-tools", processes=1)
    seen = tmp_path / "seen"
    reports = []

    @plugin.tool(executor=make_executor(), timeout=60)
    def wait_until_seen(ctx: Context) -> str:
        ctx.progress(1, 2, "half")
        while not seen.exists():
            threading.Event().wait(0.01)
        return "done"

    def note(report):
        reports.append((report["done"], report["total"], report["message"]))
        seen.touch()

    with SyncHub(plugin, on_progress=note) as hub:
        assert hub.invoke("wait_until_seen") == "done"
    assert reports == [(1, 2, "half")]
