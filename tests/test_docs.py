"""Every `python` and `console` block of the manual runs, page by page. A block with a title is a file."""

import ast
import asyncio
import inspect
import os
import re
import shlex
import sys
import types

import pytest
from support import ROOT
from support.processes import python, write

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
BLOCK = re.compile(r'^```(\w+)(?: title="(.+?)")?\n(.*?)^```$', re.MULTILINE | re.DOTALL)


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
            if title:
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
