from support.page import button, shows_only
from support.processes import write_plugin


async def test_a_notice_is_shown_as_text_above_the_result(inspect, page):
    write_plugin("""
        @plugin.tool
        def count_rows(ctx: Context):
            ctx.notice("<b>Two</b> rows were left out.")
            return 3
    """)
    await inspect()
    await button(page, "Run").click()
    await shows_only(page.locator("#result").get_by_role("note"), "<b>Two</b> rows were left out.")
