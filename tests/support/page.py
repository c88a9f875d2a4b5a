"""The browser, and finding things in the inspector's page."""

from playwright.async_api import expect

BROWSERS = ("chromium", "chromium-browser", "google-chrome")
OFFLINE = ["--disable-background-networking", "--disable-component-update", "--disable-sync", "--disable-quic"]


def button(page, name):
    return page.get_by_role("button", name=name, exact=True)


async def copied(page, label):
    await button(page, label).click()
    await expect(button(page, label)).to_have_count(0)
    return await page.evaluate("navigator.clipboard.readText()")
