"""Two tools on the executor that EXECUTOR names."""

import os

from atomemo import Plugin
from atomemo.dask import DaskExecutor

from . import samples


def count_primes(below: int) -> int:
    return sum(all(number % factor for factor in range(2, int(number**0.5) + 1)) for number in range(2, below))


if __name__ == "__main__":
    name = os.environ["EXECUTOR"]
    executor = DaskExecutor(workers=2) if name == "dask" else {"thread": None, "process": "process"}[name]
    plugin = Plugin("bench-plugin", processes=2)
    plugin.tool(executor=executor)(count_primes)
    plugin.tool(name="echo_text", executor=executor)(samples.echo)
    plugin.run()
