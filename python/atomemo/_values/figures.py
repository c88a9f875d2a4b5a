"""Where matplotlib draws."""

import os
import sys


def use_headless_backend() -> None:
    """Makes matplotlib draw without windows.

    A window cannot be opened from a tool's thread, and a server has nobody to look at one.
    """
    if "MPLBACKEND" not in os.environ:
        os.environ["MPLBACKEND"] = "agg"
        if (matplotlib := sys.modules.get("matplotlib")) is not None:
            matplotlib.use("agg")
