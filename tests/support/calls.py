"""One call through the local Hub."""

import pytest

from atomemo import Plugin, ToolError
from atomemo.testing import LocalHub


def plugin_with(function, **keywords):
    plugin = Plugin("test-plugin")
    plugin.tool(name="the_tool", **keywords)(function)
    return plugin


def form_of(function, **keywords):
    """The tool's properties, by name."""
    (tool,) = plugin_with(function, **keywords).registry.serialize()["plugin"]["tools"]
    return {each["name"]: each for each in tool["parameters"]}


async def call(function, /, **parameters):
    async with LocalHub(plugin_with(function)) as hub:
        return await hub.invoke("the_tool", parameters)


async def failure(awaitable):
    with pytest.raises(ToolError) as raised:
        await awaitable
    return raised.value


async def received(hint, value):
    """What a function gets for a parameter of this type."""
    arguments = []

    async def tool(value: hint):
        arguments.append(value)

    await call(tool, value=value)
    return arguments[0]


async def sent(result):
    """What the Hub gets for this result."""

    async def tool():
        return result

    return await call(tool)


def picked(value):
    """A locator's value, as the form sends it."""
    return {"__type__": "resource_locator", "mode_name": "id", "value": value}
