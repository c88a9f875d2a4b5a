"""The commands, and how their failures end."""

import sys
from typing import Any

import click

from .. import _core
from .._base.errors import AtomemoError
from .._base.log import logger
from .._base.log_output import wants_json
from . import account, call, dev, run, scaffold, serve
from .terminal import printable


class _Commands(click.Group):
    def invoke(self, ctx: click.Context) -> Any:
        try:
            return super().invoke(ctx)
        except AtomemoError as error:
            if wants_json() and ctx.invoked_subcommand in ("run", "serve"):
                logger.error("%s", error)
                ctx.exit(1)
            raise click.ClickException(printable(str(error))) from None


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100})
@click.version_option(_core.version, prog_name="atomemo")
def commands() -> None:
    """Write, try and serve plugins for the Atomemo workflow platform.

    \b
    Start with:
      atomemo plugin init my-plugin
      atomemo dev my-plugin/main.py

    TARGET is file.py or a module, either with :name, or a manifest.
    The exit status is 0 when done, 1 on a failure and 2 on wrong usage.
    """


@commands.group()
def auth() -> None:
    """Log in to the platform."""


@commands.group()
def plugin() -> None:
    """Start a plugin project, or renew its debug key."""


for command in (run.run, serve.serve, call.call, run.definition, dev.dev):
    commands.add_command(command)
auth.add_command(account.login)
auth.add_command(account.status)
plugin.add_command(scaffold.init)
plugin.add_command(account.refresh_key)


def main() -> None:
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    commands(prog_name="atomemo")
