"""A forecast from an uploaded sheet, with picked columns, a typed result and a chart. A second tool uses it."""

import math
from datetime import date
from typing import Annotated, TypedDict

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from pydantic import BaseModel, Field

from atomemo import ColumnOf, File, FromFile, Plugin, Rows, ToolError

WEEK = 7
Z_OF_80_PERCENT = 1.28

plugin = Plugin("demand-forecast", icon="📈", description="Forecasts daily demand, and plans orders")


class Day(BaseModel):
    day: date
    expected: float = Field(ge=0)
    low: float = Field(ge=0, description="Nine days in ten are above this.")
    high: float = Field(ge=0, description="Nine days in ten are below this.")


class Forecast(TypedDict):
    days: Annotated[pd.DataFrame, Rows(Day)]
    chart: Figure


class Order(BaseModel):
    week: date = Field(description="The Monday on which the order must be there.")
    packs: int


class Plan(TypedDict):
    orders: Annotated[pd.DataFrame, Rows(Order)]
    workbook: File


@plugin.tool
def forecast_demand(
    history: Annotated[pd.DataFrame, FromFile()],
    when: Annotated[str, ColumnOf("history")],
    amount: Annotated[str, ColumnOf("history")],
    days_ahead: Annotated[int, Field(ge=1, le=365)] = 28,
) -> Forecast:
    """Forecast daily demand by its trend and its weekly rhythm.

    Args:
        history: A sheet with a row for each sale or each day.
        when: The column of dates.
        amount: The column of quantities.
        days_ahead: How many days to forecast.
    """
    daily = daily_totals(history, when, amount)
    future = pd.date_range(daily.index[-1], periods=days_ahead + 1)[1:]
    past_features = features(daily.index, daily.index[0])
    weights = np.linalg.lstsq(past_features, daily.to_numpy(), rcond=None)[0]
    errors = daily.to_numpy() - past_features @ weights
    margin = Z_OF_80_PERCENT * errors.std(ddof=len(weights))
    expected = features(future, daily.index[0]) @ weights
    values = pd.DataFrame({"expected": expected, "low": expected - margin, "high": expected + margin})
    days = values.clip(lower=0).round(1).assign(day=future)
    return {"days": days, "chart": chart_of(daily, days)}


@plugin.tool
def plan_orders(
    days: Annotated[pd.DataFrame, Rows(Day)],
    pack_size: Annotated[int, Field(ge=1)] = 12,
    level: Annotated[str, ColumnOf("days")] = "high",
) -> Plan:
    """Turn a forecast into one order for each week.

    Args:
        days: The days of a forecast.
        pack_size: How many units come in a pack.
        level: The column to order for. "high" seldom runs out.
    """
    mondays = days["day"] - pd.to_timedelta(days["day"].dt.day_of_week, unit="D")
    units = days.groupby(mondays)[level].sum()
    orders = pd.DataFrame({"week": units.index.date, "packs": (units / pack_size).map(math.ceil).to_numpy()})
    return {"orders": orders, "workbook": File.from_table(orders, "orders.xlsx")}


def daily_totals(history: pd.DataFrame, when: str, amount: str) -> pd.Series:
    if not pd.api.types.is_datetime64_any_dtype(history[when]):
        raise ToolError(f'"{when}" does not hold dates. Pick another column.')
    if not pd.api.types.is_numeric_dtype(history[amount]):
        raise ToolError(f'"{amount}" does not hold numbers. Pick another column.')
    daily = history.set_index(when)[amount].astype(float).resample("D").sum()
    if len(daily) < 2 * WEEK:
        raise ToolError(f"The sheet covers {len(daily)} days, and a forecast needs {2 * WEEK}.")
    return daily


def features(days: pd.DatetimeIndex, first_day: pd.Timestamp) -> np.ndarray:
    """A column for the trend, and one for each day of the week."""
    return np.column_stack([(days - first_day).days, np.eye(WEEK)[days.day_of_week]])


def chart_of(daily: pd.Series, days: pd.DataFrame) -> Figure:
    figure = Figure(figsize=(8, 3.5))
    figure.set_label("forecast")
    axes = figure.subplots()
    axes.plot(daily.tail(12 * WEEK), label="history")
    axes.plot(days["day"], days["expected"], label="forecast")
    axes.fill_between(days["day"], days["low"], days["high"], color="C1", alpha=0.2, label="80% range")
    axes.set_ylabel(str(daily.name))
    axes.legend(loc="upper left", bbox_to_anchor=(1, 1))
    figure.autofmt_xdate()
    return figure


if __name__ == "__main__":
    plugin.run()
