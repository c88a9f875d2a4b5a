import pytest
from pydantic import BaseModel
from support.manifests import manifest
from support.processes import write_plugin

from atomemo import ConfigError, Plugin
from atomemo.host import Configuration


class Settings(BaseModel):
    api_key: str
    limits: dict[str, int] = {}


def revision(number, **values):
    return Configuration(config_id="test", revision=number, schema_version=1, **values)


async def test_a_plugin_waits_for_its_configuration(host):
    write_plugin("")
    session = await host.load(manifest())
    await host.init(session.id, require_configuration=True)
    assert session.phase == "configuration-needed"
    await host.apply_configuration(session.id, revision(1, full={"apiKey": "test-key"}))
    assert session.phase == "configured"
    await host.activate(session.id)
    assert session.phase == "ready"


async def test_it_is_delivered_before_setup_and_again_while_ready(host):
    plugin, seen = Plugin("test-plugin", config=Settings), []
    plugin.on("module:configure")(lambda event: seen.append(event.payload["config"].limits))
    plugin.on_setup(lambda module: seen.append(module.config.api_key))
    session = await host.start(plugin, configuration=revision(1, full={"api_key": "k", "limits": {"a": 1, "b": 2}}))
    await host.apply_configuration(session.id, revision(2, patch={"limits": {"a": None, "c": 3}}))
    await host.reload(session.id)
    assert seen == [{"a": 1, "b": 2}, "k", {"b": 2, "c": 3}, {"b": 2, "c": 3}, "k"]


@pytest.mark.parametrize(
    ("change", "message"),
    [(revision(2, full={"api_key": "new"}), "stale"), (revision(3, patch={"api_key": None}), "api_key: is required")],
)
async def test_a_refused_change_leaves_the_old_one(host, change, message):
    session = await host.start(Plugin("test-plugin", config=Settings), configuration=revision(2, full={"api_key": "k"}))
    with pytest.raises(ConfigError, match=message):
        await host.apply_configuration(session.id, change)
    assert (session.phase, session.configuration.revision, session.module.config.api_key) == ("ready", 2, "k")


async def test_serving_without_a_needed_configuration_names_the_remedy():
    with pytest.raises(ConfigError, match="(?s)api_key.*--config"):
        await Plugin("test-plugin", config=Settings).serve()
