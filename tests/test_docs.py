"""Every `python` and `console` block of the manual runs, page by page. A block with a title is a file.

The table of settings is compared with the source.
"""

import ast
import asyncio
import inspect
import os
import re
import shlex
import sys
import types
from pathlib import Path

import pytest
from support import ROOT
from support.processes import python, write

from atomemo._doors.gateway.settings import _AMOUNTS
from atomemo._transport.settings import environment

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
BLOCK = re.compile(r'^```(\w+)(?: title="(.+?)")?\n(.*?)^```$', re.MULTILINE | re.DOTALL)
CONTINUED = " (continued)"


def runnable_blocks(page):
    return [block for block in BLOCK.findall(page.read_text("utf-8")) if block[0] in ("python", "console") or block[1]]


def run_commands(text):
    """What is shown of the output must be in it, white space aside."""
    for step in re.split(r"^\$ ", text, flags=re.MULTILINE)[1:]:
        command, _, shown = step.partition("\n")
        if command.startswith("cd "):
            os.chdir(command.removeprefix("cd "))
            continue
        done = python("-m", *shlex.split(command))
        assert "".join(shown.split()) in "".join((done.stdout + done.stderr).split()), done.stdout + done.stderr
        assert (done.returncode != 0) == shown.startswith("Error"), done.stderr


@pytest.mark.parametrize("page", list(filter(runnable_blocks, PAGES)), ids=lambda page: page.stem)
def test_the_examples_run(page, monkeypatch):
    monkeypatch.setitem(sys.modules, "page", module := types.ModuleType("page"))
    with asyncio.Runner() as runner:
        for language, title, text in runnable_blocks(page):
            if title.endswith(CONTINUED):
                path = Path(title.removesuffix(CONTINUED))
                write(path, f"{path.read_text('utf-8')}\n\n{text}")
            elif title:
                write(title, text)
            elif language == "console":
                run_commands(text)
            else:
                result = eval(compile(text, page, "exec", ast.PyCF_ALLOW_TOP_LEVEL_AWAIT), vars(module))
                if inspect.iscoroutine(result):
                    runner.run(result)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_links_lead_somewhere(page):
    prose = re.sub(r"```.*?```|`.*?`", "", page.read_text("utf-8"), flags=re.S)
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)", prose):
        target = page.parent / path if path else page
        assert target.exists()
        assert not anchor or anchor in anchors_of(target), f"{path}#{anchor}"


def anchors_of(page):
    titles = re.findall(r"^#+ (.+)", page.read_text("utf-8"), re.MULTILINE)
    return [re.sub(r"[^\w -]", "", title).lower().replace(" ", "-") for title in titles]


OUR_VARIABLE = r"_?(?:ATOMEMO|HUB)_[A-Z_]+"
READINGS_IN_PYTHON = [
    rf'"({OUR_VARIABLE})"',
    r'(?:environ|environment\(\)|getenv|found)(?:\.get\(|\.pop\(|\[|\()"([A-Z_]+)"',
    r'"([A-Z_]+)" (?:not )?in (?:os\.environ|environment\(\)|found)',
]
UNITS = {"seconds": 1, "KiB": 1 << 10, "MiB": 1 << 20, "GiB": 1 << 30}


def listed_settings(until_group=None):
    """Maps each variable to its default. A family such as `AWS_{NAME}` is known by its prefix."""
    table = (ROOT / "docs/settings.md").read_text("utf-8")
    if until_group:
        table = table[: table.index(f"| **{until_group}**")]
    rows = re.findall(r"^\| (`.+?) \|(.*?)\|", table, re.MULTILINE)
    return {name: default.strip() for names, default in rows for name in re.findall(r"`([A-Z_]+)", names)}


def variables_read_by_python():
    for path in (ROOT / "python/atomemo").rglob("*.py"):
        # That tuple only lets names through from `.env`, and would keep one alive that nothing reads.
        source = re.sub(r"^_NAMES = \(.*?^\)", "", path.read_text("utf-8"), flags=re.MULTILINE | re.DOTALL)
        for pattern in READINGS_IN_PYTHON:
            yield from re.findall(pattern, source)


def variables_read_by_rust():
    for path in (ROOT / "src").rglob("*.rs"):
        source = path.read_text("utf-8")
        for line in re.findall(r".*env::var.*", source):
            yield from re.findall(r'"([A-Z_]+)"', line)
        yield from map(str.upper, re.findall(r'"([a-z]+_proxy)"', source))
        if "AmazonS3Builder::from_env" in source:
            yield "AWS_"


def test_the_table_of_settings_has_the_variables_that_the_source_reads_and_no_other():
    assert set(listed_settings()) == {*variables_read_by_python(), *variables_read_by_rust()}


def test_the_table_of_settings_has_the_defaults_of_the_source():
    listed = listed_settings()
    for name in _AMOUNTS.keys() - {"ATOMEMO_MAX_MEMORY_BYTES"}:  # Its default is no limit.
        number, unit = listed[name].replace(",", "").split()
        assert int(number) * UNITS[unit] == _AMOUNTS[name].default, name


def test_the_env_file_gives_every_setting_but_those_of_the_process(monkeypatch):
    names = [f"{name}ANY" if name.endswith("_") else name for name in listed_settings(until_group="The process")]
    for name in names:
        monkeypatch.delenv(name, raising=False)
    write(".env", "".join(f"{name}=1\n" for name in names))
    assert set(names) - set(environment()) == set()


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_a_page_names_only_settings_of_the_table(page):
    listed = {*listed_settings(), "ATOMEMO_TEST_DEFINITIONS"}  # Only the tests read that one.
    families = tuple(name for name in listed if name.endswith("_"))
    named = set(re.findall(OUR_VARIABLE, page.read_text("utf-8")))
    assert {name for name in named - listed if not name.startswith(families)} == set()
