"""A door with no socket and no Hub: calls are handed to the core's dispatcher, and files stay in a dict."""

import asyncio
import contextlib
import itertools
import json

from atomemo._doors.door import Door, DoorMaker
from atomemo._features.context import Environment
from atomemo._platform.hub import Hub
from atomemo._serving.server import Server
from atomemo._values.store import FileStore


class MemoryStore(FileStore):
    def __init__(self):
        self.contents = {}

    async def upload(self, description, body, prefix, saved_for=None):
        key = f"key-{len(self.contents)}"
        self.contents[key] = body
        return key

    async def download(self, filename, key, save_to, max_bytes):
        return self.contents[key]


class DirectDoor(Door, DoorMaker):
    is_connected = True

    def __init__(self):
        self.store = MemoryStore()
        self._ids = itertools.count()

    async def door_for(self, plugin, state, report_health):
        return self

    def attach(self, dispatcher, module):
        self._dispatcher = dispatcher
        return Environment(Hub("this door has none."), self.store, module)

    async def open(self, pipeline):
        pass

    async def close(self, patience=0):
        pass

    async def call(self, tool, parameters=None, **more):
        message = {"request_id": str(next(self._ids)), "tool_name": tool, "parameters": parameters, **more}
        return json.loads(await asyncio.to_thread(self._dispatcher.call, "invoke_tool", json.dumps(message)))

    @contextlib.asynccontextmanager
    async def serving(self, plugin):
        opened = asyncio.get_running_loop().create_future()
        task = asyncio.create_task(Server([plugin], self).serve(opened))
        try:
            await asyncio.wait([task, opened], return_when=asyncio.FIRST_COMPLETED)
            yield self
        finally:
            task.cancel()
            await asyncio.wait([task])
