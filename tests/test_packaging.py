"""Each way to install, into a new environment outside the checkout, on each Python that the machine has."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from support import ROOT

pytestmark = [pytest.mark.slow, pytest.mark.timeout(1800)]
# An unoptimised build into one folder: the packaging is the same, and the dependencies compile once.
BUILDING = {"CARGO_TARGET_DIR": str(ROOT / "target/packaging"), "MATURIN_PEP517_ARGS": "--profile dev"}


def run(*command, **options):
    done = subprocess.run(command, env=os.environ | BUILDING, capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stderr
    return done.stdout


def find_python(version):
    installed = Path(os.environ.get("PYENV_ROOT", Path.home() / ".pyenv"), "versions").glob(f"{version}.*/bin/python")
    for path in filter(None, [*installed, shutil.which(f"python{version}")]):
        if subprocess.run([path, "--version"], capture_output=True).returncode == 0:
            return path
    return pytest.skip(f"there is no Python {version} here")


@pytest.fixture(scope="module")
def sources(tmp_path_factory):
    folder = tmp_path_factory.mktemp("dist")
    for command in ("sdist", "build"):
        run(sys.executable, "-m", "maturin", command, "--out", folder, cwd=ROOT)
    return {"wheel": next(folder.glob("*.whl")), "sdist": next(folder.glob("*.tar.gz")), "git": f"git+{ROOT.as_uri()}"}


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
