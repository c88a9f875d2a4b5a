"""What atomemo takes and the vendor's validators refuse earns a warning."""

from typing import Annotated

import pytest
from pydantic import Field, SecretStr
from support.calls import form_of, plugin_with

from atomemo import MappedField, Mapper, Plugin
from atomemo.testing import LocalHub

REFUSED = "The vendor's validators refuse"
FILIPINO = {"en_US": "Mail", "fil_PH": "Koreo"}


def only_warning(caplog):
    (message,) = caplog.messages
    assert REFUSED in message
    return message


@pytest.mark.parametrize(
    ("keys", "path"),
    [
        ({"display_name": FILIPINO, "description": FILIPINO}, "display_name.fil_PH"),
        ({"icon": ""}, "icon"),
        ({"email": "Ada <a@example.com>"}, "email"),
        ({"email": "a..b@example.com"}, "email"),
        ({"repo": "http://localhost/repo"}, "repo"),
    ],
)
def test_a_plugins_metadata(keys, path, caplog):
    Plugin("test-plugin", **keys)
    assert only_warning(caplog).startswith(f"test-plugin: {path}: ")


@pytest.mark.parametrize(
    ("keys", "path"),
    [
        ({"name": "a..b"}, "name"),
        ({"name": "a.-b"}, "name"),
        ({"default_endpoint": "http://localhost:11434/v1"}, "default_endpoint"),
        ({"default_endpoint": "http://127.0.0.1/v1"}, "default_endpoint"),
        ({"default_endpoint": "example.com"}, "default_endpoint"),
    ],
)
def test_a_model(keys, path, caplog):
    Plugin("test-plugin").add_model(**{"name": "my-model"} | keys)
    assert f": {path}: " in only_warning(caplog)


FREE_OBJECT = {"name": "row", "type": "object", "properties": []}


@pytest.mark.parametrize(
    ("keys", "path"),
    [
        ({"type": "string", "min_length": 3, "max_length": 2}, "min_length"),
        ({"type": "string", "enum": ["", "asc"]}, "enum"),
        ({"type": "integer", "minimum": 1, "default": 0}, "default"),
        ({"type": "string", "ui": {"component": "input", "hint": FILIPINO}}, "ui.hint.fil_PH"),
        ({"type": "array", "items": FREE_OBJECT | {"decoder": "json"}}, "items.decoder"),
        ({"type": "resource_locator", "modes": []}, "modes"),
        ({"type": "resource_locator", "modes": [{"type": "url"}]}, "modes[0]"),
        ({"type": "resource_mapper", "mapping_method": "fields", "default": {}}, "default"),
    ],
)
def test_a_declared_property(keys, path, caplog):
    Plugin("test-plugin").add_tool(name="the_tool", parameters=[{"name": "value"} | keys])
    assert only_warning(caplog).startswith(f"the_tool: parameters[value].{path}: ")


def test_bounds_that_no_value_fits(caplog):
    def tool(count: Annotated[int, Field(ge=5, le=1)]): ...

    form_of(tool)
    assert "parameters[count].minimum: " in only_warning(caplog)


def test_what_the_validators_take_earns_no_warning(caplog):
    plugin = Plugin("test-plugin", email="o'hara+x@mail.example.com", repo="https://example.com/a")
    plugin.add_model(name="org/model-1.5" + "b" * 60, default_endpoint="https://llm.example.com:8443/v1")
    default = {"en_US": "a", "fil_PH": "b"}
    plugin.add_tool(name="the_tool", parameters=[FREE_OBJECT | {"default": default, "decoder": "json"}])
    assert caplog.messages == []


async def test_a_mapped_field_has_a_hint_and_an_unknown_type_earns_one_warning(caplog):
    def fields():
        return [MappedField("due", "date"), MappedField("note", hint="Optional")]

    async def tool(row: Annotated[dict, Mapper(fields)]): ...

    async with LocalHub(plugin_with(tool)) as hub:
        await hub.resource_mapping("the_tool", "fields")
        answer = await hub.resource_mapping("the_tool", "fields")
    note = {"id": "note", "type": "string", "ui": {"hint": {"en_US": "Optional"}}}
    assert answer["fields"] == [{"id": "due", "type": "date"}, note]
    assert caplog.text.count(REFUSED) == 1
    assert "'date'" in caplog.text


@pytest.mark.parametrize(("endpoint", "count"), [("http://localhost:11434/v1", 1), ("https://llm.example.com", 0)])
async def test_an_adapters_endpoint(endpoint, count, caplog):
    plugin = Plugin("test-plugin")
    plugin.add_model(name="my-model")

    @plugin.credential
    def provider_key(api_key: SecretStr):
        return {"adapter": "openai", "api_key": api_key, "endpoint": endpoint}

    async with LocalHub(plugin) as hub:
        assert (await hub.authenticate("provider_key", {"api_key": "k"}))["endpoint"] == endpoint
    assert caplog.text.count(REFUSED) == count
