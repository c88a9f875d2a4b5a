"""Tables that several tests use."""

import io

import openpyxl
import pandas as pd


def workbook(**sheets):
    """Returns an xlsx file with a sheet of rows for each keyword."""
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(content := io.BytesIO())
    return content.getvalue()


def sales_history():
    """Eight weeks that rise by one a day, with 20 more at weekends."""
    days = pd.date_range("2026-01-05", periods=56)
    return pd.DataFrame(
        {"Date": days, "Units sold": 100 + pd.RangeIndex(56) + 20 * (days.day_of_week > 4), "Shop": "Bern"}
    )
