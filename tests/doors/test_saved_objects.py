"""Saved objects, through every door."""

import asyncio
import json
import sys
import threading
import types
from pathlib import Path
from typing import Annotated, Any, Protocol

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from mcp import Client, StdioServerParameters
from pydantic import BaseModel
from support.calls import failure
from support.manifests import write_project
from support.processes import atomemo, write, write_plugin
from support.saved import MakesFolder, data_uri, spoilt_copies, tools_on

from atomemo import AtomemoError, Batch, ConfigError, DefinitionError, File, Plugin, Saved
from atomemo._values.saved import envelope, pickles
from atomemo.testing import LocalHub

TOKENS = {"north": "n" * 20, "south": "s" * 20}
KEY = "k" * 32


class Counter:
    def __init__(self, padding=0):
        self.uses = 0
        self.padding = bytes(padding)


def build(name="test-plugin"):
    plugin = Plugin(name)

    @plugin.tool
    def make_counter(padding: int = 0, lifetime: float = 60) -> File:
        return File.from_object(Counter(padding), "a.counter", lifetime=lifetime)

    @plugin.tool
    def make_file(size: int) -> File:
        return File.from_bytes(bytes(size))

    def use(counter):
        counter.uses += 1
        return counter.uses

    @plugin.tool
    def use_copy(counter: Annotated[Counter, Saved()]) -> int:
        return use(counter)

    @plugin.tool
    async def use_shared(counter: Annotated[Counter, Saved(shared=True)]) -> int:
        return use(counter)

    return plugin


@pytest.fixture
def unpickled(monkeypatch):
    """All that is handed to `pickle`."""
    seen = []

    class Watched(pickles.Unpickler):
        def __init__(self, pickled, own):
            seen.append(bytes(pickled))
            super().__init__(pickled, own)

    monkeypatch.setattr(pickles, "Unpickler", Watched)
    return seen


@pytest.fixture
def as_organization(monkeypatch, serve):
    for name, token in TOKENS.items():
        monkeypatch.setenv(f"ATOMEMO_TOKEN_FOR_{name.upper()}", token)

    def start():
        http = serve(build())

        def call(organization, tool, **parameters):
            headers = {"Authorization": f"Bearer {TOKENS[organization]}"}
            return http.post(f"/tools/{tool}", json=parameters, headers=headers)

        return http, call

    return start


async def test_through_the_hub_each_call_gets_a_copy_unless_it_is_shared(unpickled):
    async with LocalHub(build(), strict=True) as hub:
        assert hub.definition["tools"][2]["parameters"][0]["type"] == "file_ref"
        saved = await hub.invoke("make_counter")
        copy = File.from_bytes(await hub.file(saved).read())
        assert (saved["filename"], saved["size"]) == ("a.counter", copy.size)
        assert [await hub.invoke("use_copy", {"counter": each}) for each in (saved, saved, copy)] == [1, 1, 1]
        uses = await asyncio.gather(*(hub.invoke("use_shared", {"counter": each}) for each in [saved] * 5 + [copy]))
        assert (sorted(uses), len(unpickled)) == ([1, 2, 3, 4, 5, 6], 4)
        assert await hub.invoke("use_copy", {"counter": File.from_object(Counter())}) == 1


async def test_over_http_and_mcp_in_every_spelling(serve):
    http = serve(build())
    saved = http.call("make_counter").json()["data"]
    content = http.get(saved["url"]).content
    spellings = [saved, saved["url"], data_uri(content)]
    assert [http.call("use_copy", counter=each).json()["data"] for each in spellings] == [1, 1, 1]
    assert http.post("/tools/use_copy", files={"counter": ("renamed.bin", content)}).json()["data"] == 1
    async with Client(f"{http.url}/mcp") as agent:
        tools = {tool.name: tool for tool in (await agent.list_tools()).tools}
        assert "saved object" in tools["use_copy"].input_schema["properties"]["counter"]["description"]
        made = (await agent.call_tool("make_counter")).structured_content
        url = made.get("result", made)["url"]
        assert (await agent.call_tool("use_copy", {"counter": url})).structured_content == {"result": 1}


