import json

import pandas as pd
import polars as pl
from support.processes import atomemo, python, write, write_plugin

HEAVY = ["numpy", "pandas", "polars", "pyarrow", "matplotlib", "PIL", "distributed", "opentelemetry", "torch"]


def test_importing_the_package_loads_no_extra():
    done = python("-c", f"import atomemo, atomemo.host, atomemo.testing, sys; print(sys.modules.keys() & {HEAVY})")
    assert done.stdout == "set()\n"


def plugin_without(module):
    write_plugin(f"""
        sys.modules["{module}"] = None  # Importing it now fails as if it were not installed.
        from typing import Annotated
        import pandas as pd

        @plugin.tool
        def echo_rows(rows: pd.DataFrame):
            return rows.assign(kind=rows["city"].astype("category"))

        @plugin.tool
        def echo_file(table: Annotated[pd.DataFrame, FromFile()]):
            return table
    """)


def test_pandas_works_without_pyarrow():
    plugin_without("pyarrow")
    done = atomemo("call", "main.py", "echo_rows", 'rows=[{"city": "Oslo", "n": 1}, {}]')
    assert json.loads(done.stdout) == [
        {"city": "Oslo", "n": 1, "kind": "Oslo"},
        {"city": None, "n": None, "kind": None},
    ]
    write("table.csv", "city,n\nOslo,1")
    assert json.loads(atomemo("call", "main.py", "echo_file", "table=@table.csv").stdout) == [{"city": "Oslo", "n": 1}]


def test_a_missing_extra_is_named():
    plugin_without("pyarrow")
    pl.DataFrame({"a": [1]}).write_parquet("table.parquet")
    assert 'pip install "atomemo[arrow]"' in atomemo("call", "main.py", "echo_file", "table=@table.parquet").stderr


def test_a_workbook_needs_no_extra_and_what_was_detected_is_shown():
    plugin_without("python_calamine")
    pd.DataFrame({"a": [1]}).to_excel("book.xlsx", index=False, startrow=2)
    done = atomemo("call", "main.py", "echo_file", "table=@book.xlsx")
    assert json.loads(done.stdout) == [{"a": 1}]
    assert "header in row 3, 2 rows skipped" in done.stderr
