"""Keeps every test, those of the examples too, away from the developer's own Hub, account and folder."""

import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "seeded", derandomize=True, database=None, deadline=None, max_examples=60, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")

SETTINGS = ("HUB_WS_URL", "HUB_MODE", "HUB_DEBUG_API_KEY", "DEBUG", "NODE_ENV", "ATOMEMO_HEALTH_ADDRESS", "NO_COLOR")


@pytest.fixture(autouse=True)
def isolated(tmp_path, monkeypatch):
    for name in SETTINGS:
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setenv("CHOICEFORM_CONFIG_DIR", str(tmp_path / "account"))
    monkeypatch.setenv("MPLBACKEND", "agg")
    monkeypatch.chdir(tmp_path)
