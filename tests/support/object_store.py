"""SeaweedFS, a real S3-compatible server, which checks every signature."""

import contextlib
import shutil
import socket
import subprocess
import threading
from pathlib import Path

import pytest

from . import ROOT
from .changes import PATIENCE_SECONDS

PORT_OPTIONS = [f"-{part}.port{kind}" for part in ("master", "volume", "filer", "s3") for kind in ("", ".grpc")]
OPTIONS = ["-ip=127.0.0.1", "-s3", "-s3.port.iceberg=0", "-master.telemetry=false", "-volume.minFreeSpace=0"]


def find_program():
    program = shutil.which("weed") or shutil.which(ROOT / ".tools/seaweedfs/bin/weed")
    return program or pytest.skip("needs SeaweedFS's `weed`, which `make test` installs where there is micromamba")


def free_ports(count):
    with contextlib.ExitStack() as held:
        sockets = [held.enter_context(socket.create_server(("127.0.0.1", 0))) for _ in range(count)]
        return [each.getsockname()[1] for each in sockets]


@contextlib.contextmanager
def object_store(folder):
    """Yields its address. It accepts only the key in the `AWS_` variables."""
    ports = dict(zip(PORT_OPTIONS, free_ports(len(PORT_OPTIONS)), strict=True))
    command = [find_program(), "server", f"-dir={folder}", *OPTIONS]
    command += [f"{option}={port}" for option, port in ports.items()]
    ready = threading.Event()

    def read(log):
        for line in log:
            print(line, end="")
            if "Start Seaweed S3 API Server" in line:
                ready.set()

    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
        reader = threading.Thread(target=read, args=[process.stderr])
        reader.start()
        try:
            assert ready.wait(PATIENCE_SECONDS), "SeaweedFS did not start"
            yield f"http://127.0.0.1:{ports['-s3.port']}"
        finally:
            process.kill()
            reader.join()
            for port in ports.values():  # No option moves its Unix sockets.
                for left in Path("/tmp").glob(f"seaweedfs-*-{port}.sock"):
                    left.unlink()
