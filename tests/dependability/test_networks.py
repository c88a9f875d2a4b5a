import base64
import socket
import ssl
import subprocess

import pytest
import trustme
from support.hub import PhoenixHub
from support.processes import write_plugin
from support.proxies import ConnectProxy
from support.web import WebServer

from atomemo import Transporter, TransporterOptions, TransportError
from atomemo._transport.settings import Settings

COPY_FILE = """
    @plugin.tool
    async def copy_file(file: File):
        return File.from_bytes(await file.read())
"""


@pytest.fixture
def tls(monkeypatch):
    for name in ("HTTPS_PROXY", "ALL_PROXY", "NO_PROXY"):
        monkeypatch.delenv(name, raising=False)
        monkeypatch.delenv(name.lower(), raising=False)
    authority, context = trustme.CA(), ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    authority.issue_cert("127.0.0.1").configure_cert(context)
    authority.cert_pem.write_to_path("authority.pem")
    return context


@pytest.mark.parametrize("no_proxy", ["", "127.0.0.1"])
async def test_a_proxy_and_a_private_authority_are_honoured(processes, tls, no_proxy):
    async with PhoenixHub(tls=tls) as hub, ConnectProxy() as proxy:
        with WebServer(tls) as store:
            store.on("/file", (200, "content"))
            hub.hub_calls["get_upload_url"] = lambda data: {"presigned_url": f"{store.url}/file", "res_key": "new"}
            network = {"HTTPS_PROXY": f"http://127.0.0.1:{proxy.port}", "NO_PROXY": no_proxy}
            await processes.plugin(hub, COPY_FILE, SSL_CERT_FILE="authority.pem", **network)
            await hub.data("copy_file", {"file": {"__type__": "file_ref", "remote_url": f"{store.url}/file"}})
    assert store.requests[-1].body == b"content"
    assert set(proxy.targets) == (set() if no_proxy else {f"127.0.0.1:{hub.port}", f"127.0.0.1:{store.server_port}"})


async def test_an_unknown_authority_is_not_trusted(processes, tls):
    async with PhoenixHub(tls=tls) as hub:
        process = await processes.python(write_plugin(""), HUB_WS_URL=hub.url)
        await process.says("certificate")
    assert hub.paths == []


async def test_a_connect_timeout_is_reported():
    with socket.create_server(("127.0.0.1", 0)) as silent:
        url = f"ws://127.0.0.1:{silent.getsockname()[1]}"
        with pytest.raises(TransportError, match="timed out after 0.05 s"):
            await Transporter(TransporterOptions(url=url, connect_timeout_ms=50, join_timeout_ms=1000)).connect("a:b")


@pytest.mark.parametrize(
    ("url", "warns"), [("ws://hub.invalid", True), ("wss://hub.invalid", False), ("ws://[::1]", False)]
)
def test_a_key_in_the_clear_gets_a_warning(caplog, url, warns):
    Settings(url, api_key="the-key").socket_url()
    assert ("unencrypted" in caplog.text) == warns


@pytest.mark.parametrize(("name", "is_trusted"), [("IP:127.0.0.1", True), ("DNS:other.invalid", False)])
async def test_a_self_signed_certificate_is_trusted_for_its_own_name(processes, tls, name, is_trusted):
    command = "openssl req -x509 -newkey rsa:2048 -nodes -keyout key.pem -out self.pem -subj /CN=hub -addext"
    subprocess.run([*command.split(), f"subjectAltName={name}"], check=True, capture_output=True)
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain("self.pem", "key.pem")
    async with PhoenixHub(tls=context) as hub:
        process = await processes.python(write_plugin(""), HUB_WS_URL=hub.url, SSL_CERT_FILE="self.pem")
        await process.says("is serving" if is_trusted else "not valid for name")


@pytest.mark.parametrize(
    ("no_proxy", "is_proxied"),
    [("*", False), ("127.0.0.1:{port}", False), ("127.0.0.0/8", False), ("127.0.0.1:1", True)],
)
async def test_no_proxy_and_a_password_with_an_at_sign(processes, tls, no_proxy, is_proxied):
    async with PhoenixHub(tls=tls) as hub, ConnectProxy() as proxy:
        network = {
            "https_proxy": f"http://me:p@s%20s@127.0.0.1:{proxy.port}",
            "NO_PROXY": no_proxy.format(port=hub.port),
        }
        await processes.plugin(hub, "", SSL_CERT_FILE="authority.pem", **network)
    authorization = f"Proxy-Authorization: Basic {base64.b64encode(b'me:p@s s').decode()}"
    assert [authorization in head for head in proxy.heads] == ([True] if is_proxied else [])
