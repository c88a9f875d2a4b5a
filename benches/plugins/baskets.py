"""The models of a tool as people write it: a nested parameter, a credential and a model as the result."""

from typing import Literal

from pydantic import BaseModel, Field, SecretStr


class Item(BaseModel):
    code: str
    amount: int = Field(gt=0)
    price: float


class Basket(BaseModel):
    buyer: str
    delivery: Literal["post", "courier"] = "post"
    items: list[Item]


class Store(BaseModel):
    key: SecretStr
    currency: Literal["EUR", "USD"] = "USD"


class Price(BaseModel):
    reference: str
    currency: str
    total: float


def price_of(basket: Basket, store: Store, reference: str) -> Price:
    total = sum(item.amount * item.price for item in basket.items)
    return Price(reference=reference, currency=store.currency, total=total)
