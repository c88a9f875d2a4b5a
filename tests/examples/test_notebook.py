import copy

import nbformat
from nbclient import NotebookClient
from support import ROOT

from atomemo import Plugin


async def test_the_notebook_runs_and_a_rerun_cell_replaces_its_tool(phoenix, monkeypatch):
    monkeypatch.setenv("HUB_WS_URL", phoenix.url)
    notebook = nbformat.read(ROOT / "examples/notebook.ipynb", 4)
    cells = {cell.id: (cell, index) for index, cell in enumerate(notebook.cells)}
    client = NotebookClient(notebook, timeout=60)
    sales = {"sales": [{"city": "Oslo", "revenue": 1}, {"city": "Oslo", "revenue": 3}]}
    async with client.async_setup_kernel():
        for name in ("plugin", "tool", "start", "show"):
            await client.async_execute_cell(*cells[name])
        assert "revenue_by_city" in cells["show"][0].outputs[0].data["text/html"]
        assert await phoenix.data("revenue_by_city", sales) == {"Oslo": 4}

        changed = copy.deepcopy(cells["tool"][0])
        changed.source = changed.source.replace(".sum()", ".mean()")
        await client.async_execute_cell(changed, cells["tool"][1])
        await phoenix.until(lambda: len(phoenix.registrations) == 2)
        assert (await phoenix.data("revenue_by_city", sales), len(phoenix.paths)) == ({"Oslo": 2}, 1)

        for name in ("plugin", "tool", "start"):
            await client.async_execute_cell(*cells[name])
        assert len(phoenix.events("phx_leave")) == 1
        await client.async_execute_cell(*cells["stop"])
        assert (len(phoenix.events("phx_leave")), phoenix.channels) == (2, {})


async def test_start_works_inside_a_running_loop():
    plugin = Plugin("test-plugin")
    with plugin.start() as first, plugin.start() as second:
        assert (first.is_running, second.is_running, plugin.stats()["connected"]) == (False, True, True)
    assert not plugin.stats()["connected"]


def test_a_plugins_text_stays_text_in_a_notebook(plugin):
    plugin.add_tool(name="any_tool", description="<script>")
    assert "&lt;script&gt;" in plugin._repr_html_()
