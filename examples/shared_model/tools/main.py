"""Uses the other plugin's model: `atomemo run tools/manifest.json model/manifest.json`, in either order."""

from atomemo import Context, Plugin
from atomemo.host import Module

plugin = Plugin("iris-tools")


@plugin.on_setup
async def find_model(module: Module) -> None:
    module.state["model"] = (await module.capabilities.wait("model:iris")).metadata["model"]


@plugin.tool
def name_iris(sepal_length: float, sepal_width: float, petal_length: float, petal_width: float, ctx: Context) -> str:
    """Name the species of an iris from its measurements in centimetres."""
    return ctx.state["model"].predict([[sepal_length, sepal_width, petal_length, petal_width]])[0]
