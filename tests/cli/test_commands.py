import json
import os
import subprocess
import sys
from pathlib import Path

import pytest
from support.platforms import skip_without_posix
from support.processes import atomemo, python, write, write_plugin


@pytest.fixture(autouse=True)
def main(isolated):
    write_plugin("""
        from pydantic import BaseModel

        @plugin.credential
        class Service(BaseModel):
            token: str

        @plugin.tool
        def repeat_words(words: list[str], times: int = 1, service: Service | None = None):
            print("from Python")
            os.system("echo from a subprocess")
            return [{"word": word, "token": service and service.token} for word in words * times]

        @plugin.tool
        async def shout_file(file: File):
            return File.from_bytes((await file.read()).upper(), file.filename)

        @plugin.tool
        def take_time(rows: list[dict]):
            time.sleep(1.5)
            return rows
    """)


def test_call_prints_only_the_result_on_standard_output():
    options = ["--json", '{"times": 2}', "--credential", "service.token=a=b"]
    done = atomemo("call", "main.py", "repeat_words", "words=007", *options)
    assert (done.returncode, json.loads(done.stdout)) == (0, [{"word": "007", "token": "a=b"}] * 2)
    assert done.stderr == "from Python\nfrom a subprocess\n"
    assert not Path("definition.json").exists()


@pytest.mark.parametrize(
    ("options", "token"), [([], "from the file"), (["--credential", "service.token=typed"], "typed")]
)
def test_call_takes_credentials_from_the_environment_unless_they_are_typed(options, token):
    write(".env", "ATOMEMO_CREDENTIAL_SERVICE_TOKEN='from the file'")
    done = atomemo("call", "main.py", "repeat_words", "words=a", *options)
    assert json.loads(done.stdout) == [{"word": "a", "token": token}]


def test_call_passes_a_file_and_saves_the_result_beside_it():
    write("note.txt", "quiet")
    done = atomemo("call", "main:plugin", "shout_file", "file=@note.txt")
    assert json.loads(done.stdout)["path"] == "note-2.txt"
    assert (Path("note.txt").read_text(), Path("note-2.txt").read_text()) == ("quiet", "QUIET")


@pytest.mark.parametrize(
    ("arguments", "status", "message"),
    [
        ("call main.py repeat_word", 2, 'Did you mean "repeat_words"'),
        ("call main.py repeat_words wrods=a", 2, 'Did you mean "words"'),
        ("call main.py repeat_words words", 2, "name=value"),
        ("call main.py repeat_words --json [", 2, "not valid JSON"),
        ("call main.py shout_file file=@missing.txt", 2, "Cannot read missing.txt"),
        ("call main.py repeat_words words=a times=x", 1, "times: expected an integer"),
        ("call mian.py repeat_words", 1, 'Did you mean "main.py"'),
        ("definition no_module", 1, "no module"),
        ("definition main.py:plugn", 1, 'Did you mean "plugin"'),
        ("definition short.py", 1, "short.py:2"),
        ("rnu main.py", 2, "No such command"),
        ("plugin init", 2, "name"),
        ("plugin init ab", 2, "5 to 65"),
        ("dev main.py --remote", 1, "HUB_WS_URL"),
    ],
)
def test_a_mistake_gets_a_message_and_no_traceback(arguments, status, message):
    write("short.py", "from atomemo import Plugin\nPlugin('a')")
    done = atomemo(*arguments.split())
    assert (done.returncode, done.stdout) == (status, "")
    assert message in done.stderr
    assert "Traceback" not in done.stderr


def test_definition_prints_what_is_registered():
    tools = json.loads(atomemo("definition", "main.py").stdout)["tools"]
    assert [tool["name"] for tool in tools] == ["repeat_words", "shout_file", "take_time"]


def on_a_terminal(*arguments, **env):
    skip_without_posix("a terminal")
    ours, theirs = os.openpty()
    env = os.environ | {"TERM": "xterm", **env}
    with subprocess.Popen([sys.executable, "-m", "atomemo", *arguments], stdout=theirs, stderr=theirs, env=env):
        os.close(theirs)
        shown = b""
        with open(ours, "rb", buffering=0) as terminal, pytest.raises(OSError):  # How a terminal says that it ended.
            while True:
                shown += terminal.read(65536)
    return shown.decode()


def test_a_terminal_gets_progress_and_a_table():
    write("rows.csv", "city;note\nOslo;\x1b[31mred")
    shown = on_a_terminal("call", "main.py", "take_time", "rows=@rows.csv", NO_COLOR="1")
    assert "take_time: " in shown
    assert "│ Oslo │ \\x1b[31mred │" in shown
    assert "\x1b[3" not in shown


async def test_run_falls_back_to_the_local_hub_and_says_so(processes):
    process = await processes.python("-m", "atomemo", "run", "main.py")
    await process.says("this is the local Hub")
    process.signal()
    assert await process.status() == 0


async def test_a_refused_key_ends_the_process_with_the_hint(processes, phoenix):
    phoenix.http_status = 403
    process = await processes.python("main.py", HUB_WS_URL=phoenix.url, HUB_DEBUG_API_KEY="expired-key")
    assert await process.status() == 1
    assert "atomemo plugin refresh-key" in process.output
    assert "Traceback" not in process.output
    assert "expired-key" not in process.output


def test_a_new_project_passes_its_test_and_is_never_overwritten():
    assert atomemo("plugin", "init", "word-count").returncode == 0
    names = {"main.py", "tools", "tests", "pyproject.toml", "README.md", ".gitignore", ".dockerignore", "Dockerfile"}
    assert set(os.listdir("word-count")) == names
    assert "1 passed" in python("-m", "pytest", cwd="word-count").stdout
    write("word-count/main.py", "mine")
    assert atomemo("plugin", "init", "word-count").returncode == 1
    assert Path("word-count/main.py").read_text() == "mine"


def test_a_manifests_ending_may_be_in_capitals():
    manifest = {"apiVersion": "v1", "kind": "manifest.plugin.airi.moeru.ai", "name": "test-plugin"}
    write("PLUGIN.JSON", json.dumps({**manifest, "entrypoints": {"python": "main.py"}}))
    assert json.loads(atomemo("definition", "PLUGIN.JSON").stdout)["name"] == "test-plugin"


def test_a_variable_that_the_locale_cannot_spell_keeps_its_bytes():
    write(".env", "MY_NAME=Zoë\n")
    write_plugin("""
        @plugin.tool
        def show_name():
            return list(os.environb[b"MY_NAME"])
    """)
    done = atomemo("call", "main.py", "show_name", env={"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"})
    assert bytes(json.loads(done.stdout)).decode() == "Zoë"
