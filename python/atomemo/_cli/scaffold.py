"""`atomemo plugin init`."""

import sys
from pathlib import Path

import click

from .. import _core
from .._base.errors import ConfigError
from .terminal import say

_TEMPLATES = Path(__file__).with_name("templates")


@click.command()
@click.argument("name", required=False)
def init(name: str | None) -> None:
    """Write a new plugin project, with a passing test, into the folder NAME. Nothing is overwritten."""
    if name is None and not sys.stdin.isatty():
        raise click.UsageError("Give the plugin's name, as in: atomemo plugin init my-plugin")
    folder = Path(name or click.prompt("The plugin's name", err=True))
    try:
        _core.Registry({"name": folder.name, "version": "0.1.0"})
    except ValueError as error:
        raise click.UsageError(str(error).partition("; pass")[0]) from None
    files = {folder / _target_name(template): template for template in sorted(_TEMPLATES.glob("*.template"))}
    if taken := [str(path) for path in files if path.exists() or path.is_symlink()]:
        raise ConfigError(f"{', '.join(taken)} would be overwritten, so nothing was written. Choose another name.")
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for path, template in files.items():
            text = template.read_text("utf-8").replace("{{name}}", folder.name).replace("{{version}}", _core.version)
            with path.open("x", encoding="utf-8") as file:
                file.write(text)
    except OSError as error:
        raise ConfigError(f"Cannot write into {folder}: {error.strerror}") from None
    say(f"Created {folder}. Next:\n\n  cd {folder}\n  atomemo dev main.py\n")


def _target_name(template: Path) -> str:
    """A real dot file among the templates would act on the package itself."""
    return template.stem.replace("dot-", ".", 1)
