import contextlib

import httpx
import pytest


@pytest.fixture
def serve():
    """Starts a server, and returns a client of it."""
    with contextlib.ExitStack() as opened:

        def start(plugin):
            server = opened.enter_context(plugin.start_server(port=0))
            client = opened.enter_context(httpx.Client(base_url=server.url, trust_env=False, timeout=60))
            client.call = lambda tool, /, **parameters: client.post(f"/tools/{tool}", json=parameters)
            return client

        yield start
