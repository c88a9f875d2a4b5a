"""The client's jobs, its progress and its retries."""

import contextlib
import os
import select
import signal
import socket
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from urllib.parse import urlsplit

import nbformat
import pandas as pd
import pytest
from nbclient import NotebookClient
from support import job_plugin
from support.changes import PATIENCE_SECONDS
from support.job_servers import eventually
from support.platforms import needs_posix

from atomemo import File, Plugin, ToolError
from atomemo.client import Client


class LosingRelay:
    """Passes requests on to a server. It loses the answer to every other one, after the server has given it."""

    def __init__(self, url, in_its_place):
        self.server_port = urlsplit(url).port
        self.lost = []
        self._in_its_place = in_its_place
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.url = f"http://127.0.0.1:{self._listener.getsockname()[1]}"
        threading.Thread(target=self._serve, daemon=True).start()

    def close(self):
        self._listener.shutdown(socket.SHUT_RDWR)
        self._listener.close()

    def _serve(self):
        loses = True
        with contextlib.suppress(OSError):
            while True:
                with self._listener.accept()[0] as client:
                    self._relay(client, loses)
                loses = not loses

    def _relay(self, client, loses):
        request = b""
        with socket.create_connection(("127.0.0.1", self.server_port)) as server:
            while True:
                source = select.select([client, server], [], [])[0][0]
                if not (data := source.recv(1 << 16)):
                    return
                if source is client:
                    request = request or data
                    server.sendall(data)
                elif loses:
                    self.lost.append(b" ".join(request.split(b"?")[0].split(b"/")[:2]).decode())
                    return client.sendall(self._in_its_place)
                else:
                    client.sendall(data)


def code_of(action):
    with pytest.raises(ToolError) as raised:
        action()
    return raised.value.code


def test_a_job_is_followed_and_found_again(servers, gate):
    url = servers.start().url
    job = Client(url).submit("one_at_a_time", label="a")
    visit = gate.next()
    waiting = Client(url).submit("one_at_a_time")
    assert (job.status, waiting.status, waiting.progress) == ("running", "queued", None)
    assert eventually(lambda: job.progress) == {"done": 1, "total": 2, "message": "half"}
    for timeout in (0, 0.05):
        with pytest.raises(TimeoutError, match=job.id):
            job.result(timeout=timeout)
    waiting.cancel()
    assert (waiting.status, code_of(waiting.result)) == ("cancelled", "sdk:cancelled")
    found = Client(url).job(job.id)
    visit.let_go()
    assert (found.result(timeout=PATIENCE_SECONDS), found.status) == ("a", "succeeded")
    job.cancel()
    assert job.result() == Client(url).job(job.id).result() == "a"
    for unknown in ("0" * 40, "../tools?x"):
        assert code_of(lambda: Client(url).job(unknown)) == "sdk:not_found"  # noqa: B023


def test_a_job_gives_files_and_failures_as_a_call_does(servers, caplog):
    client = Client(servers.start().url)
    assert client.submit("measure_file", file=client.submit("make_file", size=3).result()).result() == 3
    assert code_of(client.submit("refuse_all").result) == "shop:closed"
    assert "refuse_all: The shop has moved." in caplog.text
    assert code_of(lambda: client.submit("no_such_tool")) == "sdk:tool_not_found"


def test_a_table_for_a_list_is_refused_with_the_remedy():
    plugin = Plugin("listing")

    @plugin.tool
    def count_rows(rows: list[dict]) -> int:
        return len(rows)

    with plugin.start_server(port=0) as server, pytest.raises(ToolError, match="If rows takes a list and no table"):
        Client(server.url).call("count_rows", rows=pd.DataFrame({"n": [1]}))


@pytest.mark.parametrize("in_its_place", [b"", b"HTTP/1.1 502 Bad Gateway\r\nContent-Length: 0\r\n\r\n"], ids=len)
def test_a_lost_answer_does_not_run_the_tool_again(in_its_place):
    plugin, runs = Plugin("counted"), []

    @plugin.tool
    def note_run(rows: pd.DataFrame, file: File) -> pd.DataFrame:
        runs.append(file.read_sync())
        return rows

    rows = pd.DataFrame({"n": range(300_000)})
    with plugin.start_server(port=0) as server, contextlib.closing(LosingRelay(server.url, in_its_place)) as relay:
        client = Client(relay.url)
        assert client.call("note_run", rows=rows, file=File.from_bytes(b"called", "a.txt")).equals(rows)
        job = client.submit("note_run", rows=rows, file=File.from_bytes(b"job", "a.txt"))
        assert client.job(job.id).result().equals(rows)
    assert runs == [b"called", b"job"]
    assert set(relay.lost) == {"POST  files", "POST  tools", "GET  jobs", "GET  files"}


def test_a_call_waits_through_a_restart(servers, gate):
    with ThreadPoolExecutor() as threads:
        with job_plugin.build(shutdown_timeout=0).start_server(port=0) as first:
            client = Client(first.url)
            calling = threads.submit(client.call, "repeatable", label="a")
            gate.next()
        with job_plugin.build().start_server(port=urlsplit(first.url).port):
            gate.next().let_go()
            assert calling.result(PATIENCE_SECONDS) == "a"


def test_the_retries_end(servers, gate):
    server = servers.start()
    impatient = Client(server.url, timeout=2).submit("repeatable")
    patient = Client(server.url).job(impatient.id)
    server.stop()
    assert code_of(impatient.result) == code_of(lambda: patient.result(timeout=0.1)) == "transient:connection_failed"


@needs_posix("a terminal")
def test_a_terminal_shows_progress_and_an_interrupt_cancels_the_call(servers, gate):
    script = f"from atomemo.client import Client; Client({servers.start().url!r}).call('one_at_a_time')"
    screen, terminal = os.openpty()
    with subprocess.Popen([sys.executable, "-c", script], stderr=terminal) as process:
        try:
            visit, shown = gate.next(), b""
            while b"half" not in shown:
                assert select.select([screen], [], [], PATIENCE_SECONDS)[0]
                shown += os.read(screen, 1000)
            assert b"one_at_a_time: running, 1 of 2" in shown
            process.send_signal(signal.SIGINT)
            visit.wait_until_stopped()
        finally:
            process.kill()
            os.close(screen)
            os.close(terminal)


def test_a_notebook_shows_progress_as_text_and_then_clears_it():
    source = """
import threading
from atomemo import Context, Plugin
from atomemo.client import Client

plugin, is_shown = Plugin("shown"), threading.Event()
get_ipython().display_pub.register_hook(lambda message: is_shown.set() or message)

@plugin.tool
def train_model(ctx: Context) -> int:
    ctx.progress(1, 4, "<b>fitting</b>")
    return 7 if is_shown.wait(60) else 0

with plugin.start_server(port=0) as server:
    assert Client(server.url).call("train_model") == 7
"""
    shown = []

    class Watcher(NotebookClient):
        def process_message(self, message, *more):
            if message["msg_type"].endswith("display_data"):
                shown.append(message["content"]["data"]["text/html"])
            return super().process_message(message, *more)

    Watcher(nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell(source)]), timeout=100).execute()
    assert '<progress value="1.000000" max="4.000000">' in shown[0] and "&lt;b&gt;fitting" in shown[0]
    assert shown[-1] == ""
