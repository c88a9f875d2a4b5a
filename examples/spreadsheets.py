"""OAuth2, a locator, a mapper and files, for a spreadsheet service at SHEETS_URL.

The service is an invented one; the example's test has a small implementation of it.
"""

import json
import os
from typing import Annotated
from urllib.parse import quote, urlencode
from urllib.request import Request, urlopen

from atomemo import Choice, File, Locator, MappedField, Mapper, OAuth2Credential, Page, Plugin

SERVICE = os.environ.get("SHEETS_URL", "https://sheets.example.com")

plugin = Plugin("spreadsheets", icon="📗", description="Adds rows to spreadsheets")


@plugin.credential
class Sheets(OAuth2Credential):
    """Access to your spreadsheets."""

    authorize_url = f"{SERVICE}/authorize"
    token_url = f"{SERVICE}/token"
    scopes = ("sheets",)
    pkce = True

    def fetch(self, path: str, body: dict | None = None) -> bytes:
        request = Request(f"{SERVICE}/{path}", body and json.dumps(body).encode(), self.headers)
        with urlopen(request, timeout=30) as response:
            return response.read()


def find_sheets(account: Sheets, filter: str | None) -> Page:
    found = json.loads(account.fetch(f"sheets?{urlencode({'search': filter or ''})}"))
    return Page([Choice(sheet["title"], sheet["id"]) for sheet in found])


def sheet_columns(account: Sheets, sheet: str) -> list[MappedField]:
    columns = json.loads(account.fetch(f"sheets/{quote(sheet, safe='')}/columns"))
    return [MappedField(name, kind) for name, kind in columns.items()]


@plugin.tool
def append_row(
    account: Sheets,
    sheet: Annotated[str, Locator(find_sheets, url_pattern=r"/d/([\w-]+)")],
    row: Annotated[dict, Mapper(sheet_columns)],
    note: File,
) -> File:
    """Add a row, and return the whole sheet as CSV.

    Args:
        note: A text file that is attached to the row.
    """
    body = {"row": row, "note": note.read_sync().decode(errors="replace")}
    return File.from_bytes(account.fetch(f"sheets/{quote(sheet, safe='')}/rows", body), f"{sheet}.csv")


if __name__ == "__main__":
    plugin.run()
