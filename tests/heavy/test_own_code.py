"""The author's modules, classes and settings in pickles, in child processes and in workers."""

import hashlib
import json
import os
import shutil
import signal

import pytest
from support.manifests import write_project
from support.processes import atomemo, write_plugin

COMMANDS = pytest.mark.parametrize("command", [[], ["-m", "atomemo", "run"]], ids=["script", "command"])
ONE = '"test-plugin", processes=1'
POOLS = """
    import joblib, multiprocessing, pickle
    FACTOR = 2

    class Weights:
        pass

    def double(number):
        return number * FACTOR

    def use_pools():
        results = [joblib.Parallel(n_jobs=2)([joblib.delayed(double)(1)])[0]]
        for method in ("spawn", "fork"):
            with multiprocessing.get_context(method).Pool(1) as pool:
                results.append(pool.apply(double, [1]))
        return [*results, type(pickle.loads(pickle.dumps(Weights()))) is Weights]

    plugin.tool(use_pools)
    plugin.tool(name="use_pools_in_worker", executor="process")(lambda: use_pools())
"""
PICKLES = """
    import pickle

    class Weights:
        pass

    @plugin.tool
    def dump_one():
        return pickle.dumps(Weights(), 0).decode()

    def load_one(text: str):
        return type(pickle.loads(text.encode())) is Weights

    plugin.tool(load_one)
    plugin.tool(name="load_in_worker", executor="process")(load_one)
"""


async def started(processes, phoenix, *arguments, plugins=1):
    process = await processes.python(*arguments, HUB_WS_URL=phoenix.url)
    await process.says("is serving", plugins)
    return process


@COMMANDS
async def test_pools_run_a_helper_of_the_plugins_file(processes, phoenix, command):
    path = write_plugin(POOLS, arguments=ONE)
    if command:  # A child that imports the file must not serve it.
        path.write_text(path.read_text() + "plugin.run()\n")
    await started(processes, phoenix, *command, path)
    for tool in ("use_pools", "use_pools_in_worker"):
        assert await phoenix.data(tool) == [2, 2, 2, True]
    assert len(phoenix.paths) == 1


async def test_each_of_two_plugins_keeps_its_own_main(processes, phoenix):
    body = POOLS.replace('plugin.tool(name="use_pools_in_worker"', "# ")
    targets = [write_project("first", body), write_project("second", body.replace("FACTOR = 2", "FACTOR = 3"))]
    await started(processes, phoenix, "-m", "atomemo", "run", *targets, plugins=2)
    results = [await phoenix.data("use_pools", topic=topic) for topic in sorted(phoenix.joins)]
    assert results == [[2, 2, 2, True], [3, 3, 3, True]]


async def test_a_pickle_outlives_a_move_and_older_names_still_load(processes, phoenix):
    write_plugin(PICKLES, "here/main.py", ONE)
    written = json.loads(atomemo("call", "here/main.py", "dump_one").stdout)
    shutil.move("here", "there")
    await started(processes, phoenix, "-m", "atomemo", "run", "there/main.py")
    by_script = written.replace("cmain\n", "c__main__\n")
    path_hash = hashlib.sha256(os.fsencode(os.path.abspath("there/main.py"))).hexdigest()[:8]
    by_release = written.replace("cmain\n", f"cmain_{path_hash}\n")
    assert len({written, by_script, by_release}) == 3
    assert [await phoenix.data("load_one", {"text": text}) for text in (written, by_script, by_release)] == [True] * 3
    assert [await phoenix.data("load_in_worker", {"text": text}) for text in (written, by_script)] == [True] * 2


def test_a_file_that_has_a_standard_modules_name_does_not_replace_it():
    body = """
        import pickle, signal

        class Weights:
            pass

        @plugin.tool
        def look_around():
            return [signal.SIGINT.value, pickle.dumps(Weights, 0).decode().split()[0]]
    """
    write_plugin(body, "project/signal.py")
    assert json.loads(atomemo("call", "project/signal.py", "look_around").stdout) == [2, "csignal_of_test_plugin"]


async def test_a_worker_has_the_settings_from_the_top_of_the_module(processes, phoenix):
    body = """
        import decimal, warnings
        import matplotlib, numpy as np, pandas as pd

        decimal.getcontext().prec = 3
        np.seterr(divide="raise")
        np.set_printoptions(precision=2)
        pd.set_option("display.max_rows", 7)
        matplotlib.rcParams["lines.linewidth"] = 9
        warnings.filterwarnings("error", "careful")
        sys.setrecursionlimit(2345)

        def look_around():
            try:
                warnings.warn("careful")
            except UserWarning:
                return [
                    str(decimal.Decimal(1) / 3), np.geterr()["divide"], str(np.array([1 / 3])),
                    pd.get_option("display.max_rows"), matplotlib.rcParams["lines.linewidth"], sys.getrecursionlimit(),
                ]

        plugin.tool(look_around)
        plugin.tool(name="look_in_worker", executor="process")(look_around)
    """
    await processes.plugin(phoenix, body, ONE)
    expected = ["0.333", "raise", "[0.33]", 7, 9, 2345]
    assert [await phoenix.data(tool) for tool in ("look_around", "look_in_worker")] == [expected] * 2


@pytest.mark.parametrize("future", ["", "from __future__ import annotations\n"], ids=["hints", "postponed hints"])
async def test_a_parameters_model_uses_the_workers_own_globals(processes, phoenix, future):
    body = """
        from pydantic import BaseModel

        class Counted:
            def __reduce__(self):
                return os.write, (1, b"arrived ")

        LARGE = Counted()
        LOADED_IN = None

        class Word(BaseModel):
            text: str

            def look(self):
                return [LOADED_IN == os.getpid(), LARGE]

        @plugin.lifespan
        def load(module):
            global LOADED_IN
            LOADED_IN = os.getpid() if module.is_worker else None
            yield

        @plugin.tool(executor="process")
        def look_around(words: list[Word]):
            print("looked")
            return words[0].look()
    """
    path = write_plugin(body, arguments=ONE)
    path.write_text(future + path.read_text())
    process = await started(processes, phoenix, "-m", "atomemo", "run", path)
    for _ in range(3):
        assert await phoenix.data("look_around", {"words": [{"text": "a"}]}) == [True, 8]
    await process.says("looked", 3)
    assert process.output.count("arrived") == 1


async def test_a_workers_children_heed_signals(processes, phoenix):
    body = """
        import multiprocessing, signal, subprocess

        def wait(ready):
            ready.set()
            time.sleep(5)

        @plugin.tool(executor="process")
        def end_children(number: int):
            program = subprocess.Popen(["sleep", "5"])
            program.send_signal(number)
            context = multiprocessing.get_context("fork")
            ready = context.Event()
            forked = context.Process(target=wait, args=[ready])
            forked.start()
            ready.wait()
            os.kill(forked.pid, number)
            forked.join()
            return [program.wait(), forked.exitcode]
    """
    await processes.plugin(phoenix, body, ONE)
    assert await phoenix.data("end_children", {"number": signal.SIGINT}) == [-signal.SIGINT, 1]
    assert await phoenix.data("end_children", {"number": signal.SIGTERM}) == [-signal.SIGTERM] * 2
