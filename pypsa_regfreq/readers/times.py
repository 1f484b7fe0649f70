"""Find the column that holds the time, and turn clock times into UTC."""

from collections.abc import Collection
from dataclasses import replace
from zoneinfo import ZoneInfo, available_timezones

import numpy as np
import pandas as pd

from pypsa_regfreq.errors import InputError, suggestion
from pypsa_regfreq.readers.column import Cell, Column, key, words
from pypsa_regfreq.readers.dates import Stamps, looks_like_clock, looks_like_date
from pypsa_regfreq.readers.options import option
from pypsa_regfreq.readers.table import Table

_TIME_KEYS = {"timestamp", "snapshot", "datetime", "date", "time"}
_END_WORDS = {"end", "ending", "to", "he"}  # HE: hour ending
_HOUR_KEYS = {"hour", "hourending", "he"}
_LOCAL_WORDS = {"local", "bst", "cet", "cest", "eet", "est", "edt", "pst", "london", "uk", "europe"}
_CHANGE_MONTHS = (3, 4, 9, 10, 11)
_HOUR = pd.Timedelta(hours=1)
_NAME_THE_ZONE = (
    f"Name the zone, as in {option('timezone', 'Europe/London')}, "
    f"or confirm {option('timezone', 'UTC')}."
)


def find_zone(name: str) -> ZoneInfo:
    """Return the time zone of a name in any letter case."""
    try:
        return ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        known = {zone.lower(): zone for zone in sorted(available_timezones())}
    if name.lower() not in known:
        hint = suggestion(name, known.values())
        # One abbreviation is no guide to another: BST is not MST.
        hint = (
            hint if hint.startswith("Did") and "/" in hint else "Give a name like 'Europe/London'."
        )
        raise InputError(f"There is no time zone '{name}'. {hint}")
    return ZoneInfo(known[name.lower()])


def time_column(table: Table, value_headings: Collection[str] = ()) -> Column:
    """Return the dates, joined to the times of day if those have a column of their own."""
    others = [column for column in table.columns if column.heading not in value_headings]
    dated = [c for c in others if looks_like_date(c.cells[0])]
    dated = dated or [c for c in others if key(c.heading) in _TIME_KEYS]
    if not dated:
        raise InputError(
            f"{table.source} has no date in row {table.columns[0].rows[0]}. "
            "Add a column 'timestamp' with times like 2030-01-31 23:00."
        )
    column = min(dated, key=_rank)
    clocks = [c for c in others if looks_like_clock(c.cells[0]) or key(c.heading) in _HOUR_KEYS]
    days = [str(cell).removesuffix("T00:00:00") for cell in column.cells]
    if clocks and not any(":" in day for day in days):
        clock = min(clocks, key=_rank)
        cells = [f"{day} {_clock_text(at)}" for day, at in zip(days, clock.cells, strict=True)]
        heading = f"{column.heading} {clock.heading}"
        column = replace(column, heading=heading, cells=cells, unit=f"{column.unit} {clock.unit}")
    if _END_WORDS.intersection(words(column.heading)):
        raise column.error(0, "marks the end of a period. Label each period by its start.")
    return column


def _rank(column: Column) -> tuple[bool, ...]:
    found, name = words(column.heading), key(column.heading)
    return bool(_END_WORDS.intersection(found)), "utc" not in found, name not in _TIME_KEYS


def _clock_text(cell: Cell) -> str:
    # An empty time must not pass for midnight.
    return (cell or "?") if isinstance(cell, str) else f"{cell:g}:00"


