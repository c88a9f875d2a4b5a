"""Profile any table and draw it. `make demo` runs this on the Palmer penguins."""

from typing import Annotated

import pandas as pd
from matplotlib.figure import Figure

from atomemo import FromFile, Plugin, ToolError

plugin = Plugin("table-profiler", icon="🐧", description="Statistics and charts for any table")


@plugin.tool(icon="📊")
def compare_groups(table: Annotated[pd.DataFrame, FromFile()], group: str, x: str, y: str) -> dict:
    """Average two measurements by group, and plot one against the other.

    Args:
        table: A CSV, Excel, Parquet or JSON file.
        group: The column to group by.
        x: A numeric column.
        y: Another numeric column.
    """
    if unknown := {group, x, y} - set(table.columns):
        raise ToolError(f"The table has no {', '.join(sorted(unknown))}. It has: {', '.join(table.columns)}.")
    groups = table.groupby(group)
    chart = Figure(figsize=(6, 3.4), layout="constrained")
    axes = chart.subplots(subplot_kw={"xlabel": x, "ylabel": y})
    for name, rows in groups:
        axes.scatter(rows[x].astype(float), rows[y].astype(float), label=str(name), s=14)
    axes.legend(title=group)
    return {"means": groups[[x, y]].mean().round(1).assign(rows=groups.size()), "chart": chart}


@plugin.tool(icon="🔎")
def profile_columns(table: Annotated[pd.DataFrame, FromFile()]) -> pd.DataFrame:
    """List each column's type, and count its missing and distinct values."""
    profile = pd.DataFrame(
        {"type": table.dtypes.astype(str), "missing": table.isna().sum(), "distinct": table.nunique()}
    )
    return profile.rename_axis("column")


if __name__ == "__main__":
    plugin.run()
