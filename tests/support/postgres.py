"""A real PostgreSQL on loopback, which offers TLS and asks for a password."""

import base64
import contextlib
import hashlib
import hmac
import itertools
import os
import shutil
import signal
import subprocess
import tempfile
import threading
from pathlib import Path

import pytest
import trustme

from . import ROOT
from .changes import PATIENCE_SECONDS
from .object_store import free_ports
from .platforms import skip_without_posix

PASSWORD = "a-database-password"
NOBODY = 65534


def find_installation():
    """Returns the folder that has `bin/postgres`."""
    of_debian = Path("/usr/lib/postgresql").glob("*/bin/postgres")
    program = next(
        filter(None, map(shutil.which, [ROOT / ".tools/postgresql/bin/postgres", *of_debian, "postgres"])), None
    )
    if program is None:
        pytest.skip("needs PostgreSQL, which `make test` installs where there is micromamba")
    return Path(program).resolve().parents[1]


def is_open_to_all(folder):
    return all(each.stat().st_mode & 0o001 for each in [folder, *folder.parents])


def quick_verifier(password):
    """Returns what SCRAM stores of a password, with one round where 4,096 would take most of a short test's time."""
    salt = b"no secret"
    salted = hashlib.pbkdf2_hmac("sha256", password.encode(), salt, 1)
    stored_key = hashlib.sha256(hmac.digest(salted, b"Client Key", "sha256")).digest()
    server_key = hmac.digest(salted, b"Server Key", "sha256")
    return "SCRAM-SHA-256$1:{}${}:{}".format(
        *(base64.b64encode(each).decode() for each in (salt, stored_key, server_key))
    )


class Postgres:
    """Its certificate is for `localhost` alone, and is signed by the one in the file `authority`."""

    def __init__(self, *, is_durable=False):
        """Only a benchmark needs it to flush its files."""
        skip_without_posix("users and signals")
        self._is_durable = is_durable
        self._installation = find_installation()
        self._folder = Path(tempfile.mkdtemp(prefix="atomemo-postgres-"))
        self._data = self._folder / "data"
        self._numbers = itertools.count()
        self._process = None
        self._user, self._launcher = {}, []
        # It refuses to run as root. In a closed folder, such as root's home, it must keep root's files and lose its id.
        if os.geteuid() == 0 and is_open_to_all(self._installation):
            self._user = {"user": NOBODY, "group": NOBODY, "extra_groups": []}
        elif os.geteuid() == 0:
            self._launcher = ["unshare", f"--map-user={NOBODY}", f"--map-group={NOBODY}"]
        self.authority = self._folder / "authority.pem"
        (self.port,) = free_ports(1)

    def __enter__(self):
        try:
            self._prepare()
            self.start()
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_):
        self.stop()
        shutil.rmtree(self._folder)

    def _prepare(self):
        authority = trustme.CA()
        authority.cert_pem.write_to_path(self.authority)
        authority.issue_cert("localhost").private_key_and_cert_chain_pem.write_to_path(self._folder / "server.pem")
        (self._folder / "server.pem").chmod(0o600)
        (self._folder / "password").write_text(quick_verifier(PASSWORD))
        if self._user:
            for path in [self._folder, *self._folder.iterdir()]:
                os.chown(path, NOBODY, NOBODY)
        options = ["--username=jobs", "--pwfile=password", "--auth=scram-sha-256", "--no-sync", "--no-locale", "-EUTF8"]
        command = [*self._launcher, self._installation / "bin/initdb", self._data, *options]
        done = subprocess.run(command, cwd=self._folder, capture_output=True, text=True, check=False, **self._user)
        assert done.returncode == 0, done.stderr

    def start(self):
        settings = {
            "listen_addresses": "127.0.0.1",
            "port": self.port,
            "unix_socket_directories": "",
            "fsync": "on" if self._is_durable else "off",
            "ssl": "on",
            "ssl_cert_file": self._folder / "server.pem",
            "ssl_key_file": self._folder / "server.pem",
        }
        command = [*self._launcher, self._installation / "bin/postgres", "-D", self._data]
        command += [f"--{name}={value}" for name, value in settings.items()]
        process = subprocess.Popen(command, cwd=self._folder, stderr=subprocess.PIPE, text=True, **self._user)
        self._process = process
        ready = threading.Event()
        log = []

        def read():
            with process.stderr:
                for line in process.stderr:
                    log.append(line)
                    if "ready to accept connections" in line:
                        ready.set()

        threading.Thread(target=read, daemon=True).start()
        assert ready.wait(PATIENCE_SECONDS), "".join(log)

    def stop(self):
        """Drops every connection and shuts down."""
        if self._process is not None:
            self._process.send_signal(signal.SIGINT)
            self._process.wait(PATIENCE_SECONDS)
            self._process = None

    @contextlib.contextmanager
    def stopped(self):
        self.stop()
        try:
            yield
        finally:
            self.start()

    def url(self, schema="public", host="127.0.0.1"):
        return f"postgresql://jobs:{PASSWORD}@{host}:{self.port}/postgres?options=-csearch_path%3D{schema}"

    def new_schema(self):
        """Returns the name of an empty schema, which is far quicker to make than a database."""
        name = f"test_{next(self._numbers)}"
        self.run(f"CREATE SCHEMA {name}")
        return name

    def run(self, sql, schema="public"):
        """Returns the rows, as `psql` prints them."""
        command = [self._installation / "bin/psql", self.url(schema), "-XAtq", "-vON_ERROR_STOP=1"]
        done = subprocess.run(command, input=sql, capture_output=True, text=True, check=False)
        assert done.returncode == 0, done.stderr
        return done.stdout.strip()

    def dump(self):
        """Returns SQL that makes the tables again, in any schema and on any version of PostgreSQL."""
        command = [self._installation / "bin/pg_dump", self.url(), "--inserts", "--no-owner"]
        dumped = subprocess.run(command, capture_output=True, text=True, check=True).stdout
        lines = dumped.replace(" public.", " ").splitlines(keepends=True)
        return "".join(line for line in lines if not line.startswith(("--", "\\", "SET ", "SELECT ", "\n")))
