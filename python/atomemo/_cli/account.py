"""`atomemo auth login`, `atomemo auth status` and `atomemo plugin refresh-key`."""

import asyncio
import sys
import webbrowser

import click

from .._account import service
from .._account.config import AccountFile
from .._transport import env_file
from .terminal import printable, say

_environment = click.option(
    "--staging", "environment", flag_value="staging", default=None, help="Use the staging entries of atomemo.json."
)


@click.command()
@click.option("--no-open", is_flag=True, help="Print the address, and open no browser.")
@_environment
def login(no_open: bool, environment: str | None) -> None:
    """Log in through a browser. The token is kept in ~/.choiceform/atomemo.json."""
    account = AccountFile(environment or "production")

    def invite(invitation: service.Invitation) -> None:
        say(f"Open {invitation.url} and confirm the code {invitation.user_code}\nWaiting…")
        if not no_open and sys.stderr.isatty() and invitation.url.startswith(("https://", "http://")):
            webbrowser.open(invitation.url)

    asyncio.run(service.log_in(account, invite))
    say("Logged in. In a plugin's folder, `atomemo plugin refresh-key` now connects it to the Hub.")


@click.command()
@_environment
def status(environment: str | None) -> None:
    """Show who is logged in."""
    user = asyncio.run(service.current_user(AccountFile(environment or "production")))
    click.echo(printable(f"Logged in as {user.get('name')} <{user.get('email')}>"))


@click.command("refresh-key")
@_environment
def refresh_key(environment: str | None) -> None:
    """Put a new debug key, which lasts 24 hours, and the Hub's address in .env."""
    account = AccountFile(environment or "production")
    key = asyncio.run(service.debug_key(account))
    env_file.update({"HUB_DEBUG_API_KEY": key, "HUB_WS_URL": account.endpoint("hub").replace("http", "ws", 1)})
    say(f"Set HUB_DEBUG_API_KEY and HUB_WS_URL in {env_file.PATH}. The key lasts 24 hours.")
