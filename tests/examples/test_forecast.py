import runpy

import pandas as pd
from support import ROOT
from support.calls import failure, picked
from support.tables import sales_history

from atomemo import File, read_table
from atomemo.testing import LocalHub


async def test_a_forecast_feeds_the_plan():
    sheet = {"history": File.from_table(sales_history(), "sales.xlsx")}
    async with LocalHub(runpy.run_path(str(ROOT / "examples/forecast.py"))["plugin"], strict=True) as hub:
        offered = await hub.locator_list("forecast_demand", "columns_of_history", sheet)
        assert [each["value"] for each in offered["results"]] == ["Date", "Units sold", "Shop"]
        wrong = await failure(
            hub.invoke("forecast_demand", sheet | {"when": picked("Shop"), "amount": picked("Units sold")})
        )
        assert "does not hold dates" in wrong.message

        forecast = await hub.invoke(
            "forecast_demand", sheet | {"when": picked("date"), "amount": picked("units_sold"), "days_ahead": 7}
        )
        assert forecast["days"][0] == {"day": "2026-03-02", "expected": 156.0, "low": 156.0, "high": 156.0}
        assert forecast["chart"]["filename"] == "forecast.png"

        plan = await hub.invoke("plan_orders", {"days": forecast["days"], "pack_size": 100})
        assert plan["orders"] == [{"week": "2026-03-02", "packs": 12}]
        workbook = read_table(await hub.file(plan["workbook"]).read())
    assert workbook.to_dict("records") == [{"week": pd.Timestamp("2026-03-02"), "packs": 12}]
