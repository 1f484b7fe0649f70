"""What an island's trace shows: the nadir, RoCoF and settled fall, and whether it calms down."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pypsa_regfreq.dynamics.machines.island import Island
from pypsa_regfreq.dynamics.machines.laws import ByCurve
from pypsa_regfreq.dynamics.machines.stepping import Trace, traces
from pypsa_regfreq.dynamics.reduction import Array
from pypsa_regfreq.dynamics.state import BALANCED

_PARTS = 6  # of the horizon; a swing is followed through the last three
_CALM = 1e-4  # Hz, below which a swing is over
_FAINT = 1e-3  # Hz, below which a swing that dies away may take its time
_DYING = 0.98  # most of its size that a dying swing keeps from one part to the next
_GROWN = 1.05  # more than measuring a steady swing can show


@dataclass(frozen=True)
class Outcome:
    """The figures of one island. Those that are arrays list its regions, and then its nodes."""

    nadir: Array  # Hz
    rocof: Array  # Hz/s
    rocof_after: Array  # Hz/s, over the windows that begin at or after the loss
    settled: float  # Hz
    swing: float  # share of a swing that curves leave after a quarter of the horizon
    deepest: list[Array]  # Hz, the greatest fall that the responders of each law saw
    calms: bool  # False if a swing lasts or grows; the figures are then infinite


def outcomes(islands: Sequence[Island], horizon: float, window: float = 0.0) -> list[Outcome]:
    """Simulate each island up to the `horizon`, and take RoCoF over the `window`, both in s."""
    stable = [i for i, island in enumerate(islands) if island.restoring]
    found = {
        stable[k]: _measure(trace, window)
        for k, trace in traces([islands[i] for i in stable], horizon, window)
    }
    return [found.get(i) or _unbounded(island) for i, island in enumerate(islands)]


def _unbounded(island: Island) -> Outcome:
    endless = np.full(len(island.regions) + len(island.mass), np.inf)
    return Outcome(endless, endless, endless, np.inf, np.inf, island.unmoved, calms=False)


def _measure(trace: Trace, window: float) -> Outcome:
    island, fall = trace.island, trace.fall
    if not np.isfinite(fall[-1]).all():
        return _unbounded(island)
    sizes = _swing_sizes(trace)
    if _swing_lasts(trace, sizes) or _governors_hunt(trace):
        return _unbounded(island)
    # The slope itself bounds its mean over a window that is shorter than a step.
    steps = round(window / trace.step) if window >= trace.step else 0
    earlier = np.pad(fall, ((steps, 0), (0, 0)))[: len(fall)]  # a window may begin before the loss
    slope = (fall - earlier) / window if steps else trace.slope
    every, slope = (np.hstack([y @ island.regions.T, y]) for y in (fall, slope))
    # No parabola spans the corner at which the window has passed the loss.
    after = _highest(slope[steps:])
    rocof = np.maximum(_highest(slope[: steps + 1]), after)
    deepest = [(fall @ group.sites.T).max(0) for group in island.responders]
    left = _left_by_curves(trace, sizes)
    return Outcome(
        _highest(every), rocof, after, island.settled(deepest), left, deepest, calms=True
    )


def _highest(values: Array) -> Array:
    """Return the maximum of each column, with a parabola through every crest."""
    best = values.max(0).clip(min=0)
    time, column = np.nonzero((values[1:-1] > values[:-2]) & (values[1:-1] >= values[2:]))
    before, at, after = (values[time + k, column] for k in range(3))
    np.maximum.at(best, column, at + (after - before) ** 2 / (8 * ((at - before) + (at - after))))
    return best


def _swing_sizes(trace: Trace) -> Array:
    """Return the root mean square (Hz) of the swings between nodes, in each part of the horizon."""
    weights, length = trace.island.mass / trace.island.mass.sum(), len(trace.fall) // _PARTS
    apart = trace.fall - (trace.fall @ weights)[:, None]
    parts = apart[: length * _PARTS].reshape(_PARTS, length, -1)
    taper = np.hanning(length) / np.hanning(length).sum()  # so that the phase plays no part
    return np.sqrt(taper @ (parts - (taper @ parts)[:, None]) ** 2 @ weights)


def _swing_lasts(trace: Trace, sizes: Array) -> bool:
    """Whether response feeds a swing between the machines."""
    island = trace.island
    if not any(group.law.gain(group.data, trace.step).any() for group in island.responders):
        return False
    keeps_up = sizes[-1] > _CALM and (sizes[-2:] > _DYING * sizes[-3:-1]).all()
    # Where nothing damps it, a swing keeps its size without being fed.
    return bool(keeps_up and (island.swing_damping or sizes[-1] > _GROWN * sizes.min()))


def _left_by_curves(trace: Trace, sizes: Array) -> float:
    """Return the share of a swing that outlives a quarter of the horizon, if curves join in."""
    curves = [isinstance(g.law, ByCurve) for g in trace.island.responders for _ in g.sites]
    late = trace.response[-len(trace.response) // _PARTS :, np.array(curves, bool)]
    if sizes[-1] < _FAINT or not (np.ptp(late, 0) > BALANCED).any():
        return 0.0
    return float((sizes[-2:] / sizes[-3:-1].clip(min=_CALM)).min() ** (_PARTS / 4))


def _governors_hunt(trace: Trace) -> bool:
    """Whether the mean frequency goes on rising and falling, as strong, slow response makes it."""
    weights = trace.island.mass / trace.island.mass.sum()
    fall = trace.fall[len(trace.fall) // 3 :]
    common = fall @ weights
    middle, span = (common.max() + common.min()) / 2, np.ptp(common)
    side = np.sign(common - middle)[np.abs(common - middle) > span / 4]
    # A smaller span is the ripple that the swings between machines leave.
    if np.count_nonzero(np.diff(side)) < 2 or span < _CALM + np.ptp(fall.T - common, 1) @ weights:
        return False
    earlier, later = map(np.ptp, np.array_split(common, 2))
    return bool(later > _DYING * earlier)
