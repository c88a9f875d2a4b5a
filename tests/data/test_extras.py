import json

import openpyxl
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
    plugin_without("python_calamine")
    openpyxl.Workbook().save("book.xlsx")
    assert 'pip install "atomemo[excel]"' in atomemo("call", "main.py", "echo_file", "table=@book.xlsx").stderr
