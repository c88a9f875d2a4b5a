from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from atomemo import ConfigError, Transporter, TransporterOptions
from atomemo._transport import env_file


async def path_asked_of(phoenix, **options):
    await (await Transporter(TransporterOptions(**options)).connect("any:topic")).dispose()
    return phoenix.paths[-1]


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("HUB_WS_URL={}\nHUB_DEBUG_API_KEY=key", "utf-8"),
        ("HUB_WS_URL={}/\r\nHUB_DEBUG_API_KEY=key\r\n", "utf-8-sig"),
        ("export HUB_WS_URL = \"{}\"\n\n# note\nHUB_DEBUG_API_KEY = 'key' # today's\n", "utf-8"),
        ("HUB_WS_URL={}\r\nHUB_DEBUG_API_KEY=key\r\n", "utf-16"),
        ("HUB_WS_URL={}\nHUB_DEBUG_API_KEY=key\n", "utf-16-be"),
        ("# clé\nsomething else entirely\nHUB_WS_URL={}\nHUB_DEBUG_API_KEY=key\n", "cp1252"),
    ],
)
async def test_any_ordinary_env_file_reads_like_a_clean_one(phoenix, text, encoding):
    Path(".env").write_bytes(text.format(phoenix.url).encode(encoding))
    assert await path_asked_of(phoenix) == "/debug_socket/websocket?api_key=key&vsn=2.0.0"


async def test_options_win_over_the_environment_and_that_over_the_file(phoenix, monkeypatch):
    Path(".env").write_text(f"HUB_WS_URL={phoenix.url}/base\nHUB_DEBUG_API_KEY=from-file")
    monkeypatch.setenv("HUB_DEBUG_API_KEY", "from-environment")
    assert "api_key=from-environment&" in await path_asked_of(phoenix)
    assert "api_key=from-options&" in await path_asked_of(phoenix, api_key="from-options")
    assert await path_asked_of(phoenix, mode="release") == "/base/release_socket/websocket?vsn=2.0.0"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("HUB_WS_URL=http://127.0.0.1:1", "ws:// or wss://"),
        ("HUB_WS_URL=ws://127.0.0.1:1\nHUB_MODE=prod", '"debug" or "release"'),
        ('HUB_WS_URL="ws://127.0.0.1:1', "quotes closed"),
        ("", "HUB_WS_URL is not set"),
    ],
)
async def test_a_wrong_setting_names_the_remedy(text, message):
    Path(".env").write_text(text)
    with pytest.raises(ConfigError, match=message):
        await Transporter().connect("any:topic")


@pytest.mark.parametrize(("name", "value"), [("HUB_MODE", "release"), ("NODE_ENV", "production")])
async def test_a_deployed_plugin_never_falls_back_to_the_local_hub(plugin, monkeypatch, name, value):
    monkeypatch.setenv(name, value)
    with pytest.raises(ConfigError, match="HUB_WS_URL"):
        await plugin.serve()


@given(st.text(st.characters(codec="utf-8", exclude_categories=["Cc"])))
def test_a_value_that_is_written_reads_back(value):
    Path(".env").write_text("OTHER=1\nHUB_DEBUG_API_KEY=old\n")
    env_file.update({"HUB_DEBUG_API_KEY": value})
    assert env_file.read(("HUB_DEBUG_API_KEY", "OTHER")) == {"HUB_DEBUG_API_KEY": value, "OTHER": "1"}


async def test_the_debug_log_cuts_a_long_payload(phoenix, monkeypatch, caplog):
    monkeypatch.setenv("DEBUG", "1")
    async with await Transporter(TransporterOptions(url=phoenix.url)).connect("any:topic") as channel:
        await channel.request("long", "x" * 50_000)
    (line,) = [message for message in caplog.messages if message.startswith("PUSH any:topic long")]
    assert (len(line) < 3000, line.endswith("(50002 characters)")) == (True, True)
