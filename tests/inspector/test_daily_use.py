"""The inspector by real keys."""

import subprocess
from pathlib import Path

import pytest
from playwright.async_api import expect
from support import ROOT
from support.node import installed
from support.page import button, copied, shows, shows_only, shows_picture
from support.processes import python, write, write_plugin
from support.tables import sales_history

IMPORTS = """
    import logging
    from datetime import date
    from typing import Annotated
    import pandas as pd
    from pydantic import BaseModel
"""


async def test_the_search_box_takes_typing_and_lets_go(inspect, page):
    await inspect(ROOT / "examples/forecast.py")
    await page.keyboard.press("/")
    await page.keyboard.type("plan ord")
    await shows_only(page.locator("#features a"), ["📈 Plan Orders"])
    await page.keyboard.press("Tab")
    await expect(page.locator("#features a")).to_be_focused()
    await page.keyboard.press("Enter")
    await shows(page.locator("#feature h2"), "plan_orders")


async def test_a_running_call_shows_progress_runs_once_and_can_be_cancelled(inspect, page):
    write_plugin(f"""{IMPORTS}
    @plugin.tool
    async def take_long(ctx: Context):
        logging.info("has begun")
        ctx.progress(1, 4, "fitting")
        try:
            await asyncio.Future()
        finally:
            print("has stopped")
    """)
    process = await inspect()
    await button(page, "Run").dblclick(force=True)
    await shows(page.locator("#running"), "fitting (1 of 4)")
    await shows(page.get_by_role("timer"), " s")
    await page.keyboard.press("Control+Enter")
    await button(page, "Cancel").press("Enter")
    await shows(page.locator("#result"), "sdk:cancelled")
    await shows(page.locator("#logs"), "has stopped")
    assert process.output.count("has begun") == 1


async def test_a_long_table_scrolls_sorts_rounds_and_downloads(inspect, page):
    write_plugin("""
        @plugin.tool
        def long_table():
            return [{"id": f"={n}", "2024": n / 3, "2023": -n} for n in range(100_000)]
    """)
    await inspect()
    await page.keyboard.press("Control+Enter")
    await shows_only(page.locator("#result th"), ["id", "2024", "2023"])
    await shows_only(page.locator("#result tbody tr").nth(1).locator("td"), ["=1", "0.3333", "-1"])
    await page.get_by_role("group", name="Rows").press("End")
    await expect(page.get_by_role("cell", name="=99999")).to_be_in_viewport()
    await expect(button(page, "2023")).to_be_in_viewport()
    assert await page.locator("#result tr").count() < 100
    await button(page, "2023").press("Enter")
    await shows_only(page.locator("#result td").first, "=99999")
    async with page.expect_download() as download:
        await button(page, "Download CSV").press("Enter")
    lines = Path(await (await download.value).path()).read_text().splitlines()
    assert (len(lines), lines[0], lines[2]) == (100_001, "\ufeffid,2024,2023", f"'=99998,{99998 / 3},-99998")


async def test_rows_are_pasted_or_dropped_and_dates_are_typed(inspect, page):
    write_plugin(f"""{IMPORTS}
    class Sale(BaseModel):
        day: date
        units: int

    @plugin.tool
    def count_since(sales: Annotated[pd.DataFrame, Rows(Sale)], since: date, extra: dict | None = None) -> int:
        return sales[sales.day >= pd.Timestamp(since)].units.sum()
    """)
    await inspect()
    rows = page.get_by_role("textbox", name="Sales")
    await expect(rows).to_have_attribute("placeholder", '[{"day":"2026-01-31","units":1}]')
    await expect(page.get_by_label("Extra")).to_have_attribute("placeholder", '{"key":"text"}')
    await page.evaluate("navigator.clipboard.writeText('day\\tunits\\n2024-01-01\\t1\\n2024-03-01\\t2')")
    await rows.press("Control+v")
    await shows(page.locator("form"), "2 rows, read as")
    await page.get_by_label("Since").press_sequentially("02022024")
    await page.keyboard.press("Control+Enter")
    await shows_only(page.locator("#result .value"), "2")

    carry = "text => { const data = new DataTransfer(); data.items.add(new File([text], 'a.csv')); return data }"
    await rows.dispatch_event("drop", {"dataTransfer": await page.evaluate_handle(carry, "day;units\n2024-05-01;7")})
    await button(page, "Run").click()
    await shows_only(page.locator("#result .value"), "7")
    await page.get_by_text("Skill", exact=True).press("Enter")
    await shows(page.locator(".about pre").first, "count_since")


