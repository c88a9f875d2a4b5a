"""Ordinary tools, with every default but the outbound limit, which 100,000 rows pass."""

import asyncio
import os

from atomemo import Context, Plugin, TransporterOptions

from . import samples

plugin = Plugin("bench-plugin", transporter=TransporterOptions(max_outbound_bytes=64 << 20))
plugin.tool(name="thread_text")(samples.echo)


@plugin.tool
async def echo_text(text: str, count: int) -> dict:
    return samples.echo(text, count)


@plugin.tool
async def await_text(text: str, count: int) -> dict:
    await asyncio.sleep(0)
    return samples.echo(text, count)


@plugin.tool
async def table_out(height: int) -> object:
    return samples.sales(height)


@plugin.tool
async def vectors_out() -> object:
    return samples.vectors()


if "WITH_PANDAS" in os.environ:
    import pandas as pd

    @plugin.tool
    async def table_in(rows: pd.DataFrame) -> int:
        return int(rows["units"].sum())


if "WITH_MODELS" in os.environ:
    from . import baskets

    plugin.credential(baskets.Store)

    @plugin.tool
    async def price_basket(basket: baskets.Basket, store: baskets.Store, ctx: Context) -> baskets.Price:
        return baskets.price_of(basket, store, ctx.request_id)


for number in range(int(os.environ.get("MORE_TOOLS", 0))):
    plugin.tool(name=f"tool_{number}")(echo_text)

plugin.run()
