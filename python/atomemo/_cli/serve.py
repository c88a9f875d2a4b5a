"""`atomemo serve`."""

import os

import click

from .._base.log import show_logs
from .._lifecycle.targets import folder_of, is_manifest, load_target, name_of_source
from .._serving.server import Server, has_health_port
from .._transport import env_file
from .run import config_option, read_configs, serve_until_signal
from .terminal import reserve_standard_output


@click.command()
@click.argument("target")
@click.option("--host", default="127.0.0.1", show_default=True, help="Any but loopback needs a token.")
@click.option("--port", type=click.IntRange(0, 65535), default=8000, show_default=True, help="0 takes a free one.")
@click.option("--public-url", metavar="URL", help="Where callers reach the server, for the addresses of files.")
@click.option("--stdio", is_flag=True, help="Serve MCP on standard input and output, and open no port.")
@config_option
def serve(target: str, host: str, port: int, public_url: str | None, stdio: bool, config_file: str | None) -> None:
    """Serve a plugin's tools over HTTP and MCP, until SIGINT or SIGTERM.

    A tool is at POST /tools/NAME, MCP is at /mcp, and /openapi.json describes the tools.
    """
    from .._doors.gateway.door import GatewayMaker
    from .._doors.gateway.settings import Address, Streams

    with reserve_standard_output() as output:
        place = Streams(_reserve_standard_input(), output.fileno()) if stdio else Address(host, port, public_url)
        show_logs()
        env_file.also_look_in(folder_of(target))
        env_file.load()
        source = target if is_manifest(target) else load_target(target)
        names = [name_of_source(source)]
        configs = read_configs(config_file, names) if config_file else None
        doors = GatewayMaker(place)
        doors.wants_probes = not stdio and not has_health_port(port)
        serve_until_signal(Server([source], doors, configs), config_file, names)


def _reserve_standard_input() -> int:
    """Returns the real one. A tool or its child that reads the input from now on finds it empty."""
    real = os.dup(0)
    with open(os.devnull, "rb") as nothing:
        os.dup2(nothing.fileno(), 0)
    return real
