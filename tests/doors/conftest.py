import asyncio
import contextlib
import threading
from types import SimpleNamespace

import boto3
import httpx
import pytest
from support.object_store import object_store
from support.served import build


@pytest.fixture
def serve():
    """Starts a server, and returns a client of it."""
    with contextlib.ExitStack() as opened:

        def start(plugin=None, **options):
            server = opened.enter_context((plugin or build()).start_server(port=0, **options))
            client = opened.enter_context(httpx.Client(base_url=server.url, trust_env=False, timeout=30))
            client.url = server.url
            client.call = lambda tool, /, **parameters: client.post(f"/tools/{tool}", json=parameters)
            return client

        yield start


@pytest.fixture
def gate():
    """A tool that runs until it is let go, or cancelled."""
    state = SimpleNamespace(runs=0, started=threading.Event(), cancelled=threading.Event(), let_go=threading.Event())

    async def wait_here(label: str = "") -> int:
        state.runs += 1
        state.started.set()
        try:
            await asyncio.to_thread(state.let_go.wait, 30)
        except asyncio.CancelledError:
            state.cancelled.set()
            raise
        return state.runs

    state.tool = wait_here
    yield state
    state.let_go.set()


@pytest.fixture
def bucket(monkeypatch, tmp_path_factory):
    monkeypatch.setenv("AWS_DEFAULT_REGION", "us-east-1")
    monkeypatch.setenv("AWS_ACCESS_KEY_ID", "test-key")
    monkeypatch.setenv("AWS_SECRET_ACCESS_KEY", "test-secret")
    with object_store(tmp_path_factory.mktemp("objects")) as address:
        monkeypatch.setenv("AWS_ENDPOINT_URL", address)
        yield boto3.resource("s3").create_bucket(Bucket="results")
