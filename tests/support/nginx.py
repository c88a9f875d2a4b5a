"""A real nginx, with the manual's own block."""

import contextlib
import os
import re
import shutil
import ssl
import subprocess
from pathlib import Path
from types import SimpleNamespace

import pytest
import trustme

from . import ROOT
from .object_store import free_ports

TEMPORARY_FOLDERS = ("client_body", "proxy", "fastcgi", "uwsgi", "scgi")


def find_program():
    program = shutil.which("nginx") or shutil.which(ROOT / ".tools/nginx/bin/nginx")
    return program or pytest.skip("needs nginx, which `make test` installs where there is micromamba")


def manual_block():
    return re.search(r"```nginx\n(.*?)```", (ROOT / "docs/security.md").read_text("utf-8"), re.DOTALL)[1]


@contextlib.contextmanager
def nginx(upstream_ports, port=None):
    """Yields its URL, a TLS context that trusts it, and the path of its access log."""
    folder = Path("nginx").resolve()
    folder.mkdir()
    port = port or free_ports(1)[0]
    authority = trustme.CA()
    authority.issue_cert("127.0.0.1").private_key_and_cert_chain_pem.write_to_path(folder / "tls.pem")
    block = manual_block()
    replacements = {
        "server 127.0.0.1:8000 max_fails=0;": " ".join(
            f"server 127.0.0.1:{each} max_fails=0;" for each in upstream_ports
        ),
        "listen 443": f"listen 127.0.0.1:{port}",
        "/etc/ssl/tools.example.com.pem": f"{folder}/tls.pem",
        "/etc/ssl/private/tools.example.com.key": f"{folder}/tls.pem",
        "/var/log/nginx/atomemo.log": f"{folder}/access.log",
    }
    for old, new in replacements.items():
        assert old in block
        block = block.replace(old, new)
    temporary = "".join(f"{name}_temp_path {folder}/{name};" for name in TEMPORARY_FOLDERS)
    (folder / "nginx.conf").write_text(
        f"{'user root root;' if os.geteuid() == 0 else ''}"  # Its default group is not on every system.
        f"daemon off; master_process off; pid {folder}/pid; error_log stderr notice; events {{}}\n"
        f"http {{ access_log off; error_log {folder}/error.log; {temporary}\n{block}}}"
    )
    trust = ssl.create_default_context()
    authority.configure_trust(trust)
    command = [find_program(), "-e", "stderr", "-c", folder / "nginx.conf"]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
        try:
            said = process.stderr.readline()  # Its first notice comes once the port is bound.
            assert "[notice]" in said, said
            yield SimpleNamespace(url=f"https://127.0.0.1:{port}", trust=trust, access_log=folder / "access.log")
        finally:
            process.kill()
