import io

import matplotlib.pyplot as plt
import pytest
from matplotlib import font_manager
from PIL import Image
from support.processes import write_plugin

from atomemo.testing import LocalHub


async def test_figures_and_images_become_png_files_and_do_not_leak(plugin):
    @plugin.tool
    def draw_all():
        figure, axes = plt.subplots(figsize=(2, 1), dpi=50)
        axes.plot([1, 2])
        return [figure, {"image": Image.new("CMYK", (3, 4))}]

    async with LocalHub(plugin) as hub:
        figure, nested = await hub.invoke("draw_all")
        images = [Image.open(io.BytesIO(await hub.file(each).read())) for each in (figure, nested["image"])]
    assert [image.format for image in images] == ["PNG", "PNG"]
    assert (images[0].width, images[1].size) == (pytest.approx(100, abs=15), (3, 4))
    assert plt.get_fignums() == []


async def test_plotting_needs_no_display(processes, phoenix, web, monkeypatch):
    monkeypatch.delenv("MPLBACKEND")
    web.on("/upload", (200, ""))
    phoenix.hub_calls["get_upload_url"] = lambda data: {"presigned_url": f"{web.url}/upload", "res_key": "key"}
    write_plugin("""
        import pandas as pd

        @plugin.tool
        def draw_line():
            return pd.Series([1, 2]).plot()
    """)
    await (await processes.python("main.py", HUB_WS_URL=phoenix.url)).says("is serving")
    assert (await phoenix.data("draw_line"))["mime_type"] == "image/png"
    assert web.requests[0].body.startswith(b"\x89PNG")


async def test_a_font_is_found_by_the_calls_own_list_of_names(plugin):
    @plugin.tool
    def find_font(preferred: str | None = None):
        wanted = font_manager.FontProperties(family=["sans-serif"])
        before = font_manager.findfont(wanted)
        if preferred is not None:
            plt.rcParams["font.sans-serif"].insert(0, preferred)
        return [font_manager.get_font(path).family_name for path in (before, font_manager.findfont(wanted))]

    async with LocalHub(plugin) as hub:
        assert await hub.invoke("find_font", {"preferred": "DejaVu Serif"}) == ["DejaVu Sans", "DejaVu Serif"]
        assert await hub.invoke("find_font") == ["DejaVu Sans", "DejaVu Sans"]
