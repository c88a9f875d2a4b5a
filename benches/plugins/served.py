"""The echo tool, for `atomemo serve`."""

from atomemo import Plugin

plugin = Plugin("bench-plugin")


@plugin.tool
async def echo_text(text: str, times: int = 1) -> dict[str, str]:
    return {"text": text * times}
