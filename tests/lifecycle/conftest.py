import pytest

from atomemo.host import PluginHost


@pytest.fixture
async def host():
    async with PluginHost(providers=[{"name": "openai"}]) as host:
        yield host


@pytest.fixture
def phases(host):
    seen = []
    host.events.on("module:status", lambda event: seen.append(event.payload["phase"]))
    return seen
