"""NESO's Historic Demand Data, and GB settlement periods."""

import logging
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from pypsa_regfreq.readers.column import Column, key
from pypsa_regfreq.readers.dates import read_stamps
from pypsa_regfreq.readers.numbers import read_amounts, to_number
from pypsa_regfreq.readers.quantities import find_column
from pypsa_regfreq.readers.table import Table

logger = logging.getLogger(__name__)

_PERIODS = ("SETTLEMENT_DATE", "SETTLEMENT_PERIOD")
_AMOUNTS = ("ND", "EMBEDDED_WIND_GENERATION", "EMBEDDED_SOLAR_GENERATION", "EMBEDDED_WIND_CAPACITY")
_WIND = ("wind_cf_england", "wind_cf_scotland")
_HALF_HOUR = pd.Timedelta(minutes=30)


def has_settlement_periods(header: Sequence[str]) -> bool:
    """Tell whether time is given as a settlement date and period."""
    return set(map(key, _PERIODS)) <= set(map(key, header))


def is_demand_file(header: Sequence[str], names: Sequence[str]) -> bool:
    """Tell whether a header is NESO's, and the wanted columns follow from it."""
    derivable = set(names) <= {"demand_mw", *_WIND}
    return derivable and has_settlement_periods(header) and "nd" in map(key, header)


def settlement_times(table: Table, date_order: str | None) -> tuple[Column, pd.DatetimeIndex]:
    """Return the periods, labelled for errors, and the start of each in UTC."""
    dates, periods = (find_column(table, name) for name in _PERIODS)
    days = read_stamps(dates, date_order).clock
    for position in np.flatnonzero(days != days.normalize())[:1]:
        raise dates.error(position, "has a time of day. Give the settlement date alone.")
    # Periods count from local midnight, so a day with a clock change has 46 or 50 of them.
    start, end = (
        day.tz_localize("Europe/London").tz_convert(None)
        for day in (days, days + pd.Timedelta(days=1))
    )
    counts = ((end - start) // _HALF_HOUR).to_numpy()
    numbers = np.array([to_number(cell, "point") for cell in periods.cells], dtype=float)
    valid = (numbers >= 1) & (numbers <= counts) & (numbers == numbers.round())
    for position in np.flatnonzero(~valid)[:1]:
        raise periods.error(
            position,
            f"is not one of the {counts[position]} settlement periods of "
            f"{days[position]:%Y-%m-%d}. Correct it, or delete the row.",
        )
    labels = [f"{day} period {n:g}" for day, n in zip(dates.cells, numbers, strict=True)]
    times = start + pd.to_timedelta(30 * (numbers.astype(int) - 1), unit="min")
    return replace(dates, heading="", cells=labels), times


def read_demand(table: Table, names: Sequence[str], decimal: str | None) -> pd.DataFrame:
    """Derive demand, with embedded generation added back, and the wind capacity factor."""
    columns = [find_column(table, name) for name in _AMOUNTS]
    national, wind, solar, capacity = read_amounts(columns, decimal)
    for position in np.flatnonzero(national == 0)[:1]:
        raise columns[0].error(position, "is no demand. Delete the rows that are forecasts.")
    values = pd.DataFrame({"demand_mw": national + wind + solar})
    if set(names).intersection(_WIND):
        for position in np.flatnonzero((capacity == 0) | (wind > capacity))[:1]:
            raise columns[3].error(position, "is zero or below the wind generation. Correct it.")
        logger.warning(
            "%s has no wind by region. Both regions take the capacity factor of embedded wind.",
            table.source,
        )
        values = values.assign(**dict.fromkeys(_WIND, wind / capacity))
    return values[list(names)]
