"""Proxies on loopback: one that a test can break, and one that speaks CONNECT."""

import asyncio
import contextlib


class TcpProxy:
    """Passes every connection on to one port of 127.0.0.1."""

    def __init__(self, target_port):
        self.target_port = target_port
        self.to_hub, self.to_plugin = asyncio.Event(), asyncio.Event()
        """While one is cleared, nothing moves in its direction."""
        self.bytes_per_second = None
        """While it is set, each direction is as slow as that."""
        self.resume()
        self._pairs = {}

    async def __aenter__(self):
        self._server = await asyncio.start_server(self._accept, "127.0.0.1", 0)
        self.port = self._server.sockets[0].getsockname()[1]
        self.url = f"ws://127.0.0.1:{self.port}"
        return self

    async def __aexit__(self, *_):
        self._server.close()
        self.cut()
        self.resume()

    def resume(self):
        self.to_hub.set()
        self.to_plugin.set()

    def cut(self):
        """What is on its way is lost."""
        for task in self._pairs:
            task.cancel()

    def half_close(self, *, towards_plugin):
        for plugin_side, hub_side in self._pairs.values():
            with contextlib.suppress(OSError):
                (plugin_side if towards_plugin else hub_side).write_eof()

    async def _port_for(self, reader, writer):
        return self.target_port

    async def _accept(self, reader, writer):
        writers, task = [writer], asyncio.current_task()
        try:
            hub_reader, hub_writer = await asyncio.open_connection("127.0.0.1", await self._port_for(reader, writer))
            writers.append(hub_writer)
            self._pairs[task] = writers
            await asyncio.gather(
                self._pump(reader, hub_writer, self.to_hub), self._pump(hub_reader, writer, self.to_plugin)
            )
        except (OSError, RuntimeError, EOFError, asyncio.CancelledError):
            pass
        finally:
            self._pairs.pop(task, None)
            for each in writers:
                each.transport.abort()

    async def _pump(self, reader, writer, is_open):
        while chunk := await reader.read(65536):
            await is_open.wait()
            if self.bytes_per_second:
                await asyncio.sleep(len(chunk) / self.bytes_per_second)
            writer.write(chunk)
            await writer.drain()
        writer.write_eof()


class ConnectProxy(TcpProxy):
    """Whatever host is asked for, it tunnels to that port of 127.0.0.1."""

    def __init__(self):
        super().__init__(None)
        self.targets, self.heads = [], []

    async def _port_for(self, reader, writer):
        self.heads.append((await reader.readuntil(b"\r\n\r\n")).decode())
        method, target, *_ = self.heads[-1].split()
        assert method == "CONNECT"
        self.targets.append(target)
        writer.write(b"HTTP/1.1 200 OK\r\n\r\n")
        return int(target.rpartition(":")[2])
