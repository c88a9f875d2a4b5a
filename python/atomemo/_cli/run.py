"""`atomemo run` and `atomemo definition`."""

import asyncio
import logging
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import click

from .._base.errors import ConfigError, did_you_mean
from .._base.log import logger
from .._base.log_output import show_logs, show_other_logs, show_unhandled_logs, wants_json
from .._base.stored import read_json_object, read_text
from .._doors.hub_finder import HubFinder
from .._doors.registration import definition_text
from .._lifecycle.host import Source
from .._lifecycle.targets import folder_of, is_manifest, load_target, name_of_source
from .._serving.foreground import run_until_signal
from .._serving.server import Server
from .._transport import env_file
from .terminal import reserve_standard_output

config_option = click.option(
    "--config",
    "config_file",
    metavar="FILE",
    type=click.Path(exists=True, dir_okay=False),
    help='JSON or TOML with each plugin\'s configuration under its name: {"my-plugin": {...}}.',
)


@click.command()
@click.argument("targets", metavar="TARGET...", nargs=-1, required=True)
@config_option
@click.option("--verbose", "-v", is_flag=True, help="Also show what the plugin's own code logs at level INFO.")
def run(targets: Sequence[str], config_file: str | None, verbose: bool) -> None:
    """Serve plugins to the Hub of HUB_WS_URL, until SIGINT or SIGTERM.

    Several plugins share one process, each on its own topic. Saving the configuration file applies it
    without a restart.
    """
    reserve_standard_output()
    show_logs()
    if len(set(map(folder_of, targets))) == 1:  # Plugins from several folders must not get each other's settings.
        env_file.also_look_in(folder_of(targets[0]))
    env_file.load()
    if wants_json():
        show_unhandled_logs(lambda record: verbose or record.levelno >= logging.WARNING)
    if verbose:
        logging.getLogger().setLevel(logging.INFO)
    sources: dict[str, Source] = {}
    names = []
    for target in dict.fromkeys(targets):
        try:
            source = target if is_manifest(target) else load_target(target)
            names.append(name_of_source(source))
            sources[target] = source
        except ConfigError as error:
            if len(targets) == 1:
                raise
            logger.error("%s", error)
    if not sources:
        raise ConfigError("No plugin could be loaded.")
    if verbose:
        show_other_logs()
    configs = read_configs(config_file, names) if config_file else None
    server = Server(list(sources.values()), HubFinder(is_alone=len(sources) == 1), configs)
    serve_until_signal(server, config_file, names)


def serve_until_signal(server: Server, config_file: str | None, names: Sequence[str]) -> None:
    async def serve() -> None:
        watching = asyncio.create_task(_follow(config_file, names, server)) if config_file else None
        try:
            await server.serve()
        finally:
            if watching is not None:
                watching.cancel()

    run_until_signal(server, serve)


def read_configs(path: str, names: Sequence[str]) -> Mapping[str, Mapping[str, Any]]:
    """Return each plugin's configuration from a file. For one plugin, the file may also hold its values directly."""
    if path.lower().endswith(".toml"):
        import tomllib

        try:
            values = tomllib.loads(read_text(path)[0])
        except tomllib.TOMLDecodeError as error:
            raise ConfigError(f"{path} is not valid TOML: {error}") from None
    else:
        values = read_json_object(path)
    if len(names) == 1 and not isinstance(values.get(names[0]), dict):
        return {names[0]: values}
    for name, config in values.items():
        if name not in names:
            logger.warning('%s configures "%s", which is not running.%s', path, name, did_you_mean(name, names))
        elif not isinstance(config, dict):
            raise ConfigError(f'{path}: "{name}" must be an object of settings')
    return values


async def _follow(path: str, names: Sequence[str], server: Server) -> None:
    """Reconfigure the server when the file changes.

    It compares the content each second, since file events miss the symbolic links that orchestrators swap.
    """
    seen = Path(path).read_bytes()
    while True:
        await asyncio.sleep(1)
        try:
            if (content := Path(path).read_bytes()) != seen:
                seen = content
                await server.reconfigure(read_configs(path, names))
        except OSError:
            continue  # It is being replaced.
        except ConfigError as error:
            logger.error("The old configuration stays. %s", error)


@click.command()
@click.argument("target")
def definition(target: str) -> None:
    """Print the plugin's definition.json, without connecting to anything."""
    env_file.also_look_in(folder_of(target))
    env_file.load()
    with reserve_standard_output() as output:
        output.write(definition_text(load_target(target).registry.serialize()["plugin"]))
