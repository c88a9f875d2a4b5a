"""The browser, and finding things in the inspector's page."""

from playwright.async_api import expect

BROWSERS = ("chromium", "chromium-browser", "google-chrome")
OFFLINE = [
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--disable-quic",
    "--no-proxy-server",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1, EXCLUDE localhost",
]


def button(page, name):
    return page.get_by_role("button", name=name, exact=True)


async def copied(page, label):
    await button(page, label).click()
    await expect(button(page, label)).to_have_count(0)
    return await page.evaluate("navigator.clipboard.readText()")


async def shows(locator, text):
    """Waits until the element is visible, and `text` is among the text that it draws."""
    await expect(locator.filter(visible=True)).to_contain_text(text, use_inner_text=True)


async def shows_only(locator, text):
    """Waits until the element is visible, and draws `text` and no other."""
    await expect(locator.filter(visible=True)).to_have_text(text, use_inner_text=True)


async def is_drawn(locator, width, height):
    """Waits until the element is visible, and checks that it can be scrolled to and has at least this size."""
    await expect(locator).to_be_visible()
    await locator.scroll_into_view_if_needed()
    await expect(locator).to_be_in_viewport()
    box = await locator.bounding_box()
    assert box["width"] >= width, box
    assert box["height"] >= height, box


async def shows_picture(locator):
    """Waits until the image has been decoded, and is drawn at a size that can be read."""
    await expect(locator).not_to_have_js_property("naturalWidth", 0)
    await is_drawn(locator, 200, 100)
