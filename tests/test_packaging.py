"""Each way to install, into a new environment outside the checkout, on each Python that the machine has."""

import itertools
import json
import os
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest
from packaging.requirements import Requirement
from support import ROOT
from support.platforms import needs_posix

pytestmark = [pytest.mark.timeout(1800), needs_posix("the layout of an environment")]
# An unoptimised build into one folder: the packaging is the same, and the dependencies compile once.
BUILDING = {"CARGO_TARGET_DIR": str(ROOT / "target/packaging"), "MATURIN_PEP517_ARGS": "--profile dev"}


def run(*command, env=BUILDING, **options):
    done = subprocess.run(command, env=os.environ | env, capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout[-6000:] + done.stderr
    return done.stdout


def find_python(version):
    installed = Path(os.environ.get("PYENV_ROOT", Path.home() / ".pyenv"), "versions").glob(f"{version}.*/bin/python")
    for path in filter(None, [*installed, shutil.which(f"python{version}")]):
        if subprocess.run([path, "--version"], capture_output=True).returncode == 0:
            return path
    return pytest.skip(f"there is no Python {version} here")


@pytest.fixture(scope="module")
def wheel(tmp_path_factory):
    folder = tmp_path_factory.mktemp("wheel")
    run(sys.executable, "-m", "maturin", "build", "--out", folder, cwd=ROOT, env={})
    return next(folder.glob("*.whl"))


@pytest.fixture(scope="module")
def sources(tmp_path_factory, wheel):
    folder = tmp_path_factory.mktemp("sdist")
    run(sys.executable, "-m", "maturin", "sdist", "--out", folder, cwd=ROOT)
    return {"wheel": wheel, "sdist": next(folder.glob("*.tar.gz")), "folder": ROOT, "git": f"git+{ROOT.as_uri()}"}


def check_a_new_project(source):
    """It gets atomemo from where this one came, in an environment of its own, with pip and with uv."""
    uv = [sys.executable, "-m", "uv"]
    run(*uv, "venv", "--python", sys.executable, "first")
    run(*uv, "pip", "install", "--python", "first/bin/python", source)
    run("first/bin/atomemo", "plugin", "init", "my-plugin")
    assert "1 passed" in run(*uv, "run", "--python", sys.executable, "pytest", cwd="my-plugin")
    run(*uv, "venv", "--python", sys.executable, "second")
    run(
        sys.executable, "-m", "pip", "--python", "second/bin/python", "install", "--no-compile", "-e", "my-plugin[test]"
    )
    assert "1 passed" in run("../second/bin/pytest", cwd="my-plugin")


def test_the_wheel_makes_a_project_that_installs_and_passes_its_test(wheel):
    check_a_new_project(wheel)


@pytest.mark.slow
@pytest.mark.parametrize("source", ["folder", "git"])
def test_so_does_the_source(sources, source):
    check_a_new_project(sources[source])


@pytest.mark.slow
@pytest.mark.parametrize("version", ["3.11", "3.12", "3.13", "3.14"])
@pytest.mark.parametrize("source", ["wheel", "sdist", "git"])
def test_it_installs_and_runs_a_tool(sources, source, version):
    run(find_python(version), "-m", "venv", "new")
    run("new/bin/pip", "install", sources[source])
    run("new/bin/atomemo", "plugin", "init", "my-plugin")
    result = run("new/bin/atomemo", "call", "my-plugin/main.py", "count_words", "text=a a b", "top=1")
    assert json.loads(result) == [{"word": "a", "count": 2}]
    (package,) = Path("new").glob("lib/*/site-packages/atomemo")
    assert all((package / name).exists() for name in ("py.typed", "_core.pyi", "_inspector/page/index.html"))


@pytest.mark.slow
def test_the_bare_wheel_kills_a_worker_with_no_other_program_in_reach(sources):
    run(sys.executable, "-m", "venv", "new")
    run("new/bin/pip", "install", sources["wheel"])
    Path("main.py").write_text(
        "import time\n"
        "from atomemo import Plugin\n"
        "plugin = Plugin('stuck-plugin', processes=1)\n"
        "@plugin.tool(executor='process', timeout=2)\n"
        "def never_ends() -> None:\n"
        "    time.sleep(600)\n"
    )
    command = [os.path.abspath("new/bin/atomemo"), "call", "main.py", "never_ends"]
    # The worker holds the pipes open, so this returns only once it has ended.
    done = subprocess.run(command, env={"PATH": ""}, capture_output=True, text=True, timeout=60)
    assert "sdk:timeout" in done.stderr


@pytest.mark.slow
def test_the_tests_pass_on_the_lowest_versions_that_are_allowed(sources):
    uv = [sys.executable, "-m", "uv"]
    run(*uv, "venv", "--python", sys.executable, "lowest")
    install = [*uv, "pip", "install", "--python", "lowest/bin/python"]
    run(*install, "--resolution", "lowest-direct", "--requirements", ROOT / "pyproject.toml", "--all-extras")
    Path("floors.txt").write_text(run(*uv, "pip", "freeze", "--python", "lowest/bin/python"))
    declared = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    requirements = itertools.chain(declared["dependencies"], *declared["optional-dependencies"].values())
    names = {Requirement(each).name for each in requirements}
    floors = [line for line in Path("floors.txt").read_text().splitlines() if Requirement(line).name in names]
    Path("floors.txt").write_text("\n".join(floors))
    run(*install, "--constraints", "floors.txt", "pip", "--group", f"{ROOT / 'pyproject.toml'}:test", sources["wheel"])
    # MCP's official client needs a newer pydantic than we do.
    left_out = [f"--ignore-glob=tests/doors/test_{name}.py" for name in ("mcp*", "agent_schemas", "same_everywhere")]
    run(os.path.abspath("lowest/bin/python"), "-m", "pytest", "--numprocesses", "2", "--quiet", *left_out, cwd=ROOT)
