"""`atomemo call`."""

import itertools
import logging
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import click

from .. import _core
from .._base.errors import ConfigError, ToolError, did_you_mean
from .._base.log import logger, one_line
from .._base.log_output import show_authors_logs, show_logs
from .._doors.gateway.credentials import configured_credentials
from .._lifecycle.blueprint import PluginBase, blueprint_of
from .._lifecycle.targets import folder_of, load_target
from .._serving.loops import new_loop, run_to_end
from .._transport import env_file
from .._transport.settings import environment
from .._values.figures import use_headless_backend
from ..testing import LocalHub
from .arguments import parse_credentials, parse_parameters
from .run import config_option, read_configs
from .terminal import progress, reserve_standard_output, say, show_result


@click.command()
@click.argument("target")
@click.argument("tool")
@click.argument("assignments", metavar="[NAME=VALUE]...", nargs=-1)
@click.option("--json", "json_text", metavar="TEXT", help="The parameters as a JSON object; - reads standard input.")
@click.option(
    "--credential", "credentials", metavar="NAME.FIELD=VALUE", multiple=True, help="One field of a credential."
)
@click.option(
    "--output", metavar="FOLDER", default=".", type=click.Path(file_okay=False), help="Where returned files go."
)
@config_option
def call(
    target: str,
    tool: str,
    assignments: Sequence[str],
    json_text: str | None,
    credentials: Sequence[str],
    output: str,
    config_file: str | None,
) -> None:
    """Call one tool through the local Hub, and print its result.

    NAME=@PATH passes a file, or a file's rows to a table. Repeat NAME=VALUE for a list.
    Returned files are saved, never over another file.
    A credential's field that is not given comes from ATOMEMO_CREDENTIAL_{NAME}_{FIELD}.

    \b
    Example:
      atomemo call main.py top_cities sales=@sales.csv limit=3
    """
    results = reserve_standard_output()
    use_headless_backend()
    env_file.also_look_in(folder_of(target))
    env_file.load()
    show_authors_logs(folder_of(target))
    plugin = load_target(target)
    definition = plugin.registry.serialize()["plugin"]
    tools = {each["name"]: each for each in definition["tools"]}
    if tool not in tools:
        listed = ", ".join(itertools.islice(tools, 30)) or "none"
        raise click.UsageError(f'Feature "{tool}" not registered.{did_you_mean(tool, tools)} The tools are: {listed}.')
    show_logs()
    logging.getLogger("atomemo.calls").disabled = True  # The failure is printed in full below.
    logging.getLogger("atomemo.tables").setLevel(logging.INFO)
    logger.setLevel(logging.WARNING)
    parameters = parse_parameters(plugin.registry.resolve("tool", tool).reader.marked, assignments, json_text)
    secrets = _credentials_for(plugin, tool, parse_credentials(definition, credentials))
    config = read_configs(config_file, [plugin.name])[plugin.name] if config_file else None
    try:
        data = run_to_end(new_loop(), _call(plugin, tool, parameters, secrets, config, output), is_interruptible=True)
    except ToolError as error:
        say(f"{error.stack or ''}Error ({error.code}): {error.message}")
        raise SystemExit(1) from None
    except _core.EncodeError as error:
        raise click.UsageError(str(error)) from None
    show_result(data, results)


def _credentials_for(plugin: PluginBase, tool: str, typed: Mapping[str, Mapping[str, Any]]) -> dict[str, Any]:
    """Return what was typed, over what the environment has of the credentials that the tool uses."""
    configured = configured_credentials(blueprint_of(plugin).catalog.features("credential"), environment())
    used = plugin.registry.resolve("tool", tool).selectors.values()
    names = [*typed, *(name for name in used if name in configured)]
    return {name: {**configured.get(name, {}), **typed.get(name, {})} for name in names}


async def _call(
    plugin: PluginBase,
    tool: str,
    parameters: Mapping[str, Any],
    credentials: Mapping[str, Any],
    config: Mapping[str, Any] | None,
    folder: str,
) -> Any:
    notices: list[dict[str, Any]] = []
    try:
        async with (
            progress(tool) as note,
            LocalHub(plugin, config=config, on_progress=note, on_notice=notices.append) as hub,
        ):
            return await _with_files_saved(await hub.invoke(tool, parameters, credentials), hub, folder)
    finally:
        for notice in notices:
            say(f"Notice: {one_line(notice['message'])}")


async def _with_files_saved(value: Any, hub: LocalHub, folder: str) -> Any:
    if isinstance(value, list):
        return [await _with_files_saved(item, hub, folder) for item in value]
    if not isinstance(value, dict):
        return value
    if value.get("__type__") != "file_ref":
        return {key: await _with_files_saved(item, hub, folder) for key, item in value.items()}
    try:
        file = hub.file(value)
    except (OSError, ValueError):  # A reference that the tool made up.
        return value
    stem, extension = os.path.splitext(file.filename)
    names = itertools.chain([file.filename], (f"{stem}-{number}{extension}" for number in itertools.count(2)))
    path = next(path for name in names if not os.path.lexists(path := Path(folder, name)))
    try:
        await file.save(path)
    except OSError as error:
        raise ConfigError(f"Cannot save {path}: {error.strerror}. Choose another folder with --output.") from None
    say(f"Saved {path}")
    return {**value, "path": str(path)}
