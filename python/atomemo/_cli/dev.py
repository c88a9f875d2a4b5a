"""`atomemo dev`."""

import asyncio
import contextlib
import os
import signal
import sys
import webbrowser

import click

from .._base.errors import ConfigError
from .._lifecycle.loader import split_target
from .._lifecycle.targets import folder_of
from .._transport import env_file
from .._transport.settings import environment
from .run import config_option
from .terminal import say


@click.command()
@click.argument("target")
@click.option("--port", type=click.IntRange(0, 65535), default=0, help="The inspector's port; by default a free one.")
@click.option("--no-open", is_flag=True, help="Print the address, and open no browser.")
@click.option("--remote", is_flag=True, help="Serve to the Hub of HUB_WS_URL, with no inspector.")
@config_option
def dev(target: str, port: int, no_open: bool, remote: bool, config_file: str | None) -> None:
    """Try a plugin in the browser, and reload it on every save.

    This starts the local Hub, the plugin and the inspector, all on loopback.
    """
    place = split_target(target)[0]
    if place.lower().endswith((".py", ".json")) and not os.path.exists(place):
        raise ConfigError(f"There is no file {place}.")
    env_file.also_look_in(folder_of(target))
    if remote and "HUB_WS_URL" not in environment():
        raise ConfigError("--remote needs HUB_WS_URL. Run `atomemo plugin refresh-key` to set it.")
    arguments = [target, *(["--config", config_file] if config_file else [])]
    signal.signal(signal.SIGTERM, lambda *_: signal.raise_signal(signal.SIGINT))
    signal.signal(signal.SIGINT, signal.default_int_handler)
    with contextlib.suppress(KeyboardInterrupt):
        asyncio.run(_develop(arguments, folder_of(target), None if remote else port, no_open))


async def _develop(arguments: list[str], folder: str, port: int | None, no_open: bool) -> None:
    from .._inspector.reloader import Reloader
    from .._inspector.server import InspectorServer
    from .._inspector.workbench import Workbench

    if port is None:
        return await Reloader(arguments, folder, {}, on_output=say).run()
    async with Workbench(arguments[0]) as workbench, InspectorServer(workbench, port) as server:
        print(f"Inspector: {server.url}", flush=True)
        if not no_open and sys.stdout.isatty():
            asyncio.get_running_loop().run_in_executor(None, webbrowser.open, server.url)

        def show(line: str) -> None:
            say(line)
            workbench.log(line)

        await Reloader(
            arguments,
            folder,
            workbench.plugin_environment(),
            on_output=show,
            on_start=workbench.note_start,
            on_exit=workbench.note_exit,
        ).run()
