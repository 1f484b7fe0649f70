"""Hourly demand and wind series, from a file or a DataFrame."""

import os
from collections.abc import Sequence
from zoneinfo import ZoneInfo

import pandas as pd

from pypsa_regfreq.errors import InputError
from pypsa_regfreq.files import PathLike
from pypsa_regfreq.readers import neso
from pypsa_regfreq.readers.column import Column, key
from pypsa_regfreq.readers.dates import read_stamps
from pypsa_regfreq.readers.hours import to_hours
from pypsa_regfreq.readers.options import checked_choice
from pypsa_regfreq.readers.quantities import find_column, read_quantities, spellings
from pypsa_regfreq.readers.table import Score, Table, frame_table, read_table
from pypsa_regfreq.readers.times import find_zone, time_column, to_utc

COLUMNS = ("demand_mw", "wind_cf_england", "wind_cf_scotland")


def read_series(
    path: PathLike | pd.DataFrame,
    columns: Sequence[str] | None = None,
    *,
    timezone: str | None = None,
    date_order: str | None = None,
    power_unit: str | None = None,
    share_unit: str | None = None,
    gaps: str | None = None,
    repeats: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
) -> pd.DataFrame:
    """Read a CSV file, an .xlsx workbook or a DataFrame as hourly floats.

    Shorter periods are averaged, and NESO's historic demand files are read as published.

    Parameters
    ----------
    path : path or pandas.DataFrame
        The file, or a table that is already read.
    columns : sequence of str, optional
        By default demand_mw, wind_cf_england and wind_cf_scotland. A name that ends in "_mw" is
        power in MW, and any other is a share from 0 to 1.
    timezone : str, optional
        The zone of times without an offset, such as "Europe/London". Otherwise UTC.
    date_order : {"dmy", "mdy", "ymd"}, optional
        The order of day, month and year.
    power_unit : {"kW", "MW", "GW"}, optional
        The unit of power in the file.
    share_unit : {"share", "percent"}, optional
        The unit of shares in the file.
    gaps : {"interpolate", "keep"}, optional
        Fill gaps of up to 6 hours, or leave the missing hours out of the result.
    repeats : {"first", "last", "mean"}, optional
        What to keep of rows with the same time.
    decimal : {"point", "comma"}, optional
        The decimal mark.
    encoding, sheet : str, optional
        The encoding of a CSV file, and the sheet of a workbook.

    Returns
    -------
    pandas.DataFrame
        Power in MW and shares from 0 to 1, by the start of each hour in naive UTC.

    Raises
    ------
    InputError
        If the input could mean two things. The message names the option that settles it.

    Examples
    --------
    >>> import pandas as pd, pypsa_regfreq as rf
    >>> times = pd.date_range("2030-01-01", periods=4, freq="30min")
    >>> table = pd.DataFrame({"time": times, "demand_mw": [30e3, 31e3, 32e3, 33e3]})
    >>> rf.read_series(table, ["demand_mw"])["demand_mw"].tolist()
    [30500.0, 32500.0]
    """
    names = _column_names(columns)
    timezone = checked_choice("timezone", timezone)
    zone = None if timezone is None else find_zone(timezone)
    date_order = checked_choice("date_order", date_order)
    power_unit = checked_choice("power_unit", power_unit)
    share_unit = checked_choice("share_unit", share_unit)
    gaps = checked_choice("gaps", gaps)
    repeats = checked_choice("repeats", repeats)
    decimal = checked_choice("decimal", decimal)

    table = _table(
        path, names, checked_choice("encoding", encoding), checked_choice("sheet", sheet)
    )
    if neso.is_demand_file(table.header, names):
        values = neso.read_demand(table, names, decimal)
    else:
        values = read_quantities(table, names, decimal, power_unit, share_unit)
    column, times = _times(table, names, date_order, zone, gaps)
    return to_hours(values, times, column, gaps, repeats)


def _column_names(columns: Sequence[str] | None) -> list[str]:
    if columns is None:
        return list(COLUMNS)
    names = [columns] if isinstance(columns, str) else list(columns)
    named = all(isinstance(name, str) and key(name) for name in names)
    if not names or not named or len(set(names)) < len(names):
        raise InputError(f"columns is {columns!r}. Give distinct names, such as ['demand_mw'].")
    return names


def _table(
    path: PathLike | pd.DataFrame, names: list[str], encoding: str | None, sheet: str | None
) -> Table:
    if isinstance(path, pd.DataFrame):
        return frame_table(path)
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"A series cannot be a {type(path).__name__}. Give a path or a DataFrame.")
    return read_table(path, _header_score(names), encoding, sheet)


def _header_score(names: list[str]) -> Score:
    known = [spellings(name) for name in names]

    def score(headings: Sequence[str]) -> float:
        if neso.is_demand_file(headings, names):
            return 1.0
        keys = set(map(key, headings))
        # A title such as "Demand" names a column too, but a header also has one for the time.
        weight = 1.0 if len(headings) > 1 and any(headings[1:]) else 0.5
        return weight * sum(not keys.isdisjoint(spelt) for spelt in known) / len(names)

    return score


def _times(
    table: Table, names: list[str], date_order: str | None, zone: ZoneInfo | None, gaps: str | None
) -> tuple[Column, pd.DatetimeIndex]:
    if neso.has_settlement_periods(table.header):
        return neso.settlement_times(table, date_order)
    column = time_column(table, [find_column(table, name).heading for name in names])
    stamps = read_stamps(column, date_order)
    if stamps.clock.nunique() > 1 and (stamps.clock == stamps.clock.normalize()).all():
        raise column.error(0, "and the other dates have no time of day. Give a row for each hour.")
    return column, to_utc(column, stamps, zone, allow_gaps=gaps is not None)
