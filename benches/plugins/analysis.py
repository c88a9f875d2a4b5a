"""The chart and the prediction that both servers make."""

import numpy as np
from matplotlib.figure import Figure
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import StandardScaler

FEATURES = 20


def bar_chart(labels: list[str], values: list[float]) -> Figure:
    figure = Figure(figsize=(6, 4))
    axes = figure.subplots()
    axes.bar(labels, values)
    axes.set(title="Revenue by city", ylabel="Revenue")
    return figure


def fitted_model() -> Pipeline:
    samples = np.random.default_rng(1).normal(size=(1000, FEATURES))
    return make_pipeline(StandardScaler(), LogisticRegression()).fit(samples, samples[:, :3].sum(axis=1) > 0)