def to_utc(
    column: Column, stamps: Stamps, zone: ZoneInfo | None, *, allow_gaps: bool
) -> pd.DatetimeIndex:
    """Convert to naive UTC. A time's own offset outranks `zone`."""
    naive = np.isnan(stamps.offsets)
    if naive.any() and zone is None:
        _require_no_sign_of_local_time(column, stamps.clock, naive)
    seconds = np.nan_to_num(stamps.offsets).astype("timedelta64[s]")
    utc = stamps.clock.to_numpy() - seconds
    if naive.any() and zone is not None:
        if str(zone) != "UTC" and "utc" in words(f"{column.heading} {column.unit}"):
            raise column.error(0, f"is headed as UTC, not {zone}. Leave out the option timezone.")
        positions = np.flatnonzero(naive)
        utc[naive] = _localise(column, stamps.clock[naive], positions, zone, allow_gaps)
    return pd.DatetimeIndex(utc)


def _require_no_sign_of_local_time(
    column: Column, clock: pd.DatetimeIndex, naive: np.ndarray
) -> None:
    if not naive.all():
        raise column.error(
            int(naive.argmax()), f"has no offset from UTC, while other rows do. {_NAME_THE_ZONE}"
        )
    heading = words(f"{column.heading} {column.unit}")
    if _LOCAL_WORDS.intersection(heading) or ("utc" in heading and heading[-1].isdigit()):
        raise column.error(0, f"is headed as local time. {_NAME_THE_ZONE}")
    distinct = clock.unique().sort_values()
    steps = distinct[1:] - distinct[:-1]
    step = min([_HOUR, *steps.unique()])
    resumed = distinct[1:][(steps == step + _HOUR) & _clocks_may_change(distinct[1:] - _HOUR)]
    for signs, what in (
        (clock.isin(resumed), "follows a missing hour"),
        (clock.duplicated() & _clocks_may_change(clock), "comes twice"),
    ):
        if signs.any():
            raise column.error(
                int(signs.argmax()), f"{what}, as at a clock change. {_NAME_THE_ZONE}"
            )


def _clocks_may_change(clock: pd.DatetimeIndex) -> np.ndarray:
    """Mark the small hours of Sundays in spring and autumn."""
    return (clock.dayofweek == 6) & (clock.hour <= 3) & clock.month.isin(_CHANGE_MONTHS)


def _localise(
    column: Column, clock: pd.DatetimeIndex, positions: np.ndarray, zone: ZoneInfo, gaps: bool
) -> np.ndarray:
    one, other = (
        clock.tz_localize(zone, ambiguous=np.full(len(clock), summer), nonexistent="NaT")
        .tz_convert(None)
        .to_numpy()
        for summer in (True, False)
    )
    for position in positions[np.isnat(one)][:1]:
        raise column.error(
            position,
            f"does not exist in {zone}, where the clocks went forward. Delete the row or, if the "
            f"times ignore clock changes, give {option('timezone', 'UTC')}.",
        )
    early, late = np.minimum(one, other), np.maximum(one, other)
    twofold = early != late
    plain = clock[~twofold]
    for time in clock[twofold].unique():
        rows = np.flatnonzero(clock == time)
        second = _second_pass(time, len(rows), plain, gaps)
        if second is None:
            raise column.error(positions[rows[0]], _unclear_pass(len(rows), zone))
        early[rows[second]] = late[rows[second]]
    return early


def _second_pass(
    time: pd.Timestamp, count: int, plain: pd.DatetimeIndex, gaps: bool
) -> list[bool] | None:
    """Mark which rows of a time that the clock shows twice come after the change, if known."""
    if count == 2 and plain.is_monotonic_increasing:
        return [False, True]
    if count == 2 and plain.is_monotonic_decreasing:
        return [True, False]
    if count == 1 and len(plain):
        starts_here, ends_here = time < plain.min(), time > plain.max()
        if starts_here or ends_here or gaps:
            return [starts_here]
    return None


def _unclear_pass(count: int, zone: ZoneInfo) -> str:
    cause = f"happens twice in {zone}, where the clocks went back"
    if count == 1:
        return (
            f"{cause}, but has one row. Add the other, or take it as the first of the two with "
            f"{option('gaps', 'interpolate', 'keep')}."
        )
    return (
        f"{cause}, and the order of its {count} rows does not tell which is which. "
        "Give one row for each, in order of time, or add offsets like +01:00."
    )
