"""An earlier result as the next call's input."""

from playwright.async_api import expect
from support.page import button, shows
from support.processes import write_plugin

TOOLS = """
    from typing import Annotated
    import pandas as pd

    class Model:
        factor = 10

    @plugin.tool
    def make_all():
        rows = pd.DataFrame({"n": range(3000)})
        return {
            "<b>rows": rows,
            "files": [File.from_table(rows[:3], "few.csv"), File.from_bytes(b"text", "note.txt")],
            "model": File.from_object(Model(), "a.model"),
        }

    @plugin.tool
    def use_all(
        rows: pd.DataFrame,
        table: Annotated[pd.DataFrame, FromFile()],
        model: Annotated[Model, Saved()],
        file: File,
    ) -> str:
        return f"got {len(rows)} {len(table)} {model.factor} {file.filename}"
"""


async def test_tables_files_and_saved_objects_are_offered_where_they_fit_even_after_a_reload(inspect, page):
    path = write_plugin(TOOLS)
    await inspect()
    choosers = page.get_by_label("Use an earlier result")
    await page.get_by_role("link", name="Use All").click()
    await expect(choosers).to_have_count(4)
    await expect(choosers.first).to_be_hidden()
    await page.get_by_role("link", name="Make All").click()
    await button(page, "Run").click()
    await shows(page.locator("#result"), "a.model")
    path.write_text(path.read_text().replace("factor = 10", "factor = 200").replace("use_all", "use_again"))
    await page.get_by_role("link", name="Use Again").click()

    tables = ["make_all.<b>rows · 3,000 rows", "make_all.files[0] · few.csv"]
    offered = [tables, tables, ["make_all.model · a.model"], ["few.csv", "note.txt", "a.model"]]
    for place, labels in enumerate(offered):
        await expect(choosers.nth(place).locator("option")).to_contain_text(["Use an earlier result…", *labels])
        await expect(choosers.nth(place).locator("option")).to_have_count(len(labels) + 1)
    for chosen, result in [([1, 2, 1, 2], "got 3000 3 200 note.txt"), ([2, 1, 1, 3], "got 3 3000 200 a.model")]:
        for place, index in enumerate(chosen):
            await choosers.nth(place).select_option(index=index)
        await button(page, "Run").click()
        await shows(page.locator("#result"), result)
