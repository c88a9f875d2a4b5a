from __future__ import annotations

from typing import TYPE_CHECKING, Annotated

import pytest
from pydantic import BaseModel, Field
from support.calls import call, form_of
from support.decorators import passing_through, passing_through_plainly

from atomemo import Context, DefinitionError

if TYPE_CHECKING:
    from decimal import Decimal


@pytest.mark.parametrize("decorator", [passing_through, passing_through_plainly])
async def test_hints_resolve_where_they_were_written(decorator):
    @decorator
    async def double(ctx: Context, count: Annotated[int, Field(ge=1)]):
        return [bool(ctx.request_id), count * 2]

    form = form_of(double)
    assert list(form) == ["count"]
    assert form["count"]["minimum"] == 1
    assert await call(double, count=2) == [True, 4]


async def test_a_hint_may_name_a_local_class():
    class Point(BaseModel):
        x: int

    async def first(point: Point):
        return point.x

    assert await call(first, point={"x": 3}) == 3


def test_a_type_that_is_never_imported_is_named():
    async def total(price: Decimal): ...

    with pytest.raises(DefinitionError, match="parameter price.*Decimal.*TYPE_CHECKING"):
        form_of(total)
