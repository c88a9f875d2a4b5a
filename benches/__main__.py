"""`python -m benches [PART...]` prints Markdown tables. `make bench` builds what it needs first."""

import sys

from . import data_work, executors, files, growth, jobs, links, saved, serving, table_memory, tables, throughput

PARTS = {
    "data-work": data_work.run,
    "throughput": throughput.run,
    "serving": serving.run,
    "tables": tables.run,
    "links": links.run,
    "jobs": jobs.run,
    "table-memory": table_memory.run,
    "growth": growth.run,
    "files": files.run,
    "executors": executors.run,
    "saved": saved.run,
}

if __name__ == "__main__":
    if unknown := set(sys.argv[1:]) - PARTS.keys():
        sys.exit(f"Unknown: {', '.join(unknown)}. The parts are: {', '.join(PARTS)}.")
    for part in sys.argv[1:] or PARTS:
        PARTS[part]()
