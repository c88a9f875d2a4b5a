"""What the job soak talks to and breaks: replicas, a database and a receiver of callbacks."""

import asyncio
import base64
import contextlib
import json
import os
import signal
import sqlite3
import subprocess
import sys
from pathlib import Path

from standardwebhooks import Webhook

from .job_servers import SECRET_KEY
from .processes import Process

LEASE_SECONDS = 1
WEBHOOK_SECRET = "whsec_" + base64.b64encode(b"s" * 32).decode()
PLUGIN = Path(__file__).with_name("job_soak_plugin.py")
LOST_CONNECTION = (OSError, asyncio.IncompleteReadError)


async def read_message(reader):
    """Returns the first line, the headers and the body of an HTTP message."""
    first_line, *lines = (await reader.readuntil(b"\r\n\r\n")).decode().strip().split("\r\n")
    headers = {name.lower(): value for name, _, value in (line.partition(": ") for line in lines)}
    return first_line, headers, await reader.readexactly(int(headers["content-length"]))


class Replica:
    def __init__(self, database):
        self._settings = {
            "ATOMEMO_JOB_LEASE": str(LEASE_SECONDS),
            "ATOMEMO_SECRET_KEY": SECRET_KEY,
            "ATOMEMO_STATE_DIR": "state",
            "ATOMEMO_WEBHOOK_SECRET": WEBHOOK_SECRET,
            "ATOMEMO_CALLBACK_HOSTS": "127.0.0.1",
            "ATOMEMO_DATABASE_URL": database.url,
        }
        self._running = None
        self.port = None
        self.bad_exits = []

    async def start(self):
        process = await asyncio.create_subprocess_exec(
            *(sys.executable, "-u", "-m", "atomemo", "serve", PLUGIN.name, "--port", "0"),
            env=os.environ | self._settings,
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
        )
        self._running = Process(process)
        self.port = int(await self._running.says(r"is serving on http://[\w.]+:(\d+)"))

    async def end(self, number):
        self.port = None
        if self._running is None:
            return
        with contextlib.suppress(ProcessLookupError):
            self._running.signal(number)
        status = await self._running.status()
        if status != (0 if number == signal.SIGTERM else -number):
            self.bad_exits.append((status, self._running.output[-2000:]))
        self._running = None

    async def restart(self, number):
        await self.end(number)
        await self.start()

    async def pause(self, seconds):
        self._running.signal(signal.SIGSTOP)
        await asyncio.sleep(seconds)
        self._running.signal(signal.SIGCONT)


class Connection:
    """A client that takes little of the machine. It turns to the other replica when one fails it."""

    def __init__(self, replicas, first):
        self._replicas = replicas
        self._turn = first
        self._reader = self._writer = None

    async def request(self, target, headers="", body=b""):
        """Returns the status and the JSON, or nothing if the request is to be made again."""
        head = f"{target} HTTP/1.1\r\nHost: 127.0.0.1\r\nContent-Type: application/json\r\n{headers}"
        port = self._replicas[self._turn % len(self._replicas)].port
        with contextlib.suppress(*LOST_CONNECTION):
            if self._writer is None and port is not None:
                self._reader, self._writer = await asyncio.open_connection("127.0.0.1", port)
            if self._writer is not None:
                self._writer.write(f"{head}Content-Length: {len(body)}\r\n\r\n".encode() + body)
                first_line, _, content = await read_message(self._reader)
                status = int(first_line.split()[1])
                if status not in (429, 503):
                    return status, json.loads(content)
        self.turn_to_the_next()
        await asyncio.sleep(0.05)
        return None

    def turn_to_the_next(self):
        self.close()
        self._turn += 1

    def close(self):
        if self._writer is not None:
            self._writer.close()
        self._writer = None


class Receiver:
    """It keeps the callbacks that the `standardwebhooks` package has verified."""

    def __init__(self):
        self.received = {}
        self.repeats = self.refusals = 0
        self._is_refusing = False
        self._webhook = Webhook(WEBHOOK_SECRET)

    async def __aenter__(self):
        self._server = await asyncio.start_server(self._receive, "127.0.0.1", 0)
        self.url = f"http://127.0.0.1:{self._server.sockets[0].getsockname()[1]}/"
        return self

    async def __aexit__(self, *_):
        self._server.close()

    async def refuse(self, seconds):
        self._is_refusing = True
        await asyncio.sleep(seconds)
        self._is_refusing = False

    async def _receive(self, reader, writer):
        with contextlib.closing(writer), contextlib.suppress(*LOST_CONNECTION):
            _, headers, body = await read_message(reader)
            if self._is_refusing:
                self.refusals += 1
                if self.refusals % 2:  # The others get no answer at all.
                    writer.write(b"HTTP/1.1 503 Busy\r\nConnection: close\r\nContent-Length: 0\r\n\r\n")
                return
            self.repeats += headers["webhook-id"] in self.received
            self.received[headers["webhook-id"]] = self._webhook.verify(body, headers)
            writer.write(b"HTTP/1.1 204 Received\r\nConnection: close\r\n\r\n")


class SqliteFile:
    url = ""
    fault = "locked database"

    def _connect(self):
        options = {"isolation_level": None, "timeout": 30, "check_same_thread": False}
        return contextlib.closing(sqlite3.connect("state/jobs.sqlite", **options))

    def count(self, sql):
        with self._connect() as connection:
            return connection.execute(sql).fetchone()[0]

    async def interrupt(self, seconds):
        with self._connect() as connection:
            await asyncio.to_thread(connection.execute, "BEGIN IMMEDIATE")
            await asyncio.sleep(seconds)


class PostgresSchema:
    fault = "restarted database"

    def __init__(self, postgres):
        self._postgres = postgres
        self._schema = postgres.new_schema()
        self.url = postgres.url(self._schema)

    def count(self, sql):
        return int(self._postgres.run(sql, self._schema))

    async def interrupt(self, seconds):
        await asyncio.to_thread(self._postgres.stop)
        try:
            await asyncio.sleep(seconds)
        finally:
            await asyncio.to_thread(self._postgres.start)
