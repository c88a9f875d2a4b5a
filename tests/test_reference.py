"""The public API: its docstrings, the reference page, and its types from a user's side."""

import dataclasses
import inspect
import os
import re
import sys
from functools import cached_property

import click
import pytest
from support import ROOT
from support.processes import python, write

import atomemo
import atomemo.client
import atomemo.dask
import atomemo.host
import atomemo.testing
from atomemo._cli.main import commands

MODULES = (atomemo, atomemo.host, atomemo.testing, atomemo.dask, atomemo.client)
EXPORTS = {name: getattr(module, name) for module in MODULES for name in module.__all__}
REFERENCE = (ROOT / "docs/api.md").read_text("utf-8")
IN_CODE = " ".join(re.findall(r"`([^`\n]+)`", REFERENCE))


def members_of(cls):
    own = [base for base in cls.__mro__ if base.__module__.startswith("atomemo")]
    found = {name: member for base in reversed(own) for name, member in vars(base).items() if name[0] != "_"}
    kinds = (property, cached_property, classmethod, staticmethod)
    return {
        name: getattr(cls, name) for name, each in found.items() if inspect.isfunction(each) or isinstance(each, kinds)
    }


def everything():
    for name, export in EXPORTS.items():
        yield name, export
        if inspect.isclass(export):
            yield from ((f"{name}.{member}", each) for member, each in members_of(export).items())


def arguments_of(thing):
    if isinstance(thing, property | cached_property) or thing is atomemo.Context:
        return []
    if inspect.isclass(thing) and not (dataclasses.is_dataclass(thing) or hasattr(thing, "_fields")):
        is_ours = getattr(thing.__init__, "__module__", "").startswith("atomemo")
        return arguments_of(thing.__init__) if is_ours and thing.__name__ not in ("Module", "Session") else []
    return [name for name in inspect.signature(thing).parameters if name != "self"]


def test_every_public_name_has_a_docstring_that_explains_each_argument():
    lacking = {}
    for name, thing in everything():
        text = thing.__doc__ or ""
        is_generated = text.startswith(f"{name}(")
        unexplained = [each for each in arguments_of(thing) if not re.search(rf"^\s+\**{each}: \S", text, re.M)]
        if not text or is_generated or unexplained:
            lacking[name] = unexplained
    assert lacking == {}


def test_the_reference_has_every_name_argument_and_flag():
    words = set(re.findall(r"[\w-]+", IN_CODE))
    names = {word for name, thing in everything() for word in [name.rpartition(".")[2], *arguments_of(thing)]}
    assert sorted((names | set(command_words(commands))) - words) == []


def test_the_reference_has_no_name_that_the_code_lacks():
    source = " ".join(path.read_text("utf-8") for path in (ROOT / "python/atomemo").rglob("*.py"))
    assert sorted(set(re.findall(r"\w+", IN_CODE)) - set(re.findall(r"\w+", source))) == []


def command_words(command):
    for option in command.params:
        if isinstance(option, click.Option) and not option.hidden:
            yield from (flag for flag in option.opts if flag.startswith("--"))
    for name, inner in getattr(command, "commands", {}).items():
        yield name
        yield from command_words(inner)


USERS_CODE = """
    from typing import Annotated, Any, assert_type

    import pandas as pd
    from pydantic import BaseModel

    from atomemo import ColumnOf, Context, File, FromFile, Plugin, Rows, Toolbox, read_table
    from atomemo.testing import SyncHub, make_context

    plugin, tools = Plugin("typed-plugin"), Toolbox()

    @tools.credential(name="shop_key")
    class Key(BaseModel):
        value: str

    @tools.tool(timeout=3)
    def count(
        table: Annotated[pd.DataFrame, Rows(Key), FromFile()], by: Annotated[str, ColumnOf("table")], ctx: Context[Key]
    ) -> int:
        assert_type(ctx.state, Key)
        ctx.progress(1, 2, "half")
        return len(table[by])

    @plugin.tool
    async def save(ctx: Context) -> File:
        assert_type(ctx.state, Any)
        return File.from_table(read_table(b"a"), "a.csv")

    plugin.include(tools, prefix="my_")
    assert_type(count(pd.DataFrame(), "a", make_context(state=Key(value=""))), int)
    assert_type(plugin.start_server(port=0).url, str)
    with SyncHub(plugin, strict=True) as hub:
        assert_type(hub.file(hub.invoke("save", parameters={})), File)
        hub.invoke(5)  # The one mistake.
"""


@pytest.mark.parametrize(
    "checker", [["mypy", "--strict", "--cache-dir", os.devnull], ["pyright", "--pythonpath", sys.executable]], ids=min
)
def test_a_users_code_passes_the_type_checkers(checker):
    done = python("-m", *checker, write("user.py", USERS_CODE), env={"PYRIGHT_PYTHON_IGNORE_WARNINGS": "1"})
    lines = re.findall(r"user\.py:(\d+):.* error", done.stdout)
    assert lines == [str(USERS_CODE.count("\n"))], done.stdout + done.stderr
