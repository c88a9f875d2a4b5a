import asyncio
import contextlib
import threading
from types import SimpleNamespace

import httpx
import pytest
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
