"""Read dates and times as people spell them, under the one order that fits them all."""

import re
from datetime import date, timedelta
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import pandas as pd

from pypsa_regfreq.readers.column import Cell, Column
from pypsa_regfreq.readers.options import option

# pandas and dateutil guess the order cell by cell, which swaps day and month in silence.
_STAMP = re.compile(
    r"""(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,?\ )?
    (?P<date>\d{8}|(?:\d{1,4}|[a-z]{3,9})(?:st|nd|rd|th)?[-/.\ ]{1,2}
        (?:\d{1,2}|[a-z]{3,9})(?:st|nd|rd|th)?[-/.,\ ]{1,2}(?:\d{4}|\d{1,2})(?!\d))
    (?:(?:t|,?\ |_)(?P<clock>\d.*))?""",
    re.VERBOSE | re.ASCII,
)
_CLOCK = re.compile(
    r"""(?P<hour>\d\d|\d(?!\d))
    (?:[:.]?(?P<minute>[0-5]\d)(?:[:.]?(?P<second>[0-5]\d(?:[.,]\d+)?))?)?
    \ ?(?:(?P<half>[ap])\.?m\.?)?
    \ ?(?P<zone>z|utc|gmt|bst|cet|cest|(?:utc|gmt)?
        (?P<sign>[+-])(?P<hours>0?\d|1[0-4])(?::?(?P<minutes>[0-5]\d))?)?""",
    re.VERBOSE | re.ASCII,
)
_ZONE_HOURS = {"z": 0, "utc": 0, "gmt": 0, "bst": 1, "cet": 1, "cest": 2}
_MONTHS = (
    *("january", "february", "march", "april", "may", "june", "july"),
    *("august", "september", "october", "november", "december"),
)
_ORDERS = ("dmy", "mdy", "ymd")
_YEARS = range(1900, 2200)
_DAY = timedelta(days=1).total_seconds()


class Stamps(NamedTuple):
    """Times as the clock showed them, and each one's offset from UTC in seconds, or NaN."""

    clock: pd.DatetimeIndex
    offsets: np.ndarray


def looks_like_date(cell: Cell) -> bool:
    """Tell whether a cell is a date under some order."""
    found = _match(cell)
    return found is not None and any(_to_date(found["date"], order) for order in _ORDERS)


def looks_like_clock(cell: Cell) -> bool:
    """Tell whether a cell is a time of day without a date."""
    return isinstance(cell, str) and ":" in cell and bool(_CLOCK.fullmatch(cell.lower()))


def read_stamps(column: Column, order: str | None, fix: str | None = None) -> Stamps:
    """Read a column of dates with times; `fix` tells how to settle an unproven order."""
    days, clocks = [], []
    for position, cell in enumerate(column.cells):
        found = _match(cell)
        clock = _to_clock(found["clock"] or "0") if found else None
        if found is None or clock is None:
            raise column.error(position, _not_a_time(cell))
        if clock[0] >= _DAY:
            raise column.error(
                position, "marks the end of a period. Label each period by its start, from 00:00."
            )
        days.append(found["date"])
        clocks.append(clock)
    dates = _to_dates(column, days, order, fix)
    seconds, offsets = np.array(clocks).T
    # Spreadsheets hold times as fractions of a day, which puts them off by milliseconds.
    times = np.array([dates[day] for day in days]) + seconds.round().astype("timedelta64[s]")
    return Stamps(pd.DatetimeIndex(times), offsets)


def _not_a_time(cell: Cell) -> str:
    if re.fullmatch(r"\d{5}([.,]\d+)?", str(cell)):
        return (
            "looks like a spreadsheet's count of days, which may start from 1900 or 1904. "
            "Format the column as date and time, and save it again."
        )
    return "is not a date and time. Write it like 2030-01-31 23:00."


def _match(cell: Cell) -> re.Match[str] | None:
    return _STAMP.fullmatch(" ".join(cell.lower().split())) if isinstance(cell, str) else None


@lru_cache(maxsize=4096)
def _to_clock(text: str) -> tuple[float, float] | None:
    """Return the seconds since midnight and the offset from UTC."""
    found = _CLOCK.fullmatch(text)
    if found is None or int(found["hour"]) > (12 if found["half"] else 24):
        return None
    hour = int(found["hour"])
    if found["half"]:
        hour = hour % 12 + 12 * (found["half"] == "p")
    second = float((found["second"] or "0").replace(",", "."))
    offset = 3600 * _ZONE_HOURS.get(found["zone"], np.nan)
    if found["sign"]:
        offset = 3600 * int(found["hours"]) + 60 * int(found["minutes"] or 0)
        offset *= -1 if found["sign"] == "-" else 1
    return 3600 * hour + 60 * int(found["minute"] or 0) + second, offset


def _to_dates(
    column: Column, days: list[str], given: str | None, fix: str | None
) -> dict[str, np.datetime64]:
    readings: dict[str, dict[str, date]] = {order: {} for order in ([given] if given else _ORDERS)}
    for day in dict.fromkeys(days):
        for order in list(readings):
            if found := _to_date(day, order, insist=bool(given)):
                readings[order][day] = found
            elif len(readings) > 1:
                del readings[order]
            else:
                raise column.error(days.index(day), _no_such_date(day, order, fix))
    first, *others = readings.values()
    for day, found in first.items():
        if any(other[day] != found for other in others):
            meanings = dict.fromkeys(f"{dates[day]:%d %B %Y}" for dates in readings.values())
            fix = fix or f"Give {option('date_order', *readings)}."
            raise column.error(days.index(day), f"could be {' or '.join(meanings)}. {fix}")
    return {day: np.datetime64(found, "s") for day, found in first.items()}


def _no_such_date(day: str, order: str, fix: str | None) -> str:
    if fitting := [other for other in _ORDERS if _to_date(day, other)]:
        fix = fix or f"Use one order throughout, such as {option('date_order', fitting[0])}."
        return f"is not a date in the order {order}. {fix}"
    return f"is not a date from {_YEARS[0]} to {_YEARS[-1]}. Correct it."


def _to_date(text: str, order: str, *, insist: bool = False) -> date | None:
    """Read a date in an order, unless its spelling fixes another."""
    if text.isdigit():
        text = f"{text[:4]}-{text[4:6]}-{text[6:]}"
    parts = re.findall(r"\d+|[a-z]+", re.sub(r"(?<=\d)(st|nd|rd|th)", "", text))
    if len(parts) != 3:
        return None
    if parts[0].isalpha():
        order = "mdy"
    elif len(parts[0]) == 4:
        order = "ymd"
    elif parts[1].isalpha() and not (insist and order == "ymd" and len(parts[2]) < 4):
        order = "dmy"
    year, month, day = (parts[order.index(letter)] for letter in "ymd")
    try:
        found = date(_year(year), _month(month), int(day))
    except ValueError:
        return None
    return found if found.year in _YEARS else None


def _year(text: str) -> int:
    year = int(text)
    return year + (2000 if year < 69 else 1900) if len(text) == 2 else year


def _month(text: str) -> int:
    if text.isdigit():
        return int(text)
    return [name.startswith(text) for name in _MONTHS].index(True) + 1
