import json

import pytest
from support import ROOT
from support.calls import failure
from support.processes import write

from atomemo import DefinitionError, FeatureNotRegistered, Plugin, TransporterOptions
from atomemo.testing import LocalHub


def test_register_resolve_and_serialize():
    plugin = Plugin("test-plugin", icon="🧪", transporter=TransporterOptions(heartbeat_interval_ms=5))
    plugin.registry.register("tool", {"name": "fetch_data", "invoke": print})
    plugin.add_model(name="gpt-4", model_type="llm")
    assert plugin.registry.resolve("tool", "fetch_data")["invoke"] is print
    definition = json.loads(json.dumps(plugin.registry.serialize()))["plugin"]
    assert "transporter" not in json.dumps(definition)
    assert definition["tools"][0].keys() == {"name", "display_name", "description", "icon", "parameters"}
    assert (definition["lang"], definition["tools"][0]["icon"]) == ("python", "🧪")
    assert definition["models"][0]["input_modalities"] == ["text"]


def test_an_unknown_name(plugin):
    with pytest.raises(LookupError, match='^Feature "x" not registered$') as raised:
        plugin.registry.resolve("tool", "x")
    assert raised.type is FeatureNotRegistered


def test_a_name_is_taken_once_unless_the_same_function_is_defined_again(plugin):
    for word in ("First", "Second"):

        @plugin.tool(description=word)
        async def same_tool(): ...

    assert plugin.registry.resolve("tool", "same_tool")["description"] == {"en_US": "Second"}
    with pytest.raises(DefinitionError, match="defined twice"):

        @plugin.tool(name="same_tool")
        async def another(): ...


def union(*constants):
    variants = [
        {"name": f"v{at}", "type": "object", "properties": [{"name": "kind", "type": "string", "constant": constant}]}
        for at, constant in enumerate(constants)
    ]
    return {"type": "discriminated_union", "discriminator": "kind", "any_of": variants}


@pytest.mark.parametrize(
    ("wrong", "path"),
    [
        ({"name": "two__lines", "type": "string"}, "name"),
        ({"type": "text"}, "type"),
        ({"type": "array"}, "items"),
        ({"type": "object"}, "properties"),
        ({"type": "encrypted_string", "default": "x"}, "default"),
        ({"type": "credential_id"}, "credential_name"),
        ({"type": "resource_mapper"}, "mapping_method"),
        ({"type": "string", "ui": {"component": "slider"}}, "ui.component"),
        ({"type": "string", "ui": {"component": "input", "indentation": 3}}, "ui.indentation"),
        ({"type": "string", "display": {"show": {"a": {"$like": 1}}}}, r"\$like"),
        ({"type": "string", "display_name": {"zh_Hans": "名"}}, "en_US"),
        ({"type": "array", "items": union("a", "a")}, "any_of"),
        (union("a", "b"), "items"),
    ],
)
def test_a_wrong_property_names_the_feature_and_the_path(plugin, wrong, path):
    with pytest.raises(DefinitionError, match=f'tool "my_tool".*{path}'):
        plugin.add_tool(name="my_tool", parameters=[{"name": "field", **wrong}])


@pytest.mark.parametrize(
    ("kind", "keys", "path"),
    [
        ("tool", {"parameters": [{"name": "a", "type": "string"}] * 2}, "used twice"),
        ("credential", {"parameters": [{"name": "a", "type": "file_ref"}]}, "type"),
        ("credential", {"parameters": [{"name": "a", "type": "string"}], "oauth2": True}, "client_id"),
        ("model", {"model_type": "embedding"}, "model_type"),
        ("model", {"input_modalities": ["sound"]}, "input_modalities"),
        ("model", {"unsupported_parameters": ["colour"]}, "unsupported_parameters"),
    ],
)
def test_a_wrong_feature_is_not_added(plugin, kind, keys, path):
    with pytest.raises(DefinitionError, match=path):
        plugin.registry.register(kind, {"name": "my_feature", **keys})
    assert plugin.registry.serialize()["plugin"][f"{kind}s"] == []


def test_the_author_comes_from_the_arguments_then_the_definition_then_the_project():
    def identity(**keywords):
        definition = Plugin("test-plugin", **keywords).registry.serialize()["plugin"]
        return definition["author"], definition["email"]

    write("pyproject.toml", '[project]\nauthors = [{name = "Project", email = "project@example.com"}]')
    assert identity() == ("Project", "project@example.com")
    write("definition.json", '{"author": "Stored", "email": "stored@example.com"}')
    assert identity(author="Given") == ("Given", "stored@example.com")


def test_published_definitions_load_and_serialize_unchanged():
    from support.published import plugin_from, published_definitions

    for definition in published_definitions():
        assert plugin_from(definition).registry.serialize()["plugin"] == definition


async def test_a_json_schema_is_lowered_and_enforced(plugin):
    recipient = {
        "type": "object",
        "properties": {"email": {"type": "string", "format": "email"}},
        "required": ["email"],
    }
    filters = {
        "tags": {"type": "array", "items": {"type": "string"}},
        "after": {"type": "string", "format": "date-time"},
    }
    properties = {
        "to": {"type": "array", "items": recipient, "minItems": 1, "maxItems": 50},
        "filters": {"type": "object", "properties": filters},
        "max-results": {"type": "number", "default": 10, "minimum": 1, "maximum": 100},
        "order": {"type": "string", "enum": ["asc", "desc"], "default": "desc"},
    }
    schema = {"type": "object", "properties": properties, "required": ["to"]}
    plugin.add_tool(name="send_mail", parameters=schema, invoke=lambda ctx: ctx.parameters)
    to = [{"email": "a@example.com"}]
    async with LocalHub(plugin) as hub:
        names = [each["name"] for each in hub.definition["tools"][0]["parameters"]]
        assert names == ["to", "filters", "max_results", "order"]
        assert await hub.invoke("send_mail", {"to": to}) == {"to": to, "max-results": 10, "order": "desc"}
        assert (await hub.invoke("send_mail", {"to": json.dumps(to), "max_results": "7"}))["max-results"] == 7
        wrong = {"to": [{"email": "nobody"}], "filters": {"after": "soon"}, "max_results": 0, "order": "up"}
        error = await failure(hub.invoke("send_mail", wrong))
    for path in ("to[0].email", "filters.after", "results", "order"):
        assert f"{path}:" in error.message


async def test_a_property_that_may_be_hidden_may_be_absent(plugin):
    parameters = [
        {"name": "mode", "type": "string", "required": True},
        {"name": "body", "type": "string", "required": True, "display": {"show": {"mode": "long"}}},
    ]
    plugin.add_tool(name="write_note", parameters=parameters, invoke=lambda ctx: ctx.parameters)
    async with LocalHub(plugin) as hub:
        assert await hub.invoke("write_note", {"mode": "short"}) == {"mode": "short"}
        assert "mode: is required" in (await failure(hub.invoke("write_note", {}))).message
        assert (await failure(hub.invoke("no_such_tool"))).code == "sdk:tool_not_found"


def test_the_stub_matches_the_native_module():
    from support.processes import python

    done = python("-m", "mypy.stubtest", "atomemo._core", "--mypy-config-file", "pyproject.toml", cwd=ROOT)
    assert done.returncode == 0, done.stdout
