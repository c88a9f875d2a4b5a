"""The access log, the JSON format, and the author's own lines."""

import json
import re

import pytest
from support.processes import atomemo, write_plugin

TOKEN = "acme-has-this-token"
AS_ACME = {"x-api-key": TOKEN}


async def test_each_call_gets_a_line_with_no_parameter(start):
    server = await start("--access-log", ATOMEMO_TOKEN_FOR_ACME=TOKEN)
    headers = AS_ACME | {"x-request-id": "trip-7"}
    answer = server.http.post("/tools/process_id", json={"secret_text": "a parameter"}, headers=headers)
    assert answer.headers["x-request-id"] == "trip-7"
    facts = f"tool=process_id organization=acme status=200 duration_ms=[0-9.]+ request_id={answer.json()['request_id']}"
    await server.says(f"POST /tools/{{name}} {facts} x_request_id=trip-7")

    server.http.post("/tools/a%0Ab%20status=200")
    await server.says("tool=a%0Ab%20status=200 status=401")
    server.http.post("/tools/process_id", content=b" " * (65 << 20), headers=AS_ACME)
    await server.says("organization=acme status=413")
    server.http.get("/readyz")
    server.http.get(server.http.post("/tools/make_file", headers=AS_ACME).json()["data"]["url"])
    call = {"jsonrpc": "2.0", "id": 1, "method": "tools/call", "params": {"name": "too_slow"}}
    server.http.post("/mcp", json=call, headers=headers)
    await server.says("MCP tools/call tool=too_slow organization=acme status=200 error=sdk:timeout")
    await server.says(r"\(X-Request-Id trip-7\) failed \(sdk:timeout\) too_slow: ")
    assert server.output.count("duration_ms") == 6
    assert not re.search(f"a parameter|signature|{TOKEN}", server.output)


async def test_without_the_option_there_is_none(start):
    server = await start()
    server.http.post("/tools/refuse_it")
    await server.says("INFO the author's line")
    server.signal()
    await server.status()
    assert "duration_ms" not in server.output


async def test_every_line_can_be_json(start):
    more = "@plugin.tool\ndef break_it():\n    import warnings\n    warnings.warn('old')\n    raise ValueError('a\\nb')"
    server = await start("--access-log", more=more, ATOMEMO_LOG_FORMAT="json")
    server.http.post("/tools/refuse_it")
    server.http.post("/tools/break_it")
    await server.says('duration_ms": ', times=2)
    server.signal()
    await server.status()
    entries = [json.loads(line) for line in server.output.splitlines() if not line.startswith(("lifespan", "ended"))]
    assert [(each["tool"], each["status"]) for each in entries if "status" in each] == [
        ("refuse_it", 422),
        ("break_it", 500),
    ]
    assert {"main", "py.warnings", "atomemo.calls"} <= {each["logger"] for each in entries}


def test_call_shows_the_authors_lines_and_gives_way_to_their_own_setup():
    tool = """
        import logging

        @plugin.tool
        def say_hello(is_set_up: bool = False):
            if is_set_up:
                logging.basicConfig(format="own format: %(message)s")
            logging.getLogger("greetings").info("hello")
            logging.getLogger("greetings").handle(logging.makeLogRecord({"msg": "a library's", "levelno": 20}))
    """
    write_plugin(tool)
    said = atomemo("call", "main.py", "say_hello").stderr
    assert "INFO hello" in said
    assert "a library's" not in said
    assert "own format: hello" in atomemo("call", "main.py", "say_hello", "is_set_up=true").stderr


def entries_of(text):
    return [json.loads(line) for line in text.splitlines()]


AS_JSON = {"ATOMEMO_LOG_FORMAT": "json"}


@pytest.mark.parametrize("setup", ["", "logging.basicConfig(level=logging.INFO)"])
def test_the_root_loggers_functions_keep_the_format_and_the_masking(setup):
    write_plugin(f"""
        import logging
        {setup}

        @plugin.tool
        def say_hello():
            logging.info("fetching https://shop.example/orders?token=hidden")
    """)
    (entry,) = entries_of(atomemo("call", "main.py", "say_hello", env=AS_JSON).stderr)
    assert entry["message"] == "fetching https://shop.example/orders?***"


def test_a_tool_in_a_process_logs_as_one_on_a_thread():
    tool = """
        import logging

        @plugin.tool(executor="process")
        def say_hello():
            logging.getLogger(__name__).info("hello")
    """
    write_plugin(tool, arguments='"test-plugin", processes=1')
    (entry,) = entries_of(atomemo("call", "main.py", "say_hello", env=AS_JSON).stderr)
    assert (entry["level"], entry["message"]) == ("INFO", "hello")


@pytest.mark.parametrize("command", ["serve", "run"])
def test_a_failed_start_is_json_too(command):
    write_plugin("import logging\nlogging.warning('no cache')\nraise RuntimeError('no model')")
    done = atomemo(command, "main.py", env=AS_JSON)
    warning, error = entries_of(done.stderr)
    assert (done.returncode, warning["message"], error["level"]) == (1, "no cache", "ERROR")
    assert "no model" in error["message"]


async def test_an_unknown_format_gets_a_warning(start):
    server = await start(ATOMEMO_LOG_FORMAT="jsonl")
    assert 'WARNING ATOMEMO_LOG_FORMAT is "jsonl"' in server.output
