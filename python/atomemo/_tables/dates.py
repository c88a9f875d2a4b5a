"""Columns of text that are dates. A column is converted whole, or not at all."""

import re
from collections.abc import Collection, Sequence
from datetime import UTC, date, datetime, time
from typing import Any

from .numbers import GAPS

_TIME = r"(?:[T ]\s*(\d{1,2}:\d\d(?::\d\d(?:\.\d{1,6})?)?)(Z|[-+]\d\d:?\d\d)?)?"
_YEAR_FIRST = re.compile(r"(\d{4})[-/](\d\d?)[-/](\d\d?)" + _TIME, re.ASCII)
_YEAR_LAST = re.compile(r"(\d\d?)[-/.](\d\d?)[-/.](\d{4})" + _TIME, re.ASCII)
_DAY_THEN_NAME = re.compile(r"(\d\d?)[ -]([A-Za-z]+)[ -](\d{4})" + _TIME, re.ASCII)
_NAME_THEN_DAY = re.compile(r"([A-Za-z]+) (\d\d?),? (\d{4})" + _TIME, re.ASCII)
# Each pattern with the groups of its year, month and day.
_ORDERS = {
    "ymd": (_YEAR_FIRST, (1, 2, 3)),
    "dmy": (_YEAR_LAST, (3, 2, 1)),
    "mdy": (_YEAR_LAST, (3, 1, 2)),
    "day name": (_DAY_THEN_NAME, (3, 2, 1)),
    "name day": (_NAME_THEN_DAY, (3, 1, 2)),
}
_MONTH_NAMES = "january february march april may june july august september october november december"
_MONTHS = {name[:length]: number for number, name in enumerate(_MONTH_NAMES.split(), 1) for length in (3, 9)}


def as_dates(cells: Sequence[Any], distinct: Collection[str], dayfirst: bool | None) -> list[Any] | None:
    """`None` unless the column has exactly one reading: if 03/04/2026 could be either month, it stays text."""
    values = [value for value in distinct if value not in GAPS]
    orders = _ORDERS.keys() - {None if dayfirst is None else "mdy" if dayfirst else "dmy"}
    readings = [reading for order in orders if (reading := _read_all(values, order))]
    if not readings or any(reading != readings[0] for reading in readings):
        return None
    return of_one_kind([readings[0].get(cell.strip()) if cell else None for cell in cells])


def of_one_kind(moments: list[Any]) -> list[Any] | None:
    """Dates among times become midnights, and times with offsets UTC. Times with and without one do not mix."""
    times = [moment for moment in moments if isinstance(moment, datetime)]
    if not times:
        return moments
    if any(moment.tzinfo for moment in times):
        if not all(moment is None or getattr(moment, "tzinfo", None) for moment in moments):
            return None
        try:
            return [moment and moment.astimezone(UTC) for moment in moments]
        except OverflowError:  # The first or the last day of the calendar.
            return None
    return [datetime.combine(moment, time()) if type(moment) is date else moment for moment in moments]


def _read_all(values: Sequence[str], order: str) -> dict[str, date] | None:
    pattern, groups = _ORDERS[order]
    moments = {}
    for value in values:
        if (match := pattern.fullmatch(value)) is None:
            return None
        try:
            day = date(*(_MONTHS.get(match[group].lower()) or int(match[group]) for group in groups))
            clock = match[4] and time.fromisoformat(("0" if match[4][1] == ":" else "") + match[4] + (match[5] or ""))
        except ValueError:
            return None
        moments[value] = datetime.combine(day, clock) if isinstance(clock, time) else day
    return moments
