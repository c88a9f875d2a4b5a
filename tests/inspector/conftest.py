import shutil

import pytest
from playwright.async_api import async_playwright, expect
from support.page import BROWSERS, OFFLINE, shows_only

expect.set_options(timeout=30_000)


@pytest.fixture
def dev(processes):
    async def start(target="main.py"):
        process = await processes.python("-m", "atomemo", "dev", target, "--no-open")
        process.url = await process.says(r"Inspector: (\S+)\n")
        return process

    return start


@pytest.fixture
async def page():
    """Any error in the page's console fails the test."""
    path = next(filter(None, map(shutil.which, BROWSERS)), None)
    if path is None:
        pytest.skip("needs Chromium on the PATH")
    async with async_playwright() as playwright:
        browser = await playwright.chromium.launch(executable_path=path, args=OFFLINE)
        context = await browser.new_context(permissions=["clipboard-read", "clipboard-write"], ignore_https_errors=True)
        page, errors = await context.new_page(), []
        page.on("pageerror", errors.append)
        page.on("console", lambda message: message.type == "error" and errors.append(message.text))
        yield page
        assert not errors
        await browser.close()


@pytest.fixture
def inspect(dev, page):
    async def open_page(target="main.py"):
        process = await dev(target)
        await page.goto(process.url)
        await shows_only(page.locator("#status"), "ready")
        return process

    return open_page