async def test_from_one_stdio_process_to_the_next():
    arguments = ["-m", "atomemo", "serve", str(write_plugin(tools_on()).absolute()), "--stdio"]
    server = StdioServerParameters(command=sys.executable, args=arguments, env={"ATOMEMO_STATE_DIR": "state"})
    async with Client(server) as agent:
        made = (await agent.call_tool("make_scale", {"factor": 3})).structured_content
    async with Client(server) as agent:
        for uses in (1, 2):
            used = await agent.call_tool("use_shared", {"scale": made.get("result", made)["url"]})
            assert json.loads(used.content[0].text) == {"result": 3, "uses": uses, "loads": 1}


def test_from_one_command_to_the_next():
    write_plugin(tools_on())
    assert json.loads(atomemo("call", "main.py", "make_scale", "factor=3").stdout)["path"] == "scale.model"
    assert json.loads(atomemo("call", "main.py", "use_copy", "scale=@scale.model", "number=2").stdout)["result"] == 6


@pytest.mark.parametrize("tool", ["use_copy", "use_shared"])
def test_no_byte_of_a_foreign_changed_or_other_organisations_file_reaches_pickle(
    as_organization, serve, monkeypatch, unpickled, tool
):
    monkeypatch.setenv("ATOMEMO_SECRET_KEY", KEY)
    http, call = as_organization()
    headers = {"Authorization": f"Bearer {TOKENS['north']}"}
    link = call("north", "make_counter").json()["data"]["url"]
    genuine = http.get(link).content
    assert call("north", tool, counter=link).json()["data"] == len(unpickled) == 1

    def made_by(other):
        return other.get(other.post("/tools/make_counter", json={}, headers=headers).json()["data"]["url"]).content

    by_another_plugin = made_by(serve(build("other-plugin")))
    monkeypatch.setenv("ATOMEMO_SECRET_KEY", KEY.upper())
    under_another_key = made_by(serve(build()))
    refused = [("north", data_uri(each)) for each in [*spoilt_copies(genuine), by_another_plugin, under_another_key]]
    refused += [("south", link), ("south", data_uri(genuine))]
    refused.append(("north", call("north", "make_file", size=99).json()["data"]))
    for organization, file in refused:
        error = call(organization, tool, counter=file).json()["error"]
        assert (error["code"], "counter: " in error["message"]) == ("sdk:invalid_parameter", True)
    assert (len(unpickled), Path("unpickled").exists()) == (1, False)


async def test_the_hubs_organisations_are_kept_apart_even_with_equal_objects(unpickled):
    async with LocalHub(build()) as hub:

        def call(organization, tool, **parameters):
            payload = {"tool_name": tool, "parameters": parameters, "context": {"organization_id": organization}}
            return hub.request("invoke_tool", payload)

        saved = {name: await call(name, "make_counter") for name in ("north", "south", "", None)}
        for owner, file in saved.items():
            assert await call(owner, "use_shared", counter=file) == 1
            for other in saved.keys() - {owner}:
                assert "signature" in (await failure(call(other, "use_shared", counter=file))).message
    assert len(unpickled) == len(saved)


async def test_a_file_that_a_tool_passes_on_gets_no_signature(plugin):
    plugin.tool(name="pass_on")(_pass_on)
    plugin.tool(name="use_any")(_use_any)
    async with LocalHub(plugin) as hub:
        unsigned = pickles.dump(MakesFolder())
        forged = envelope.signed(unsigned, bytes(32), envelope.Owner(plugin.name, "local-organization"))
        passed = await hub.invoke(
            "pass_on", {"file": File.from_bytes(forged, "a.saved", "application/x-atomemo-saved")}
        )
        assert "signature" in (await failure(hub.invoke("use_any", {"value": passed}))).message
    assert not Path("unpickled").exists()


def _pass_on(file: File) -> File:
    return file


def _use_any(value: Annotated[Any, Saved()]):
    return repr(value)


