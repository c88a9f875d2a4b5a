"""A plugin with a tool of each kind, to be served through any door. It is also a TARGET."""

import asyncio
import subprocess
from datetime import date
from typing import Annotated

import pandas as pd
from pydantic import BaseModel, Field, SecretStr

from atomemo import Batch, ColumnOf, Context, File, FromFile, LLMConfig, Locator, Mapper, Plugin, Rows, ToolError


class Sale(BaseModel):
    city: str
    day: date


class Address(BaseModel):
    street: str
    floor: int = 0


class Refused(ToolError):
    pass


def no_fields():
    return []


def build(**options):
    plugin = Plugin("served-plugin", **options)

    @plugin.credential
    class Store(BaseModel):
        api_key: SecretStr
        port: int = 1

    @plugin.tool
    async def echo_text(text: str, times: Annotated[int, Field(ge=0, le=9)] = 1) -> str:
        """Repeat a text."""
        return text * times

    @plugin.tool
    def move_house(to: Address, tags: list[str] | None = None) -> dict[str, Address]:
        return dict.fromkeys(tags or ["home"], to)

    @plugin.tool
    def first_column(
        sales: Annotated[pd.DataFrame, Rows(Sale), FromFile()], column: Annotated[str, ColumnOf("sales")] = "city"
    ) -> list:
        return sales[column].tolist()

    @plugin.tool
    def many_rows(count: int) -> Annotated[pd.DataFrame, Rows(Sale)]:
        return pd.DataFrame({"city": [f"city {number}" for number in range(count)], "day": date(2024, 1, 31)})

    @plugin.tool
    def make_file(name: str, text: str = "a,b\n1,2\n") -> File:
        return File.from_bytes(text.encode(), name)

    @plugin.tool
    async def read_files(files: list[File]) -> list[str]:
        return [f"{file.filename}: {(await file.read()).decode()}" for file in files]

    @plugin.tool
    async def use_shop(shop: Store, leak: bool = False) -> list:
        if leak:
            raise RuntimeError(f"refused {shop.api_key.get_secret_value()}")
        return [shop.api_key.get_secret_value(), shop.port]

    @plugin.tool
    async def use_pickers(sheet: Annotated[str, Locator()], row: Annotated[dict, Mapper(no_fields)]) -> list:
        return [sheet, row]

    @plugin.tool
    async def fail_with(kind: str):
        if kind == "result":
            return object()
        raise {"plain": ToolError("no"), "coded": ToolError("no", "shop:closed"), "own": Refused("no")}[kind]

    @plugin.tool(timeout=0.05)
    async def too_slow():
        await asyncio.Future()

    @plugin.tool(batch=Batch(max_size=4, max_wait_ms=1))
    def in_batches(number: list[int]) -> list[int]:
        return [each * 2 for each in number]

    @plugin.tool
    async def ask_model(model: LLMConfig, ctx: Context):
        return await ctx.llm.invoke(model, "Hello")

    @plugin.tool
    def count_up(ctx: Context) -> str:
        print("from the tool")
        subprocess.run("echo from its child; cat", shell=True, check=True)
        for done in (1, 2, 2, 3):
            ctx.progress(done, 3, f"step {done}")
        return "done"

    return plugin
