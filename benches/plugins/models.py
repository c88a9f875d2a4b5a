"""One model, in `ctx.state` and as a saved object."""

import os
from collections.abc import Iterator
from typing import Annotated

import numpy as np
from sklearn.tree import DecisionTreeRegressor

from atomemo import Context, File, Plugin, Saved

BYTES_FOR_A_ROW = 144
"""A tree has two nodes for each row that it was fitted to."""

plugin = Plugin("bench-models", processes=1)


@plugin.lifespan
def fit() -> Iterator[DecisionTreeRegressor]:
    """A single tree is large but quick to ask, which makes the cost of finding it show."""
    rows = np.random.default_rng(0).random((int(os.environ["MODEL_BYTES"]) // BYTES_FOR_A_ROW, 4))
    yield DecisionTreeRegressor(random_state=0).fit(rows, rows.sum(axis=1))


@plugin.tool
def save_model(ctx: Context[DecisionTreeRegressor]) -> File:
    return File.from_object(ctx.state)


def from_state(row: list[float], ctx: Context[DecisionTreeRegressor]) -> float:
    return ctx.state.predict([row])[0]


def from_shared(row: list[float], model: Annotated[DecisionTreeRegressor, Saved(shared=True)]) -> float:
    return model.predict([row])[0]


def from_copy(row: list[float], model: Annotated[DecisionTreeRegressor, Saved()]) -> float:
    return model.predict([row])[0]


for function in (from_state, from_shared, from_copy):
    plugin.tool(function)
    plugin.tool(name=f"{function.__name__}_in_worker", executor="process")(function)
