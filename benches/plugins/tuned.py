"""The same tools on uvloop, picows and orjson, with no validation, deadlines, limits or reconnecting."""

import asyncio
import os

import orjson
import picows
import uvloop

from . import samples

if "WITH_MODELS" in os.environ:
    from . import baskets


async def echo_text(text: str, count: int) -> dict:
    return samples.echo(text, count)


async def await_text(text: str, count: int) -> dict:
    await asyncio.sleep(0)
    return samples.echo(text, count)


async def thread_text(text: str, count: int) -> dict:
    return await asyncio.to_thread(samples.echo, text, count)


async def table_out(height: int) -> object:
    return orjson.Fragment(samples.sales(height).to_json(orient="records", double_precision=15))


async def vectors_out() -> object:
    return samples.vectors()


async def table_in(rows: list) -> int:
    import pandas

    return int(pandas.DataFrame(rows)["units"].sum())


def price_basket(call: dict) -> object:
    parameters = call["parameters"]
    basket = baskets.Basket.model_validate(parameters["basket"])
    store = baskets.Store.model_validate(call["credentials"][parameters["store"]])
    return orjson.Fragment(baskets.price_of(basket, store, call["request_id"]).model_dump_json())


TOOLS = {tool.__name__: tool for tool in (echo_text, await_text, thread_text, table_out, vectors_out, table_in)}
tasks: set[asyncio.Task] = set()


def send(socket: picows.WSTransport, event: str, payload: object) -> None:
    socket.send(picows.WSMsgType.TEXT, orjson.dumps(["1", "1", "t", event, payload], option=orjson.OPT_SERIALIZE_NUMPY))


async def answer(socket: picows.WSTransport, call: dict) -> None:
    name = call["tool_name"]
    data = price_basket(call) if name == "price_basket" else await TOOLS[name](**call["parameters"])
    send(socket, "invoke_tool_response", {"request_id": call["request_id"], "data": data})


class Listener(picows.WSListener):
    def on_ws_frame(self, socket: picows.WSTransport, frame: picows.WSFrame) -> None:
        *_, event, payload = orjson.loads(frame.get_payload_as_memoryview())
        if event == "invoke_tool":
            tasks.add(task := asyncio.create_task(answer(socket, payload)))
            task.add_done_callback(tasks.discard)


async def main() -> None:
    socket, _ = await picows.ws_connect(Listener, os.environ["HUB_WS_URL"])
    send(socket, "phx_join", {})
    await socket.wait_disconnected()


uvloop.run(main())
