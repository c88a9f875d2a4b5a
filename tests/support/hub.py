"""A Hub on the `websockets` library, as strict as Phoenix."""

import asyncio
import contextlib
import itertools
import json
import math
from collections import defaultdict, deque

from websockets.asyncio.server import serve
from websockets.exceptions import ConnectionClosed

from .changes import PATIENCE_SECONDS, Changes


def _refuse(text):
    raise ValueError(text)


def _finite(text):
    return float(text) if math.isfinite(float(text)) else _refuse(text)


def _short(text):
    return int(text) if len(text.lstrip("-")) <= 1024 else _refuse(text)


def parse_strictly(text):
    frame = json.loads(text, parse_constant=_refuse, parse_float=_finite, parse_int=_short)
    if "\\ud" in text.lower():
        json.dumps(frame, ensure_ascii=False).encode()  # A lone surrogate raises here.
    return frame


class PhoenixHub:
    def __init__(self, *, tls=None, max_size=7_999_986):
        self.paths, self.frames, self.joins, self.registrations, self.violations = [], [], [], [], []
        self.answers = defaultdict(list)
        self.channels = {}
        self.http_status = None
        self.replies = {}
        """By event: a function from the payload to (status, response), or to None for silence."""
        self.hub_calls = {}
        """By event: a function from the data to the answer's data, or to None for silence."""
        self.keeps_frames = True
        self.is_busy = False
        """The channel reads nothing, until it crashes with its mailbox. The socket's process answers heartbeats."""
        self.fails_at = lambda payload: None
        """For an answer: "close" if the Hub closes the socket over it, "crash" if its channel crashes."""
        self.crashes_at_forgotten_id = False
        """The channel crashes at an answer to a call that has been answered before."""
        self.seconds_per_forgotten_id = 0
        """The channel takes this long to ignore such an answer. The socket's process answers heartbeats meanwhile."""
        self.crashes = 0
        self.api_key = None
        self.changes = Changes()
        self.until = self.changes.until
        self.port = 0
        self._tls, self._max_size = tls, max_size
        self._ids = itertools.count()
        self._forgotten_ids = set()
        self._mailbox = deque()
        self._slow_reader = None

    async def __aenter__(self):
        await self.listen()
        return self

    async def __aexit__(self, *_):
        await self.shut_down()
        if self._slow_reader is not None:
            await self._slow_reader
        assert not self.violations

    async def listen(self):
        options = {"process_request": self._admit, "compression": None, "ping_interval": None, "close_timeout": 1}
        self._server = await serve(
            self._serve, "127.0.0.1", self.port, ssl=self._tls, max_size=self._max_size, **options
        )
        self.port = self._server.sockets[0].getsockname()[1]
        self.url = f"{'wss' if self._tls else 'ws'}://127.0.0.1:{self.port}"

    async def shut_down(self):
        self._server.close()
        await self._server.wait_closed()

    def _admit(self, connection, request):
        self.paths.append(request.path)
        self.changes.notify()
        if self.api_key and f"api_key={self.api_key}&" not in request.path:
            return connection.respond(403, "")
        return connection.respond(self.http_status, "") if self.http_status else None

    async def _serve(self, socket):
        try:
            async for text in socket:
                try:
                    frame = parse_strictly(text)
                except (ValueError, TypeError) as error:
                    self.violations.append(error)
                    return await socket.close(1011)
                await self._receive(socket, *frame)
                self.changes.notify()
        except ConnectionClosed as closed:
            if closed.sent is not None and closed.sent.code == 1007:
                self.violations.append(closed)
        finally:
            self.channels = {topic: each for topic, each in self.channels.items() if each[0] is not socket}
            self.changes.notify()

    async def _receive(self, socket, join_ref, ref, topic, event, payload):
        if self.keeps_frames:
            self.frames.append((event, payload))
        if event not in ("phx_join", "heartbeat") and self.channels.get(topic) != (socket, join_ref):
            return
        if self.is_busy and event != "heartbeat":
            return self.on_unread_answer(payload) if "request_id" in payload else None
        if event.endswith(("_response", "_error")) or event == "unsupported_event":
            if failure := self.fails_at(payload):
                return await (self.crash_channel() if failure == "crash" else self._close(socket))
            return await self._take_answer(event, payload)
        if event.startswith("hub_call:"):
            if (data := self.hub_calls[event.removeprefix("hub_call:")](payload["data"])) is not None:
                await self.push("hub_call_response", {"request_id": payload["request_id"], "data": data}, topic)
            return
        if (reply := self.replies.get(event, lambda _: ("ok", {}))(payload)) is None:
            return
        await socket.send(json.dumps([join_ref, ref, topic, "phx_reply", {"status": reply[0], "response": reply[1]}]))
        if reply[0] == "ok" and event == "phx_join":
            self.channels[topic] = (socket, join_ref)
            self.joins.append(topic)
        elif reply[0] == "ok" and event == "register_plugin":
            self.registrations.append(payload)
        elif event == "phx_leave":
            del self.channels[topic]
            await socket.send(json.dumps([join_ref, join_ref, topic, "phx_close", {}]))

    async def _take_answer(self, event, payload):
        if self.seconds_per_forgotten_id:
            self._mailbox.append((event, payload))
            if self._slow_reader is None or self._slow_reader.done():
                self._slow_reader = asyncio.create_task(self._read_slowly())
        elif self.crashes_at_forgotten_id and not self._forget(payload["request_id"]):
            await self.crash_channel()
        else:
            self.on_answer(event, payload)

    async def _read_slowly(self):
        while self._mailbox:
            event, payload = self._mailbox.popleft()
            if self._forget(payload["request_id"]):
                self.on_answer(event, payload)
                self.changes.notify()
            else:
                await asyncio.sleep(self.seconds_per_forgotten_id)

    def _forget(self, request_id):
        """Forgets the id, and returns whether it was still known."""
        was_known = request_id not in self._forgotten_ids
        self._forgotten_ids.add(request_id)
        return was_known

    async def _close(self, socket):
        self.channels = {}
        self._closing = asyncio.create_task(socket.close(1011))

    def on_answer(self, event, payload):
        self.answers[payload["request_id"]].append({"event": event, **payload})

    def on_unread_answer(self, payload):
        """Is told of each answer that reached the socket and that the channel will never read."""

    def events(self, name):
        return [payload for event, payload in self.frames if event == name]

    @property
    def topic(self):
        return next(iter(self.channels))

    @property
    def socket(self):
        return self.channels[self.topic][0]

    async def joined(self, times=1):
        await self.until(lambda: len(self.joins) >= times and self.channels)

    async def push(self, event, payload, topic=None):
        socket, join_ref = self.channels[topic or self.topic]
        await socket.send(json.dumps([join_ref, None, topic or self.topic, event, payload]))

    async def begin(self, tool, parameters=None, *, topic=None, **more):
        request_id = f"request-{next(self._ids)}"
        payload = {"request_id": request_id, "tool_name": tool, "parameters": parameters or {}, **more}
        await self.push("invoke_tool", payload, topic)
        return request_id

    async def answer(self, request_id, timeout=PATIENCE_SECONDS):
        return (await self.until(lambda: self.answers.get(request_id), timeout))[0]

    async def call(self, tool, parameters=None, **more):
        return await self.answer(await self.begin(tool, parameters, **more))

    async def data(self, tool, parameters=None, **more):
        answer = await self.call(tool, parameters, **more)
        assert answer["event"] == "invoke_tool_response", answer
        return answer["data"]

    def cut(self):
        """Drops TCP with no closing handshake."""
        self.socket.transport.abort()
        self.channels = {}

    async def crash_channel(self, event="phx_error"):
        topic = self.topic
        socket, join_ref = self.channels.pop(topic)
        self.is_busy = False
        self.crashes += 1
        while self._mailbox:
            self.on_unread_answer(self._mailbox.popleft()[1])
        await socket.send(json.dumps([join_ref, join_ref, topic, event, {}]))

    @contextlib.asynccontextmanager
    async def serving(self, plugin, monkeypatch):
        """Runs `plugin` on the test's own loop, until it has registered."""
        monkeypatch.setenv("HUB_WS_URL", self.url)
        task = asyncio.create_task(plugin.serve())
        task.add_done_callback(lambda _: self.changes.notify())
        try:
            await self.until(lambda: self.registrations or any("release" in each for each in self.joins) or task.done())
            if task.done():
                task.result()
            yield task
        finally:
            task.cancel()
            await asyncio.wait([task])
