"""Everyday data tools on atomemo, as a user would write them."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from atomemo import Plugin

from .analysis import bar_chart, fitted_model
from .sales import ranked

plugin = Plugin("data-tools")
MODEL = fitted_model()


@plugin.tool
def top_cities(sales: pd.DataFrame) -> pd.Series:
    return ranked(sales)


@plugin.tool(max_concurrency=1)
def top_cities_in_turn(sales: pd.DataFrame) -> pd.Series:
    return ranked(sales)


@plugin.tool
def draw_chart(labels: list[str], values: list[float]) -> Figure:
    return bar_chart(labels, values)


@plugin.tool
def predict(samples: np.ndarray) -> np.ndarray:
    return MODEL.predict_proba(samples)
