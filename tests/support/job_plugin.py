"""A plugin whose long tools run until a test lets them go. It is a TARGET, and imports nothing of the tests."""

import asyncio
import json
import os
import socket

from atomemo import Context, File, Plugin, ToolError


def visit(label):
    """Tells the test's gate that a tool has started, and returns the connection."""
    connection = socket.create_connection(("127.0.0.1", int(os.environ["TEST_GATE_PORT"])))
    connection.sendall(json.dumps([label, os.getpid()]).encode() + b"\n")
    return connection


async def wait_at_the_gate(label):
    with visit(label) as connection:
        connection.setblocking(False)
        await asyncio.get_running_loop().sock_recv(connection, 1)
    return label


def build(**options):
    plugin = Plugin("job-plugin", **options)
    plugin.add_credential(name="shop_key", parameters=[{"name": "token", "type": "encrypted_string"}])

    @plugin.tool
    async def echo_text(text: str = "") -> str:
        return text

    @plugin.tool
    async def refuse_all(ctx: Context):
        ctx.notice("The shop has moved.")
        raise ToolError("closed", "shop:closed")

    @plugin.tool(max_concurrency=1)
    async def one_at_a_time(ctx: Context, label: str = "", padding: str = "") -> str:
        ctx.progress(1, 2, "half")
        return await wait_at_the_gate(label)

    @plugin.tool(idempotent=True)
    async def repeatable(label: str = "") -> str:
        return await wait_at_the_gate(label)

    @plugin.tool(max_concurrency=1, timeout=0.3)
    def stubborn(label: str = "") -> str:
        """It keeps its slot past its timeout."""
        with visit(label) as connection:
            connection.recv(1)
        return label

    @plugin.tool
    def keep_the_gil(seconds: int) -> str:
        import ctypes

        visit("gil").close()
        ctypes.PyDLL(None).sleep(seconds)
        return "done"

    @plugin.tool(credentials=["shop_key"], max_concurrency=1)
    async def use_shop(ctx: Context, label: str = "") -> list:
        await wait_at_the_gate(label)
        return [ctx.organization_id, ctx.credentials["shop_key"]["token"][::-1]]

    @plugin.tool
    def make_file(size: int) -> File:
        return File.from_bytes(b"x" * size, "made.txt")

    @plugin.tool(max_concurrency=1)
    async def measure_file(file: File | None = None) -> int | str:
        return len(await file.read()) if file else await wait_at_the_gate("no file")

    return plugin
