"""Turn rows at any regular step into hours, settling repeats and gaps."""

import logging

import numpy as np
import pandas as pd

from pypsa_regfreq.files import size_limits
from pypsa_regfreq.readers.column import Column
from pypsa_regfreq.readers.options import option

logger = logging.getLogger(__name__)

_HOUR = 3600
_LONGEST_FILL = 6 * _HOUR


def to_hours(
    values: pd.DataFrame,
    times: pd.DatetimeIndex,
    column: Column,
    gaps: str | None,
    repeats: str | None,
) -> pd.DataFrame:
    """Average `values`, which start at `times` (UTC) as read from `column`, over each hour."""
    seconds = times.as_unit("s").to_numpy().astype(np.int64)
    if not (times.is_monotonic_increasing or times.is_monotonic_decreasing):
        logger.warning("%s is not in order of time. Its rows were sorted.", column.source)
    if repeats is None:
        _require_no_repeats(seconds, column)
    starts, positions = np.unique(seconds, return_index=True)
    step = _step(starts, positions, column)
    values = values.groupby(seconds).agg(repeats or "first")
    _settle_gaps(starts, positions, step, column, gaps)
    if gaps == "interpolate":
        count = int(starts[-1] - starts[0]) // step + 1
        size_limits.require_at_most(
            count, size_limits.SERIES_ROWS, "filled rows", "Shorten the series."
        )
        values = values.reindex(starts[0] + step * np.arange(count)).interpolate()
    hourly = values.groupby(values.index // _HOUR * _HOUR).mean()
    index = pd.DatetimeIndex(hourly.index.to_numpy().astype("datetime64[s]"), name="snapshot")
    return hourly.set_axis(index.as_unit("us"))


def _require_no_repeats(seconds: np.ndarray, column: Column) -> None:
    for position in np.flatnonzero(pd.Index(seconds).duplicated())[:1]:
        first = column.rows[int((seconds == seconds[position]).argmax())]
        raise column.error(
            position,
            f"repeats the time of row {first}. Delete one of the rows, or give "
            f"{option('repeats', 'first', 'last', 'mean')}.",
        )


def _step(starts: np.ndarray, positions: np.ndarray, column: Column) -> int:
    """Return the length of a period in seconds: the commonest step, at most an hour."""
    lengths, counts = np.unique(np.minimum(np.diff(starts), _HOUR), return_counts=True)
    step = int(lengths[counts.argmax()]) if len(lengths) else _HOUR
    if _HOUR % step:
        raise column.error(
            positions[1 + int((np.diff(starts) == step).argmax())],
            f"comes {step / 60:g} minutes after the time before it. "
            "Use periods that divide an hour, such as 60, 30 or 15 minutes.",
        )
    for position in positions[starts % step != 0][:1]:
        raise column.error(
            position,
            f"does not start one of the series' {step / 60:g}-minute periods, counted from the "
            "full hour in UTC. Correct it, or resample the series to one step.",
        )
    return step


def _settle_gaps(
    starts: np.ndarray, positions: np.ndarray, step: int, column: Column, gaps: str | None
) -> None:
    """Refuse the gaps that the option does not cover, and log the rest."""
    # The bounds make a first or last hour that is only partly there count as a gap.
    bounded = np.r_[starts[0] // _HOUR * _HOUR - step, starts, (starts[-1] // _HOUR + 1) * _HOUR]
    missing = np.diff(bounded) - step
    unfillable = missing > _LONGEST_FILL
    unfillable[[0, -1]] = missing[[0, -1]] > 0
    refused = {None: missing > 0, "interpolate": unfillable}.get(gaps, [])
    for gap in np.flatnonzero(refused)[:1]:
        start = pd.Timestamp(bounded[gap] + step, unit="s")
        fix = f"give {option('gaps', 'interpolate', 'keep')}"
        if unfillable[gap]:
            fix = (
                f"give {option('gaps', 'keep')}: only gaps of up to {_LONGEST_FILL // _HOUR} "
                "hours between two rows can be interpolated"
            )
        raise column.error(
            positions[min(gap, len(starts) - 1)],
            f"comes {'after' if gap < len(starts) else 'before'} a gap of "
            f"{missing[gap] / _HOUR:,g} h from {start:%Y-%m-%d %H:%M} UTC. Add the rows, or {fix}.",
        )
    if missing.any():
        done = "left out" if gaps == "keep" else "interpolated"
        logger.warning("%s lacks %g h, which were %s.", column.source, missing.sum() / _HOUR, done)
