"""`atomemo plugin init`."""

import json
import re
import shlex
import sys
from pathlib import Path

import click

from .. import _core
from .._base.errors import ConfigError
from .terminal import say

_TEMPLATES = Path(__file__).with_name("templates")
_RUST_STEPS = """\
# atomemo is built from its source, which takes Rust.
COPY --from=rust:1-slim /usr/local/cargo /usr/local/cargo
COPY --from=rust:1-slim /usr/local/rustup /usr/local/rustup
ENV RUSTUP_HOME=/usr/local/rustup PATH=/usr/local/cargo/bin:$PATH
"""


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
        raise click.UsageError(f"{error}. Give another NAME, as in: atomemo plugin init my-plugin") from None
    files = {folder / _target_of(template): template for template in sorted(_TEMPLATES.rglob("*.template"))}
    if taken := [str(path) for path in files if path.exists() or path.is_symlink()]:
        raise ConfigError(f"{', '.join(taken)} would be overwritten, so nothing was written. Choose another name.")
    blanks = _blanks(folder.name)
    try:
        for path, template in files.items():
            path.parent.mkdir(parents=True, exist_ok=True)
            with path.open("x", encoding="utf-8") as file:
                file.write(re.sub(r"\{\{(\w+)\}\}", lambda blank: blanks[blank[1]], template.read_text("utf-8")))
    except OSError as error:
        raise ConfigError(f"Cannot write into {folder}: {error.strerror}") from None
    say(f"Created {folder}. Next:\n\n  cd {folder}\n  atomemo dev main.py\n")


def _blanks(name: str) -> dict[str, str]:
    from .origin import origin  # It is slow to import, and no other command needs it.

    source = origin()
    steps = _RUST_STEPS if source.needs_rust else ""
    options = ""
    if source.folder is not None:
        steps += "# pyproject.toml takes atomemo from this folder. README.md has the command that passes it in.\n"
        steps += f"COPY --from=atomemo {json.dumps(['.', source.folder])}\n"
        options = f"--build-context {shlex.quote(f'atomemo={source.folder}')} "
    requirement = json.dumps(source.requirement, ensure_ascii=False)
    return {
        "name": name,
        "image": name.lower(),
        "requirement": requirement,
        "build_steps": steps,
        "build_options": options,
    }


def _target_of(template: Path) -> Path:
    """Return the path that a template gets in the project.

    A real dot file among the templates would act on the package itself.
    """
    return template.relative_to(_TEMPLATES).with_name(template.stem.replace("dot-", ".", 1))
