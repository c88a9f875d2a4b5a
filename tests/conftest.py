import pytest
from hypothesis import HealthCheck, settings
from support.hub import PhoenixHub
from support.platforms import skip_without_posix
from support.processes import Processes
from support.web import WebServer

from atomemo import Plugin

settings.register_profile(
    "seeded", derandomize=True, database=None, deadline=None, max_examples=60, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")

SETTINGS = (
    "HUB_WS_URL",
    "HUB_MODE",
    "HUB_DEBUG_API_KEY",
    "DEBUG",
    "NODE_ENV",
    "ATOMEMO_HEALTH_ADDRESS",
    "NO_COLOR",
    "ATOMEMO_ALLOW_HOSTS",
    "ATOMEMO_API_TOKEN",
    "ATOMEMO_DATABASE_URL",
    "ATOMEMO_FILE_STORE",
    "ATOMEMO_SECRET_KEY",
    "ATOMEMO_STATE_DIR",
)


@pytest.fixture(autouse=True)
def isolated(tmp_path, monkeypatch):
    """Keeps every test away from the developer's own Hub, account and folder."""
    for name in SETTINGS:
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setenv("CHOICEFORM_CONFIG_DIR", str(tmp_path / "account"))
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path / ".state"))
    monkeypatch.setenv("MPLBACKEND", "agg")
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def plugin():
    return Plugin("test-plugin", version="1.0.0")


@pytest.fixture
async def phoenix():
    async with PhoenixHub() as hub:
        yield hub


@pytest.fixture
async def processes():
    skip_without_posix("process groups and signals")
    async with Processes() as started:
        yield started


@pytest.fixture
def web():
    with WebServer() as server:
        yield server