@given(st.binary(max_size=40), st.text(max_size=5), st.none() | st.text(max_size=5), st.data())
def test_a_file_reads_back_and_any_changed_bit_is_refused(pickled, plugin_name, organization, data):
    contents = envelope.Contents(envelope.Manifest({plugin_name: "1"}, [plugin_name]), pickled)
    owner = envelope.Owner(plugin_name, organization)
    file = bytearray(envelope.signed(contents, b"key", owner))
    assert (envelope.verified(bytes(file), [b"new", b"key"], owner)[1], len(file)) == (
        contents,
        envelope.size_of(contents),
    )
    file[data.draw(st.integers(0, len(file) - 1))] ^= 1 << data.draw(st.integers(0, 7))
    with pytest.raises(envelope.NotOurs):
        envelope.verified(bytes(file), [b"key"], owner)


def test_an_earlier_key_is_still_taken(serve, monkeypatch):
    monkeypatch.setenv("ATOMEMO_SECRET_KEY", KEY)
    before = serve(build())
    content = before.get(before.call("make_counter").json()["data"]["url"]).content
    monkeypatch.setenv("ATOMEMO_SECRET_KEY", f"{KEY.upper()},{KEY}")
    assert serve(build()).call("use_copy", counter=data_uri(content)).json()["data"] == 1


def test_a_shared_link_is_read_once_and_the_kept_objects_are_bounded(serve, monkeypatch, unpickled):
    monkeypatch.setenv("ATOMEMO_SHARED_OBJECT_BYTES", "2500")
    checks = []
    verified = envelope.verified
    monkeypatch.setattr(envelope, "verified", lambda *given: checks.append(1) or verified(*given))
    http = serve(build())
    first, second, third, large = (
        http.call("make_counter", padding=size).json()["data"] for size in (1000, 1001, 1002, 3000)
    )

    def uses(*files):
        return [http.call("use_shared", counter=file).json()["data"] for file in files]

    assert (uses(first, second, first, second), len(checks)) == ([1, 1, 2, 2], 2)
    assert uses(large, large, third, second, first) == [1, 1, 1, 3, 1]


def test_the_store_keeps_saved_objects_within_each_organisations_share(as_organization, monkeypatch):
    monkeypatch.setenv("ATOMEMO_FILE_STORE_BYTES", "1200000")
    _, call = as_organization()
    saved = call("north", "make_counter", padding=150_000).json()["data"]
    assert "saved objects" in call("north", "make_counter", padding=200_000).json()["error"]["message"]
    assert call("south", "make_counter", padding=150_000).status_code == 200
    for _ in range(8):
        assert call("north", "make_file", size=200_000).status_code == 200
    assert call("north", "use_copy", counter=saved).json()["data"] == 1


def test_a_link_lives_as_long_as_it_was_asked_to_even_if_its_object_is_kept(serve):
    http = serve(build())
    saved = http.call("make_counter", lifetime=1).json()["data"]
    for _ in range(200):
        if (answer := http.call("use_shared", counter=saved)).status_code != 200:
            break
        threading.Event().wait(0.05)
    assert "expired" in answer.json()["error"]["message"]


def test_other_versions_give_a_notice_and_a_lost_class_an_error(serve, monkeypatch):
    plugin = build()
    plugin.tool(name="make_array")(lambda: File.from_object(np.arange(2)))
    plugin.tool(name="use_any")(_use_any)
    http = serve(plugin)
    array, counter = (http.call(tool).json()["data"] for tool in ("make_array", "make_counter"))
    assert "notices" not in http.call("use_any", value=array).json()
    assert "holds a ndarray, and the tool takes a Counter" in http.call("use_copy", counter=array).text
    version = np.__version__
    monkeypatch.setattr(np, "__version__", "99.0")
    (notice,) = http.call("use_any", value=array).json()["notices"]
    assert f"numpy {version} (here 99.0)" in notice
    monkeypatch.delattr(sys.modules[__name__], "Counter")
    assert "needs Counter" in http.call("use_any", value=counter).json()["error"]["message"]


