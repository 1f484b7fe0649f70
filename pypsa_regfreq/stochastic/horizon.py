"""The snapshots to schedule, and how far each may look ahead."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import pypsa

from pypsa_regfreq.errors import InputError
from pypsa_regfreq.files import size_limits
from pypsa_regfreq.system.tables import breaks, select_snapshots

_LOOK_AHEAD = 24  # by default, the snapshots that a window covers from the last of its step on


@dataclass(frozen=True)
class Horizon:
    """Positions among a network's snapshots. An `hour` is such a position, whatever its length."""

    hours: range
    look_ahead: int  # snapshots in a window, its root included
    ends: np.ndarray  # where the data break off: at a new investment period, a gap, or the end
    gaps: np.ndarray  # the snapshots that follow a gap in time
    step: int = 1  # snapshots for which one window commits units

    @property
    def span(self) -> range:
        """Every snapshot that some window sees."""
        return range(self.hours.start, int(self.window(self.hours[-1])[-1]) + 1)

    def end(self, hour: int) -> int:
        """Return where the data that `hour` belongs to break off."""
        return int(self.ends[self.ends.searchsorted(hour, side="right")])

    def window(self, hour: int) -> np.ndarray:
        """Return the positions of the window whose root is `hour`."""
        return np.arange(hour, min(hour + self.look_ahead, self.end(hour)))

    def step_of(self, hour: int) -> range:
        """Return the step that `hour` is in. Steps count from where the run or a period begins."""
        start = hour - (hour - self._first(hour)) % self.step
        return range(start, min(start + self.step, self.end(hour), self.hours.stop))

    def in_whole_steps(self, hours: range) -> range:
        """Return `hours` without the last of them, if those leave a step unfinished."""
        stop = hours.stop if hours.stop == self.hours.stop else self.step_of(hours.stop).start
        return range(hours.start, stop)

    def _first(self, hour: int) -> int:
        return int(self.ends[self.ends <= hour].max(initial=self.hours.start))

    def block(self, hour: int, most: int) -> range:
        """Split the unbroken hours evenly, into parts of at `most` so many. Return `hour`'s."""
        first, stop = self._first(hour), min(self.end(hour), self.hours.stop)
        size = math.ceil((stop - first) / math.ceil((stop - first) / most))
        start = hour - (hour - first) % size
        return range(start, min(start + size, stop))

    def opens_period(self, hour: int) -> bool:
        """Whether `hour` is the first snapshot of a later investment period."""
        return hour in self.ends[:-1] and hour not in self.gaps


def read_horizon(
    n: pypsa.Network, snapshots: Any, look_ahead: int | None, step: int = 1
) -> Horizon:
    """Locate `snapshots`, refusing any that do not follow one another."""
    look_ahead = _window_length(look_ahead, step)
    at = n.snapshots.get_indexer(select_snapshots(n, snapshots))
    periods, gaps = breaks(n)
    for after in at[1:][(np.diff(at) != 1) | np.isin(at[1:], gaps)][:1]:
        raise InputError(
            f"The snapshots jump to {n.snapshots[after]}, so start-up times and storage cannot "
            "carry over. Schedule each unbroken stretch by itself, or fill the gap."
        )
    ends = np.unique(np.r_[periods, gaps, len(n.snapshots)]).astype(int)
    return Horizon(range(at[0], at[-1] + 1), look_ahead, ends, gaps, int(step))


def _window_length(look_ahead: int | None, step: int) -> int:
    if isinstance(step, bool) or not isinstance(step, int | np.integer) or step < 1:
        raise InputError(f"step is {step!r}. Give a whole number of snapshots, 1 or more.")
    size_limits.require_at_most(step, size_limits.LOOK_AHEAD, "snapshots in a step", "Use fewer.")
    if look_ahead is None:
        look_ahead = min(int(step) - 1 + _LOOK_AHEAD, size_limits.LOOK_AHEAD)
    if not isinstance(look_ahead, int | np.integer) or look_ahead < 1:
        raise InputError(f"look_ahead is {look_ahead!r}. Give a number of snapshots, 1 or more.")
    size_limits.require_at_most(
        look_ahead, size_limits.LOOK_AHEAD, "snapshots of look-ahead", "Use fewer."
    )
    if step > look_ahead:
        raise InputError(
            f"A step of {step} snapshots does not fit into a look-ahead of {look_ahead}. Give a "
            f"look-ahead of at least {step}, or leave it out."
        )
    return int(look_ahead)
