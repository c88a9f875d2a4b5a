"""`atomemo serve`."""

import contextlib
import os
import sys

import click

from .._base.log_output import show_authors_logs, show_logs
from .._base.siblings import Worker
from .._lifecycle.targets import folder_of, is_manifest, load_target, name_of_source
from .._serving.server import Server, has_health_port, health_address
from .._transport import env_file
from .._transport.settings import environment
from .run import config_option, read_configs, serve_until_signal
from .terminal import reserve_standard_output


@click.command()
@click.argument("target")
@click.option("--host", default="127.0.0.1", show_default=True, help="Any but loopback needs a token.")
@click.option("--port", type=click.IntRange(0, 65535), default=8000, show_default=True, help="0 takes a free one.")
@click.option("--public-url", metavar="URL", help="Where callers reach the server, for the addresses of files.")
@click.option("--stdio", is_flag=True, help="Serve MCP on standard input and output, and open no port.")
@click.option(
    "--workers", type=click.IntRange(1, 1024), metavar="N", default=1, help="Serve from N processes, on one port."
)
@click.option("--access-log", is_flag=True, help="Log a line for each call, without its parameters.")
@config_option
def serve(
    target: str,
    host: str,
    port: int,
    public_url: str | None,
    stdio: bool,
    workers: int,
    access_log: bool,
    config_file: str | None,
) -> None:
    """Serve a plugin's tools over HTTP and MCP, until SIGINT or SIGTERM.

    A tool is at POST /tools/NAME, MCP is at /mcp, and /openapi.json describes the tools.
    """
    from .._doors.gateway.door import GatewayMaker
    from .._doors.gateway.settings import Address, Streams

    show_logs()
    env_file.also_look_in(folder_of(target))
    env_file.load()
    worker = Worker.of_this_process()
    if workers > 1 and worker is None:
        raise SystemExit(_supervise(workers, host, port, stdio))
    port = port if worker is None else worker.port
    with reserve_standard_output() as output:
        place = Streams(_reserve_standard_input(), output.fileno()) if stdio else Address(host, port, public_url)
        show_authors_logs(folder_of(target))
        source = target if is_manifest(target) else load_target(target)
        names = [name_of_source(source)]
        configs = read_configs(config_file, names) if config_file else None
        doors = GatewayMaker(place, logs_access=access_log)
        doors.wants_probes = not stdio and not has_health_port(port)
        serve_until_signal(Server([source], doors, configs, worker=worker), config_file, names)


def _supervise(workers: int, host: str, port: int, stdio: bool) -> int:
    """Return the exit status, once every worker has ended."""
    if stdio:
        raise click.UsageError("--workers needs a port, so not --stdio.")
    if sys.platform == "win32":
        raise click.UsageError("--workers needs Linux or macOS.")
    from .._doors.gateway.tokens import read_tokens
    from .._serving.supervisor import reserved_port, supervise

    read_tokens(environment(), host)  # It raises if there is no token for a public address.
    with contextlib.ExitStack() as reserved:
        port = reserved.enter_context(reserved_port(host, port))
        if (address := health_address()) is not None and not has_health_port(port):
            health_port = reserved.enter_context(reserved_port(*address))
            os.environ["ATOMEMO_HEALTH_ADDRESS"] = f"{address[0]}:{health_port}"
        return supervise(workers, port)


def _reserve_standard_input() -> int:
    """Returns the real one. A tool or its child that reads the input from now on finds it empty."""
    real = os.dup(0)
    with open(os.devnull, "rb") as nothing:
        os.dup2(nothing.fileno(), 0)
    return real
