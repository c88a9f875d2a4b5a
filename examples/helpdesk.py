"""A paged REST API with retries, through one HTTP client for all callers. The service is an invented one."""

import asyncio
from collections.abc import AsyncIterator
from http.cookiejar import CookieJar, DefaultCookiePolicy

import httpx
import pandas as pd
from pydantic import BaseModel, SecretStr

from atomemo import Context, Plugin, ToolError

SERVICE = "https://api.example.com"
ATTEMPTS = 5
BUSY_STATUSES = (429, 502, 503, 504)

plugin = Plugin("ticket-tools", description="Reads a helpdesk's tickets")


@plugin.credential
class Helpdesk(BaseModel):
    token: SecretStr


class TicketPage(BaseModel):
    tickets: list[dict[str, object]]
    next_page: int | None


@plugin.lifespan
async def open_client() -> AsyncIterator[httpx.AsyncClient]:
    no_cookies = CookieJar(DefaultCookiePolicy(allowed_domains=[]))  # One caller's cookie must not reach the next.
    transport = httpx.AsyncHTTPTransport(retries=3)
    async with httpx.AsyncClient(base_url=SERVICE, transport=transport, cookies=no_cookies) as client:
        yield client


async def get_page(client: httpx.AsyncClient, helpdesk: Helpdesk, number: int) -> TicketPage:
    headers = {"Authorization": f"Bearer {helpdesk.token.get_secret_value()}"}
    for attempt in range(ATTEMPTS):
        response = await client.get("/tickets", params={"page": number}, headers=headers)
        if response.status_code not in BUSY_STATUSES:
            return TicketPage.model_validate_json(response.raise_for_status().content)
        asked = response.headers.get("Retry-After", "")
        await asyncio.sleep(int(asked) if asked.isdecimal() else 2**attempt)
    raise ToolError("The helpdesk is busy. Try again later.", code="transient:overloaded")


@plugin.tool(timeout=300, read_only=True)
async def list_tickets(helpdesk: Helpdesk, ctx: Context[httpx.AsyncClient]) -> pd.DataFrame:
    """List all tickets."""
    tickets: list[dict[str, object]] = []
    number: int | None = 1
    while number is not None:
        page = await get_page(ctx.state, helpdesk, number)
        tickets += page.tickets
        number = page.next_page
        ctx.progress(len(tickets), message="Reading tickets")
    return pd.DataFrame(tickets)


if __name__ == "__main__":
    plugin.run()
