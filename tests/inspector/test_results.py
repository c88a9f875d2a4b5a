"""Each kind of result can be seen."""

import io
import ssl

import pytest
import trustme
from PIL import Image
from playwright.async_api import expect
from support.node import installed
from support.page import button, is_drawn, shows_only, shows_picture
from support.processes import write_plugin
from support.web import WebServer

LEFT_EDGE = """(element, text) => {
  const range = new Range();
  const start = element.textContent.indexOf(text);
  range.setStart(element.firstChild, start);
  range.setEnd(element.firstChild, start + text.length);
  return range.getBoundingClientRect().left;
}"""


async def test_pages_pictures_and_lines_of_text(inspect, page):
    write_plugin("""
        @plugin.tool
        def show_all():
            import plotly.graph_objects
            script = b"<p id=note></p><script>try { parent.origin } catch { note.append('kept apart') }</script>"
            drawing = b'<svg xmlns="http://www.w3.org/2000/svg" width="300" height="200"><circle r="99"/></svg>'
            return {
                "chart": plotly.graph_objects.Figure(plotly.graph_objects.Scatter(y=[1, 3])),
                "page": File.from_bytes(script, "page.html"),
                "drawing": File.from_bytes(drawing, "drawing.svg"),
                "matrix": [[1, 0.5]],
                "report": "iiii  first\\nWWWW  second\\n" + "-" * 100 + " third",
            }
    """)
    await inspect()
    await button(page, "Run").click()
    await is_drawn(page.get_by_title("chart.html"), 400, 300)
    await is_drawn(page.frame_locator("[title='chart.html']").locator(".scatterlayer .js-line"), 200, 100)
    await is_drawn(page.get_by_title("page.html"), 400, 300)
    await shows_only(page.frame_locator("[title='page.html']").locator("#note"), "kept apart")
    await shows_picture(page.get_by_alt_text("drawing.svg"))
    await shows_only(page.locator("#result details", has_text="matrix"), "matrix1 item 0[1, 0.5]")

    report = page.locator("#result").get_by_text("second")
    await is_drawn(report, 400, 50)
    first, second, third = [await report.evaluate(LEFT_EDGE, word) for word in ("first", "second", "third")]
    assert first == pytest.approx(second, abs=0.5)
    assert third > second  # The long line is not wrapped.


@pytest.fixture
def map_server():
    """Serves Leaflet and tiles on loopback, in the place of their public hosts."""
    leaflet = installed("node_modules/leaflet/dist")
    if not leaflet.is_dir():
        pytest.skip("needs `npm ci` in tests/node")
    tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    trustme.CA().issue_cert("127.0.0.1").configure_cert(tls)
    tile = io.BytesIO()
    Image.new("RGB", (256, 256), "lightblue").save(tile, "PNG")
    with WebServer(tls) as server:
        server.on("/leaflet.js", (200, (leaflet / "leaflet.js").read_bytes(), {"Content-Type": "text/javascript"}))
        server.on("/leaflet.css", (200, (leaflet / "leaflet.css").read_bytes(), {"Content-Type": "text/css"}))
        server.elsewhere = [(200, tile.getvalue(), {"Content-Type": "image/png"})]
        yield server


async def works_apart(frame):
    await is_drawn(frame.locator(".leaflet-container"), 400, 300)
    await expect(frame.locator(".leaflet-tile-loaded").first).to_be_visible()
    await frame.locator("path.leaflet-interactive").hover()
    await shows_only(frame.get_by_role("tooltip"), "Bern & Zürich")
    assert await frame.locator("body").evaluate("() => origin") == "null"


async def test_a_map_works_in_the_inspector_and_on_any_host(map_server, inspect, page, web):
    write_plugin(f"""
        import folium

        @plugin.tool
        def draw_map():
            places = folium.Map([47, 7], tiles="{map_server.url}/{{z}}/{{x}}/{{y}}.png", attr="Tiles")
            places.default_js = [("leaflet", "{map_server.url}/leaflet.js")]
            places.default_css = [("leaflet_css", "{map_server.url}/leaflet.css")]
            folium.CircleMarker([47, 7], fill=True, tooltip="Bern & Zürich").add_to(places)
            return places
    """)
    await inspect()
    await button(page, "Run").click()
    await works_apart(page.frame_locator("#result iframe").frame_locator("iframe"))

    async with page.expect_download() as download:
        await button(page, "Download map.html").click()
    web.on("/map.html", (200, (await (await download.value).path()).read_bytes(), {"Content-Type": "text/html"}))
    web.on("/favicon.ico", (204, b""))
    await page.goto(f"{web.url}/map.html")
    await works_apart(page.frame_locator("iframe"))


async def test_a_page_that_is_no_map_reaches_no_host(map_server, inspect, page):
    write_plugin(f"""
        @plugin.tool
        def show_page():
            script = "fetch('{map_server.url}/a', {{mode: 'no-cors'}}).catch(Boolean).then(() => note.append('done'))"
            content = f"<p id=note></p><img src='{map_server.url}/pixel'><script>{{script}}</script>"
            return File.from_bytes(content.encode(), "map.html")
    """)
    inspector = await inspect()
    # A tab of its own, since the refusals are errors in its console.
    tab = await page.context.new_page()
    await tab.goto(inspector.url)
    await button(tab, "Run").click()
    await shows_only(tab.frame_locator("#result iframe").locator("#note"), "done")
    assert map_server.requests == []
