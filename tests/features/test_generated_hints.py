import asyncio

from hypothesis import given, settings
from hypothesis import strategies as st
from pydantic_core import to_jsonable_python
from support.calls import plugin_with
from support.hints import KINDS, in_form

from atomemo.testing import LocalHub


@settings(max_examples=250)
@given(KINDS, st.data())
def test_a_value_as_the_form_sends_it_passes_the_strict_hub_and_arrives_equal(kind, data):
    values = data.draw(st.lists(kind.values.filter(lambda value: value is not None), min_size=1, max_size=3))
    arrived = []

    async def tool(value: kind.hint, preset: kind.hint = values[0]):
        arrived.append((value, preset))

    async def call_each():
        async with LocalHub(plugin_with(tool), strict=True) as hub:
            field = hub.definition["tools"][0]["parameters"][0]
            for value in values:
                await hub.invoke("the_tool", {"value": in_form(field, to_jsonable_python(value, by_alias=True))})

    asyncio.run(call_each())
    assert arrived == [(value, values[0]) for value in values]
