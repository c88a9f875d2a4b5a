import pytest
from support.hub import PhoenixHub
from support.processes import Processes
from support.web import WebServer

from atomemo import Plugin


@pytest.fixture
def plugin():
    return Plugin("test-plugin", version="1.0.0")


@pytest.fixture
async def phoenix():
    async with PhoenixHub() as hub:
        yield hub


@pytest.fixture
async def processes():
    async with Processes() as started:
        yield started


@pytest.fixture
def web():
    with WebServer() as server:
        yield server