async def test_lists_optional_values_batches_and_limits(plugin):
    @plugin.tool
    def use_several(many: list[Annotated[int | str, Saved()]], one: Annotated[dict[str, int] | None, Saved()] = None):
        return [many, one]

    @plugin.tool(batch=Batch(max_size=2, max_wait_ms=60_000))
    def use_batched(number: list[int], factor: Annotated[int, Saved(shared=True)]):
        return [each * factor for each in number]

    @plugin.tool
    def use_small(value: Annotated[bytes, Saved(max_bytes=200)]):
        return len(value)

    plugin.tool(name="make_three")(lambda: File.from_object(3))
    async with LocalHub(plugin) as hub:
        three = await hub.invoke("make_three")
        assert await hub.invoke("use_several", {"many": [three, File.from_object("a")], "one": None}) == [
            [3, "a"],
            None,
        ]
        assert await hub.invoke("use_several", {"many": [], "one": File.from_object({"a": 1})}) == [[], {"a": 1}]
        assert (
            "many[1]: " in (await failure(hub.invoke("use_several", {"many": [three, File.from_object(1.5)]}))).message
        )
        calls = [hub.invoke("use_batched", {"number": number, "factor": three}) for number in (1, 2)]
        assert await asyncio.gather(*calls) == [3, 6]
        assert "max_bytes" in (await failure(hub.invoke("use_small", {"value": File.from_object(bytes(200))}))).message


async def test_two_plugins_with_modules_of_the_same_names_each_get_their_own_classes(processes, phoenix):
    body = """
        from typing import Annotated
        from parts import Part

        class Whole:
            def name(self):
                return plugin.name

        plugin.tool(name="make_pair")(lambda: File.from_object((Whole(), Part())))

        @plugin.tool
        def use_pair(pair: Annotated[tuple, Saved()]):
            return [pair[0].name(), pair[1].name]

        @plugin.tool
        async def pass_pair():
            import base64
            return base64.b64encode(await File.from_object((Whole(), Part())).read()).decode()
    """
    for name in ("first", "second"):
        write(f"{name}/parts.py", f"class Part:\n    name = {name!r}")
    targets = [write_project(name, body) for name in ("first", "second")]
    await (await processes.python("-m", "atomemo", "run", *targets, HUB_WS_URL=phoenix.url)).says("is serving", 2)
    for name in ("first", "second"):
        topic = f"debug_plugin:{name}"
        file = {"__type__": "file_ref", "source": "mem", "content": await phoenix.data("pass_pair", topic=topic)}
        assert await phoenix.data("use_pair", {"pair": file}, topic=topic) == [name, name]


class Predicts(Protocol):
    def predict(self): ...


def _without_parentheses(value: Annotated[int, Saved]): ...


def _with_a_protocol(value: Annotated[Predicts, Saved()]): ...


def test_mistakes_name_their_remedy(plugin):
    for function, remedy in [(_without_parentheses, "parentheses"), (_with_a_protocol, "runtime_checkable")]:
        with pytest.raises(DefinitionError, match=remedy):
            plugin.tool(name="a_tool")(function)
    with pytest.raises(DefinitionError, match="own parameter"):
        types.new_class("Model", (BaseModel,), {}, lambda it: it.update(__annotations__={"a": Annotated[int, Saved()]}))
    for value, remedy in [([lambda: 1], "top level"), (threading.Lock(), "cannot save this lock")]:
        with pytest.raises(AtomemoError, match=remedy):
            File.from_object(value)
    for lifetime in (0, -1, float("nan"), float("inf"), "30"):
        with pytest.raises(ValueError, match="seconds"):
            File.from_object(1, lifetime=lifetime)
    with pytest.raises(AtomemoError, match="Return the file"):
        File.from_object(1).read_sync()


def test_a_bucket_needs_a_secret_key(serve, bucket, monkeypatch):
    monkeypatch.setenv("ATOMEMO_FILE_STORE", "s3://results")
    with pytest.raises(ConfigError, match="Saved objects in S3 need ATOMEMO_SECRET_KEY"):
        serve(build())
    monkeypatch.setenv("ATOMEMO_SECRET_KEY", KEY)
    assert serve(build()).call("make_counter").json()["data"]["filename"] == "a.counter"
