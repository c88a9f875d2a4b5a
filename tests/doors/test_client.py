"""`atomemo.client.Client`."""

import socket

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from hypothesis import HealthCheck, Phase, given, settings
from hypothesis import strategies as st
from support.typed_frames import TABLES, assert_equal

from atomemo import ConfigError, Context, File, Plugin, ToolError
from atomemo.client import Client

CLASSES = {"pandas": pd.DataFrame, "polars": pl.DataFrame, "arrow": pa.Table}


@pytest.fixture
def plugin():
    return Plugin("called")


def add_passing_tool(plugin, library, seen):
    def passing(table: CLASSES[library]) -> CLASSES[library]:
        seen.append(table)
        return table

    plugin.tool(name=library)(passing)


@pytest.mark.parametrize("source", CLASSES)
def test_every_type_of_column_comes_back_equal(serve, plugin, source):
    seen = []
    for library in CLASSES:
        add_passing_tool(plugin, library, seen)
    plugin.tool(name="kept_table")(lambda: seen[0])
    server = serve(plugin)

    @settings(
        max_examples=8,
        derandomize=True,
        deadline=None,
        database=None,
        suppress_health_check=list(HealthCheck),
        phases=[Phase.generate],
    )
    @given(st.data())
    def check(data):
        table = data.draw(TABLES[source])
        seen[:] = [table]
        link = server.post("/tools/kept_table?tables=link").json()["data"]
        for library in CLASSES:
            assert server.call(library, table=link).status_code == 200
            assert_equal(seen[-1], table)
            back = Client(server.url, library=library).call(source, table=table)
            assert_equal(seen[-1], table)
            assert type(back) is CLASSES[library]
            assert_equal(back, table)

    check()


def test_what_only_pandas_has_is_kept_or_becomes_text(serve, plugin):
    add_passing_tool(plugin, "pandas", [])
    table = pd.DataFrame({
        "month": pd.PeriodIndex(["2026-01", None], freq="M"),
        "mixed": [1, {"a": "b"}],
        "band": pd.cut([1, 7], [0, 5, 10]),
        "sparse": pd.arrays.SparseArray([0, 1]),
        7: [1.5, 2.5],
    }, index=pd.Index(["a", "b"], name="key"))  # fmt: skip
    expected = table.rename(columns={7: "7"}).reset_index()
    expected = expected.assign(band=expected["band"].cat.rename_categories(str), sparse=[0, 1])
    assert_equal(Client(serve(plugin).url).call("pandas", table=table), expected)


def test_large_tables_travel_at_any_depth(serve, plugin, monkeypatch):
    @plugin.tool
    def doubled(tables: dict[str, list[pl.DataFrame]], factor: int) -> dict:
        return {"all": [{"table": each.select(pl.all() * factor)} for each in tables["a"]], "count": len(tables["a"])}

    monkeypatch.setenv("ATOMEMO_API_TOKEN", "a" * 32)
    large = pd.DataFrame({"n": np.arange(1_000_000, dtype="int32")})
    client = Client(serve(plugin, public_url="https://tools.invalid").url, token="a" * 32)
    result = client.call("doubled", tables={"a": [large, pa.table({"n": [1]})]}, factor=2)
    assert result["count"] == 2 and result["all"][1]["table"]["n"].tolist() == [2]
    assert_equal(result["all"][0]["table"], large * 2)
    result["all"][0]["table"].loc[0, "n"] = 5
    assert "a" * 32 not in repr(client)


def test_a_file_goes_up_and_comes_back_and_is_taken_again(serve, plugin):
    @plugin.tool
    def shout(file: File) -> dict:
        return {"file": File.from_bytes(file.read_sync() + b"!", file.filename)}

    client = Client(serve(plugin).url)
    first = client.call("shout", file=File.from_bytes(b"a", "größe.txt"))["file"]
    second = client.call("shout", file=first)["file"]
    assert (second.filename, second.size, second.read_sync()) == ("größe.txt", 3, b"a!!")


def test_a_failure_is_a_tool_error(serve, plugin, monkeypatch):
    @plugin.tool
    def close(count: int) -> None:
        raise ToolError("The shop is closed.", "shop:closed")

    def code_of(client, tool="close", **parameters):
        with pytest.raises(ToolError) as raised:
            client.call(tool, **parameters)
        return raised.value.code

    monkeypatch.setenv("ATOMEMO_API_TOKEN", "a" * 32)
    url = serve(plugin).url
    client = Client(url, token="a" * 32)
    assert code_of(client, count=1) == "shop:closed"
    assert code_of(client, count="x") == code_of(client, count=object()) == "sdk:invalid_parameter"
    assert code_of(client, count=pd.DataFrame([[1, 2]], columns=["a", "a"])) == "sdk:invalid_parameter"
    assert code_of(client, "open") == "sdk:tool_not_found"
    assert code_of(Client(url), count=pd.DataFrame({"n": range(1_000_000)})) == "sdk:unauthorized"
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        assert code_of(Client(f"http://127.0.0.1:{unused.getsockname()[1]}")) == "transient:connection_failed"
    with pytest.raises(ConfigError, match="address"):
        Client("tools.example.com")


def test_a_notice_is_logged(serve, plugin, caplog):
    @plugin.tool
    def remark(ctx: Context) -> None:
        ctx.notice("Two rows were left out.")

    assert Client(serve(plugin).url).call("remark") is None
    assert "remark: Two rows were left out." in caplog.text
