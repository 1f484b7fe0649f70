"""The snapshots and periods of a network's folder, and the rows of a series that stand for them."""

import logging
import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from pypsa_regfreq.errors import InputError, some
from pypsa_regfreq.readers.attributes import TEXT, Attribute, respelt, typed, warn_of_near_misses
from pypsa_regfreq.readers.column import Column, key
from pypsa_regfreq.readers.dates import looks_like_date, read_stamps
from pypsa_regfreq.readers.network_table import NetworkTable
from pypsa_regfreq.readers.numbers import to_number
from pypsa_regfreq.readers.table import Table
from pypsa_regfreq.readers.times import time_column

logger = logging.getLogger(__name__)

_LEVELS = ("period", "snapshot", "timestep")
_WEIGHTS = ("objective", "stores", "generators", "weightings", "years")
_KNOWN = dict.fromkeys(_LEVELS, TEXT) | dict.fromkeys(_WEIGHTS, Attribute("float", default=1.0))
LABELS = (*_LEVELS, "snapshots", "timestamp", "datetime", "date", "time", "hour", "t", "index")
HEADINGS = (*LABELS, *_WEIGHTS, "name")


def read_snapshots(table: NetworkTable) -> tuple[pd.DataFrame, list[pd.Index]]:
    """Return the table that PyPSA imports, and each way in which a series may label its rows."""
    table, frame = _weighted(table)
    others = [column for column in table.columns if column.heading not in _WEIGHTS]
    times = table.get("timestep") or table.get("snapshot")
    if times is None or (looks_like_date(times.cells[0]) and ":" not in str(times.cells[0])):
        times = label_column([c for c in others if c.heading != "period"])
    if times is None:
        raise InputError(f"{table.source} has no column 'snapshot'. Add one, with the times.")
    levels = {"snapshot": to_labels(times)}
    if (periods := table.get("period")) is not None:
        levels = {"period": to_labels(periods), "timestep": levels["snapshot"]}
    for position in np.flatnonzero(pd.DataFrame(levels).duplicated())[:1]:
        raise times.error(position, "comes twice. Keep one row, or give the times in UTC.")
    # A series is numbered as the rows are here, or else from 0.
    numbers = [_whole_numbers(column) for column in others if is_row_number(column.heading)]
    own = [pd.Index(found) for found in numbers if found] or [pd.RangeIndex(len(frame))]
    return _with_all_weightings(table, frame).assign(**levels), [*levels.values(), *own]


def _with_all_weightings(table: NetworkTable, frame: pd.DataFrame) -> pd.DataFrame:
    """Give a missing weighting PyPSA's default, with a warning if the others differ from it."""
    given = [name for name in _WEIGHTS[:3] if name in frame]
    missing = [name for name in _WEIGHTS[:3] if given and name not in frame]
    if missing and (frame[given] != 1).any(axis=None):
        logger.warning("%s has no column %s, so that weighting is 1.", table.source, some(missing))
    return frame.assign(**dict.fromkeys(missing, 1.0))


def read_periods(table: NetworkTable) -> pd.DataFrame:
    """Return the weightings of the investment periods."""
    table, frame = _weighted(table)
    labels = table.get("period") or label_column(
        [column for column in table.columns if column.heading not in _WEIGHTS]
    )
    if labels is None:
        raise InputError(f"{table.source} has no column 'period'. Add one, with the years.")
    return frame.set_axis(to_labels(labels).rename("period"))


def _weighted(table: NetworkTable) -> tuple[NetworkTable, pd.DataFrame]:
    table = respelt(table, _KNOWN)
    table = table.without_summaries(table.columns[0])
    if not len(table):
        raise InputError(f"{table.source} has no rows below its header. Export it again.")
    warn_of_near_misses(table, _KNOWN)
    weights = [column for column in table.columns if column.heading in _WEIGHTS]
    frame = typed(replace(table, columns=weights), _KNOWN).reindex(range(len(table)))
    for column in weights:
        for position in np.flatnonzero(~np.isfinite(frame[column.heading]))[:1]:
            raise column.error(position, "is no weighting. Give a finite number, such as 1.")
    return table, frame


def is_row_number(heading: str) -> bool:
    """Tell the headings that pandas and spreadsheets give to a count of the rows."""
    return bool(re.fullmatch(r"|index|unnamed\d+|column1", key(heading)))


def label_column(columns: Sequence[Column]) -> Column | None:
    """Return the column that labels the rows: dates with their times, or else the likeliest."""
    if any(column.cells and looks_like_date(column.cells[0]) for column in columns):
        return time_column(Table(columns[0].source, list(columns)))
    named = [c for c in columns if key(c.heading) in LABELS and c.heading != "period"]
    return next(iter(named or [c for c in columns if is_row_number(c.heading)] or columns), None)


def to_labels(column: Column) -> pd.Index:
    """Read snapshots or periods: whole numbers, times, or else text."""
    if (numbers := _whole_numbers(column)) is not None:
        return pd.Index(numbers)
    cells = [str(cell).strip() for cell in column.cells]
    for position in (p for p, cell in enumerate(cells) if not cell):
        raise column.error(position, "labels no snapshot. Fill it, or delete the row.")
    day_counts = all(re.fullmatch(r"\d{5}([.,]\d+)?", cell) for cell in cells)
    if not day_counts and not any(map(looks_like_date, cells)):
        return pd.Index(cells)
    stamps = read_stamps(column, None, "Write dates year first, like 2030-01-31 23:00.")
    if np.nan_to_num(stamps.offsets).any():
        for position in np.flatnonzero(np.isnan(stamps.offsets))[:1]:
            raise column.error(position, "has no offset from UTC, while other rows do. Add it.")
    return (stamps.clock - pd.to_timedelta(np.nan_to_num(stamps.offsets), "s")).as_unit("us")


def _whole_numbers(column: Column) -> list[int] | None:
    numbers = []
    for cell in (str(cell).strip() for cell in column.cells):
        if whole := re.fullmatch(r"(-?\d+)(?:[.,]0{1,2})?", cell):
            numbers.append(int(whole[1]))
        elif "e" in cell.lower() and (number := to_number(cell, "point")) is not None:
            if not float(number).is_integer():
                return None
            numbers.append(int(number))
        else:
            return None
    return numbers


def snapshot_order(
    table: NetworkTable, column: Column | None, expected: Sequence[pd.Index]
) -> np.ndarray:
    """Return a series' row for each snapshot, since PyPSA matches them by position alone."""
    fix = "Give it one row for each snapshot, in the same order."
    if not expected:
        raise InputError(f"{table.source} is a series, but there is no snapshots.csv. Add it.")
    if len(table) != len(expected[0]):
        raise InputError(
            f"{table.source} has {len(table)} rows, and snapshots.csv has {len(expected[0])}. {fix}"
        )
    if column is None:
        return np.arange(len(table))
    labels = to_labels(column)
    if any(labels.equals(known) for known in expected):
        return np.arange(len(table))
    for known in expected:
        if labels.is_unique and known.is_unique and labels.isin(known).all():
            return labels.get_indexer(known)
    agreement = [labels.astype(str) == known.astype(str) for known in expected]
    position = int(max(agreement, key=np.sum).argmin())
    raise column.error(position, f"is not the label of that row in snapshots.csv. {fix}")
