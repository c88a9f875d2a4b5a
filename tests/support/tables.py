"""Tables that several tests use."""

import pandas as pd


def sales_history():
    """Eight weeks that rise by one a day, with 20 more at weekends."""
    days = pd.date_range("2026-01-05", periods=56)
    return pd.DataFrame(
        {"Date": days, "Units sold": 100 + pd.RangeIndex(56) + 20 * (days.day_of_week > 4), "Shop": "Bern"}
    )