async def test_a_stand_in_answers_for_the_model_and_a_new_default_shows(inspect, page):
    tool = """
        @plugin.tool
        async def summarize(text: str, model: LLMConfig, ctx: Context, words: int = DEFAULT):
            return await ctx.llm.invoke(model, text)
    """
    write_plugin(tool.replace("DEFAULT", "5"))
    await inspect()
    await page.get_by_label("Text", exact=True).press_sequentially("long story")
    await page.get_by_label("The stand-in model's reply").fill("short story")
    await page.keyboard.press("Control+Enter")
    await shows_only(page.locator("#result .value"), "short story")
    await shows(page.locator("#logs"), "long story")
    write_plugin(tool.replace("DEFAULT", "9"))
    await expect(page.get_by_label("Words")).to_have_value("9")
    await expect(page.get_by_label("Text", exact=True)).to_have_value("long story")


async def test_a_check_that_returns_false_and_one_that_is_absent(inspect, page):
    write_plugin("""
        @plugin.credential
        def lax_key():
            return {"valid": False}

        @plugin.credential
        class Drive(OAuth2Credential):
            authorize_url = token_url = "http://127.0.0.1/unused"
    """)
    process = await inspect()
    await button(page, "Test").click()
    await shows(page.locator("#result"), "takes any answer as success")
    await process.says("Raise ToolError")
    await page.get_by_role("link", name="Drive").click()
    await button(page, "Test").click()
    await shows_only(page.locator("#result"), "It is not connected yet. Press Connect.")


async def run_forecast(page):
    sales_history().to_csv("it's.csv", index=False)
    await page.get_by_label("History").set_input_files("it's.csv")
    await shows(page.locator("form"), "bytes")
    await page.get_by_role("textbox", name="When").press_sequentially("da")
    await button(page, "Date").press("Enter")
    await page.get_by_role("textbox", name="Amount").press_sequentially("Units sold")
    await page.keyboard.press("Control+Enter")
    await shows_picture(page.locator("#result img"))


async def test_a_copied_test_passes_and_a_copied_command_runs(inspect, page, processes):
    target = ROOT / "examples/forecast.py"
    await inspect(target)
    await run_forecast(page)
    write("elsewhere/test_copied.py", await copied(page, "Copy as a test"))
    assert "1 passed" in python("-m", "pytest", cwd="elsewhere").stdout
    server = await processes.python("-m", "atomemo", "serve", target, "--port", "0")
    command = (await copied(page, "Copy as curl")).replace("127.0.0.1:8000", await server.says(r"127.0.0.1:\d+"))
    done = subprocess.run(f"{command} --noproxy '*'", shell=True, capture_output=True, text=True)
    assert '"expected":156.0' in done.stdout


@pytest.mark.parametrize("theme", ["light", "dark"])
async def test_axe_finds_no_violation(inspect, page, theme):
    await page.emulate_media(color_scheme=theme)
    await inspect(ROOT / "examples/forecast.py")
    await page.evaluate(installed("node_modules/axe-core/axe.min.js").read_text())
    find = "async () => (await axe.run()).violations.map((each) => [each.id, each.nodes.map((node) => node.html)])"
    await button(page, "Run").click()
    await expect(page.locator("#result .error")).to_be_visible()
    assert await page.evaluate(find) == []
    await run_forecast(page)
    await page.get_by_text("Output schema").click()
    assert await page.evaluate(find) == []


async def test_an_upload_is_settled_in_the_fields_beside_it(inspect, page):
    write_plugin(f"""{IMPORTS}
    from atomemo import FromFile

    @plugin.tool
    def first_name(sales: Annotated[pd.DataFrame, FromFile(ask=True)]) -> str:
        return sales.columns[0]
    """)
    await inspect()
    upload = {"name": "a.csv", "mimeType": "text/csv", "buffer": b"city,units\nBern,many\nOslo,few\n"}
    await page.locator("input[type=file]").set_input_files(upload)
    await shows(page.locator("form"), "30 bytes")
    await expect(page.get_by_label("Sheet")).to_be_visible()
    await page.get_by_label("Header row").fill("2")
    await button(page, "Run").click()
    await shows(page.locator("#result"), "Bern")
