from typing import Annotated

import pytest
from support.calls import failure, form_of

from atomemo import Choice, DefinitionError, Locator, MappedField, Mapper, Page
from atomemo.testing import LocalHub


async def list_sheets(folder: str, filter: str | None, pagination_token: str | None) -> Page:
    return Page([Choice(f"{folder}/{filter}", 7)], pagination_token=None if pagination_token else "next")


def sheet_columns(sheet: str) -> list[MappedField]:
    return [MappedField(f"{sheet}_total", "number", label="Total", required=True)]


async def append_row(
    folder: str,
    sheet: Annotated[str, Locator(list_sheets, url_pattern=r"/d/([\w-]+)")],
    row: Annotated[dict, Mapper(sheet_columns)],
):
    return [sheet, row]


def located(mode, value):
    return {"__type__": "resource_locator", "mode_name": mode, "value": value}


def mapped(value):
    return {"__type__": "resource_mapper", "mapping_mode": "manual", "value": value}


@pytest.fixture
async def hub(plugin):
    plugin.tool(append_row)
    async with LocalHub(plugin) as hub:
        yield hub


def test_a_picker_depends_on_what_its_function_takes():
    form = form_of(append_row)
    assert [mode["type"] for mode in form["sheet"]["modes"]] == ["list", "url", "id"]
    assert (form["sheet"]["depends_on"], form["sheet"]["modes"][0]["searchable"]) == (["folder"], True)
    assert (form["row"]["depends_on"], form["row"]["mapping_method"]) == (["sheet"], "sheet_columns")


async def test_a_list_is_searched_and_paged(hub):
    page = await hub.locator_list("append_row", "list_sheets", {"folder": "a"}, filter="b")
    assert page == {"results": [{"label": "a/b", "value": "7"}], "pagination_token": "next"}
    page = await hub.locator_list("append_row", "list_sheets", {"folder": "a"}, pagination_token="next")
    assert page["pagination_token"] is None


async def test_a_mapper_gets_the_located_id(hub):
    answer = await hub.resource_mapping("append_row", "sheet_columns", {"sheet": located("url", "https://x/d/s1/edit")})
    field = {"id": "s1_total", "type": "number", "required": True, "display_name": {"en_US": "Total"}}
    assert answer == {"fields": [field]}


async def test_a_half_filled_form_is_normal(hub):
    assert (await hub.locator_list("append_row", "list_sheets"))["results"] == []
    answer = await hub.resource_mapping("append_row", "sheet_columns", {"sheet": located("list", None)})
    assert answer == {"fields": [], "empty_fields_notice": {"en_US": "Fill in sheet first."}}
    assert (await failure(hub.locator_list("append_row", "other"))).code == "sdk:method_not_supported"


@pytest.mark.parametrize(
    ("sheet", "row", "expected"),
    [
        (located("list", "s1"), mapped({"a": 1}), {"a": 1}),
        (located("url", "https://x/d/s1/edit"), mapped('{"a": 1}'), {"a": 1}),
        (located("id", "s1"), mapped(None), {}),
        ("s1", {"a": 1}, {"a": 1}),
    ],
)
async def test_a_tool_gets_plain_values(hub, sheet, row, expected):
    assert await hub.invoke("append_row", {"folder": "a", "sheet": sheet, "row": row}) == ["s1", expected]


async def test_a_url_that_does_not_match(hub):
    error = await failure(hub.invoke("append_row", {"folder": "a", "sheet": located("url", "https://x"), "row": {}}))
    assert "sheet: expected a URL that matches" in error.message


def test_a_picker_cannot_take_what_the_tool_has_not():
    async def tool(folders: str, sheet: Annotated[str, Locator(list_sheets)]): ...

    with pytest.raises(DefinitionError, match='"folder".*Did you mean "folders"'):
        form_of(tool)


async def test_declared_pickers_take_the_context(plugin):
    plugin.add_tool(
        name="declared",
        parameters=[{"name": "row", "type": "resource_mapper", "mapping_method": "columns", "required": True}],
        locator_list={"search": lambda ctx: {"results": [{"label": ctx.message["filter"], "value": "v"}]}},
        resource_mapping={"columns": lambda ctx: {"fields": [{"id": "a", "type": "string"}]}},
    )
    async with LocalHub(plugin) as hub:
        assert hub.definition["tools"][0]["locator_list"] == {}
        assert (await hub.locator_list("declared", "search", filter="f"))["results"] == [{"label": "f", "value": "v"}]
        assert await hub.resource_mapping("declared", "columns") == {"fields": [{"id": "a", "type": "string"}]}


@pytest.mark.parametrize(("url", "id"), [("open?id=TWO", "TWO"), ("drive/folders/ABC", "ABC"), ("d/ONE", "ONE")])
async def test_the_id_in_a_pattern_with_alternatives_is_the_innermost_group(plugin, url, id):
    pattern = {"type": "regex", "regex": r"\.com/(?:d/(\w+)|open\?id=(\w+)|(drive/folders/(\w+)))"}
    locator = {"name": "file", "type": "resource_locator", "modes": [{"type": "url", "extract_value": pattern}]}
    plugin.add_tool(name="open_file", parameters=[locator], invoke=lambda ctx: ctx.parameters["file"])
    value = {"__type__": "resource_locator", "mode_name": "url", "value": f"https://example.com/{url}"}
    async with LocalHub(plugin, strict=True) as hub:
        assert await hub.invoke("open_file", {"file": value}) == id
