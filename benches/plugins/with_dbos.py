"""`python -m benches.plugins.with_dbos URL SECONDS IN_FLIGHT` prints the echo workflows that DBOS runs in a second.

They are called directly from threads of its own process, with no queue and no HTTP, which is the least that it can do.
"""

import sys
import time
from concurrent.futures import ThreadPoolExecutor

from dbos import DBOS

WARM_UP_SECONDS = 0.5


@DBOS.workflow()
def echo_text(text: str, times: int = 1) -> dict[str, str]:
    return {"text": text * times}


def per_second(seconds: float, in_flight: int) -> float:
    """The calls go on before and after the time that is counted, so that neither a start nor an end is in it."""
    starts_at = time.perf_counter() + WARM_UP_SECONDS
    ends_at = starts_at + seconds

    def count_calls(_: int) -> int:
        calls = 0
        while time.perf_counter() < ends_at:
            if echo_text("hello", 2) != {"text": "hellohello"}:
                raise RuntimeError("DBOS did not answer correctly.")
            calls += starts_at <= time.perf_counter() < ends_at
        return calls

    with ThreadPoolExecutor(in_flight) as pool:
        return sum(pool.map(count_calls, range(in_flight))) / seconds


if __name__ == "__main__":
    url, seconds, in_flight = sys.argv[1], float(sys.argv[2]), int(sys.argv[3])
    # It has no admin server. With no exporter and no key for Conductor, it connects to its database alone.
    DBOS(
        config={
            "name": "bench",
            "system_database_url": url,
            "sys_db_pool_size": in_flight,
            "enable_otlp": False,
            "log_level": "ERROR",
        }
    )
    DBOS.launch()
    print(per_second(seconds, in_flight))
    DBOS.destroy()
