"""Servers of `job_plugin` that share one database, and the gate at which their tools wait."""

import contextlib
import json
import os
import re
import signal
import socket
import subprocess
import sys
import threading
import time
from pathlib import Path

import httpx

from . import job_plugin
from .changes import PATIENCE_SECONDS
from .platforms import skip_without_posix
from .processes import write

ASYNC = {"Prefer": "respond-async"}
SECRET_KEY = "a-secret-key-of-at-least-32-characters"


class Visit:
    """One run of a tool, which waits to be let go."""

    def __init__(self, connection):
        connection.settimeout(PATIENCE_SECONDS)
        self._connection = connection
        with connection.makefile() as lines:
            self.label, self.pid = json.loads(lines.readline())

    def let_go(self):
        self._connection.close()

    def wait_until_stopped(self):
        assert self._connection.recv(1) == b""


class Gate:
    def __init__(self, opened):
        self._opened = opened
        self._listener = opened.enter_context(socket.create_server(("127.0.0.1", 0)))
        self.port = self._listener.getsockname()[1]

    def next(self, patience=PATIENCE_SECONDS):
        self._listener.settimeout(patience)
        visit = Visit(self._listener.accept()[0])
        self._opened.callback(visit.let_go)
        return visit

    def is_empty(self):
        """Whether no run has begun that `next` has not returned."""
        with contextlib.suppress(BlockingIOError):
            return not self.next(patience=0)
        return True


class Caller(httpx.Client):
    def __init__(self, url, headers=None):
        super().__init__(base_url=url, headers=headers, trust_env=False, verify=False, timeout=2 * PATIENCE_SECONDS)
        self.url = url

    def call(self, tool, headers=None, query="", /, **parameters):
        return self.post(f"/tools/{tool}{query}", json=parameters, headers=headers)

    def submit(self, tool, headers=None, /, **parameters):
        """Returns the job's id."""
        response = self.call(tool, ASYNC | (headers or {}), **parameters)
        assert response.status_code == 202, response.text
        return response.json()["job"]["id"]

    def look(self, job, wait=0):
        response = self.get(f"/jobs/{job}", params={"wait": wait})
        assert response.status_code == 200, response.text
        return response.json()

    def status(self, job):
        return self.look(job)["job"]["status"]

    def ending(self, job):
        """Returns the status, with the result or the error's code."""
        answer = self.look(job, wait=PATIENCE_SECONDS)
        return answer["job"]["status"], answer["error"]["code"] if "error" in answer else answer.get("data")


class Replica(Caller):
    """A server in a process of its own."""

    def __init__(self, process):
        self.process = process
        self.output = ""
        self._has_more = threading.Condition()
        threading.Thread(target=self._read, daemon=True).start()
        super().__init__(self.says(r"is serving on (\S+)")[1])

    def _read(self):
        with self.process.stdout as lines:
            for line in lines:
                print(line, end="")
                with self._has_more:
                    self.output += line
                    self._has_more.notify_all()

    def says(self, pattern):
        with self._has_more:
            found = self._has_more.wait_for(lambda: re.search(pattern, self.output), PATIENCE_SECONDS)
        assert found, f"{pattern!r} is not in:\n{self.output}"
        return found

    def end(self, number=None):
        self.process.send_signal(number or signal.SIGKILL)
        return self.process.wait(PATIENCE_SECONDS)


class Servers:
    def __init__(self, opened):
        self._opened = opened
        self.gate = Gate(opened)

    def start(self, **options):
        """Starts a server in this process, and returns a caller of it."""
        plugin = job_plugin.build(**{"shutdown_timeout": 0, **options})
        server = self._opened.enter_context(plugin.start_server(port=0))
        caller = self.caller(server.url)
        caller.stop = server.stop
        return caller

    def caller(self, url, headers=None):
        return self._opened.enter_context(Caller(url, headers))

    def spawn(self, **options):
        skip_without_posix("signals")
        source = Path(job_plugin.__file__).read_text("utf-8")
        write("main.py", f"{source}\n\nplugin = build(**{options!r})\n")
        command = [sys.executable, "-u", "-m", "atomemo", "serve", "main.py", "--port", "0"]
        pipes = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
        process = subprocess.Popen(command, env=os.environ, text=True, **pipes)
        self._opened.callback(process.wait)
        self._opened.callback(process.kill)
        return self._opened.enter_context(Replica(process))


def eventually(look):
    """Returns what `look` gives once that is true, for a change in the database that nothing announces."""
    ends_at = time.monotonic() + PATIENCE_SECONDS
    while not (seen := look()):
        assert time.monotonic() < ends_at, "It has not come true."
        time.sleep(0.02)
    return seen
