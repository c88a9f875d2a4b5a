"""Fits a model once, and offers it to every plugin in the process. It needs scikit-learn."""

from sklearn.datasets import load_iris
from sklearn.neighbors import KNeighborsClassifier

from atomemo import Plugin
from atomemo.host import Module

plugin = Plugin("iris-model")


@plugin.on_setup
async def offer_model(module: Module) -> None:
    iris = load_iris()
    model = KNeighborsClassifier().fit(iris.data, iris.target_names[iris.target])
    await module.capabilities.mark_ready("model:iris", {"model": model})
