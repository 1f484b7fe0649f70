"""The time axis of a plot: how cases are grouped into steps, drawn and labelled."""

from collections.abc import Sequence
from math import ceil
from typing import Any, Self

import numpy as np
import pandas as pd
from matplotlib import dates
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from pypsa_regfreq.dynamics import Array
from pypsa_regfreq.report import style
from pypsa_regfreq.system import Tables

MOST_STEPS = 750
"""A month of hours is drawn in full. Beyond that, steps would be thinner than a line."""
MOST_LINES = 6
"""Regions that can be told apart as lines. More are drawn as the rows of a heat map."""


class Timeline:
    """Snapshots as steps. Values come as (case, ...), one scenario after another."""

    def __init__(
        self, snapshots: pd.Index, probabilities: Sequence[float] = (1.0,), hours: Any = 1.0
    ) -> None:
        self.snapshots = snapshots
        self._probabilities = np.asarray(probabilities, float)
        self._hours = np.broadcast_to(hours, len(snapshots)).clip(min=1e-12)
        self._interval = _even_interval(snapshots)
        self._group = self._snapshots_per_step()
        self._starts = np.arange(0, len(snapshots), self._group)
        bounds = np.append(self._starts, len(snapshots))
        self.edges: Array = bounds - 0.5
        if self._interval is not None:
            self.edges = dates.date2num(snapshots[0]) + bounds * (
                self._interval / pd.Timedelta("1D")
            )

    @classmethod
    def of(cls, tables: Tables) -> Self:
        """Return the timeline of a schedule."""
        count = len(tables.snapshots)
        probabilities = list(tables.probability()[::count])
        return cls(tables.snapshots, probabilities, tables.weight("generators")[:count])

    def mean(self, values: Array) -> Array:
        """Return the expected value over each step, of values given as (case, series)."""
        expected = np.tensordot(self._probabilities, self._by_scenario(values), 1)
        totals = np.add.reduceat(expected * self._hours[:, None], self._starts)
        return totals / np.add.reduceat(self._hours, self._starts)[:, None]

    def least(self, values: Array) -> Array:
        """Return the least value in each step and any scenario, so that no failure is hidden."""
        return np.minimum.reduceat(self._by_scenario(values).min(0), self._starts)

    def line(self, axes: Axes, steps: Array, **look: Any) -> Artist:
        """Draw one value for each step."""
        return axes.plot(self.edges, _closed(steps), drawstyle="steps-post", **look)[0]

    def band(self, axes: Axes, low: Array, high: Array, colour: Any) -> Artist:
        """Fill between two values for each step."""
        return axes.fill_between(
            self.edges, _closed(low), _closed(high), step="post", color=colour, linewidth=0
        )

    def rows(self, axes: Axes, steps: Array, labels: Sequence[str], **look: Any) -> Any:
        """Draw (step, row) values as coloured rows, the first on top."""
        mesh = axes.pcolormesh(self.edges, np.arange(len(labels) + 1) - 0.5, steps.T, **look)
        shown = range(0, len(labels), ceil(len(labels) / 16))
        axes.set_yticks(shown, [labels[row] for row in shown], fontsize=style.SMALL - 1)
        axes.set_ylim(len(labels) - 0.5, -0.5)
        axes.tick_params(axis="y", length=0)
        axes.grid(False)
        return mesh

    def label(self, axes: Axes, statistic: str = "mean") -> None:
        """Label the bottom panel's axis, and say if a step is the "mean" or "worst" of several."""
        axes.set_xlim(self.edges[0], self.edges[-1])
        if self._interval is None:
            self._label_positions(axes)
        else:
            locator = dates.AutoDateLocator(minticks=3, maxticks=9)
            axes.xaxis.set_major_locator(locator)
            axes.xaxis.set_major_formatter(_date_formatter(locator))
        over = [f"{self._group} snapshots"] if self._group > 1 else []
        if len(self._probabilities) > 1:
            over.append(f"{len(self._probabilities)} scenarios")
        note = f" (each step is the {statistic} of {' and '.join(over)})" if over else ""
        name = "Snapshot" if self._interval is None else f"Time from {_stamp(self.snapshots[0])}"
        axes.set_xlabel(name + note, fontsize=9)

    def label_briefly(self, axes: Axes, shown: bool) -> None:
        """Give a narrow panel a few ticks, and their labels if they are `shown`."""
        axes.set_xlim(self.edges[0], self.edges[-1])
        if self._interval is None:
            self._label_positions(axes, most=2)
        else:
            locator = dates.AutoDateLocator(minticks=2, maxticks=5)
            axes.xaxis.set_major_locator(locator)
            axes.xaxis.set_major_formatter(_date_formatter(locator))
        axes.tick_params(labelbottom=shown, labelsize=style.SMALL - 1)

    def _label_positions(self, axes: Axes, most: int = 5) -> None:
        last = len(self.snapshots) - 1
        ticks = MaxNLocator(most, integer=True).tick_values(0, max(last, 1))
        positions = [int(tick) for tick in ticks if 0 <= tick <= last]
        axes.set_xticks(positions, [_tick(self.snapshots[position]) for position in positions])

    def _by_scenario(self, values: Array) -> Array:
        return values.reshape(len(self._probabilities), len(self.snapshots), values.shape[1])

    def _snapshots_per_step(self) -> int:
        group = ceil(len(self.snapshots) / MOST_STEPS)
        if group == 1 or self._interval is None:
            return group
        # Whole days, or the daily cycle would beat against the steps.
        daily = max(round(pd.Timedelta("1D") / self._interval), 1)
        return daily * ceil(group / daily) if len(self.snapshots) >= 20 * daily else group


def _even_interval(snapshots: pd.Index) -> pd.Timedelta | None:
    """Return the time between snapshots, if they are evenly spaced dates."""
    if not isinstance(snapshots, pd.DatetimeIndex) or len(snapshots) < 2:
        return None
    gaps = (snapshots[1:] - snapshots[:-1]).unique()
    return gaps[0] if len(gaps) == 1 and gaps[0] > pd.Timedelta(0) else None


def _date_formatter(locator: dates.AutoDateLocator) -> dates.ConciseDateFormatter:
    formats = ["%Y", "%b", "%d %b", "%H:%M", "%H:%M", "%H:%M:%S"]
    on_the_turn = ["", "%b\n%Y", "%d %b", "%d %b", "%H:%M", "%H:%M"]
    return dates.ConciseDateFormatter(
        locator, formats=formats, zero_formats=on_the_turn, show_offset=False
    )


def _stamp(label: object) -> str:
    return f"{label:%Y-%m-%d %H:%M}" if isinstance(label, pd.Timestamp) else style.plain(label, 16)


def _tick(snapshot: object) -> str:
    parts = snapshot if isinstance(snapshot, tuple) else (snapshot,)
    return "\n".join(
        _stamp(part).replace(" ", "\n") if isinstance(part, pd.Timestamp) else _stamp(part)
        for part in parts
    )


def _closed(steps: Array) -> Array:
    return np.append(steps, steps[-1])
