"""Regional frequency after a loss, for many operating states at once.

For region i, with falls counted positive and f0 the nominal frequency:

    (2 H_i / f0) dΔf_i/dt + D_i Δf_i = PL_i − Σ_s R_is ramp_s(t) − Σ_j T_ij ∫ (Δf_i − Δf_j) dτ
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pypsa_regfreq.dynamics.curves import Curves
from pypsa_regfreq.dynamics.modes import Modes
from pypsa_regfreq.dynamics.reduction import Array, islands

NO_INERTIA = 1e-3
"""MWs up to which a region counts as having none."""

_BALANCED = 1e-6  # MW; a deficit this small is rounding
_BATCH = 256  # states; small enough for the cache


@dataclass(frozen=True)
class States:
    """Operating states just after a loss."""

    inertia: Array  # (state, region), MWs that are left
    response: Array  # (state, service, region), MW
    damping: Array  # (state, region), MW/Hz
    loss: Array  # (state, region), MW

    def __len__(self) -> int:
        return len(self.inertia)

    def __getitem__(self, index: Any) -> "States":
        return States(*(part[index] for part in vars(self).values()))

    @staticmethod
    def join(parts: Sequence["States"]) -> "States":
        """Put batches of states end to end."""
        return States(*map(np.concatenate, zip(*(vars(p).values() for p in parts), strict=True)))


@dataclass(frozen=True)
class Excursion:
    """How far and how fast frequency falls, each as (state, region)."""

    nadir: Array  # Hz, the deepest fall within the horizon
    rocof: Array  # Hz/s, the steepest fall
    qss: Array  # Hz, the fall that is left once all has settled


class SwingModel:
    """Regions joined by `stiffness` (MW per Hz and second), with response in `ramps`.

    Each ramp is (delay, delivery) in seconds. A region without inertia follows its neighbours,
    and a loss there has an infinite RoCoF.
    """

    def __init__(
        self,
        stiffness: Array,
        frequency: float,
        ramps: Sequence[tuple[float, float]],
        horizon: float = 60.0,
    ) -> None:
        self.stiffness = stiffness
        self.frequency = frequency
        self.islands = islands(stiffness)
        self._times = np.unique([0.0, horizon, *np.ravel(ramps)])
        self._delivered = np.array([np.interp(self._times, ramp, (0, 1)) for ramp in ramps])

    def excursion(self, states: States) -> Excursion:
        """Return the nadir, RoCoF and settled fall of each state."""
        return Excursion(self.nadir(states), self.rocof(states), self.qss(states))

    def nadir(self, states: States) -> Array:
        """Return the deepest fall (Hz) as (state, region)."""
        return self._highest(states, of_slope=False)

    def rocof(self, states: States) -> Array:
        """Return the steepest fall (Hz/s) as (state, region)."""
        rocof = self._highest(states, of_slope=True)
        rocof[(states.loss > _BALANCED) & (states.inertia <= NO_INERTIA)] = np.inf
        return rocof

    def qss(self, states: States) -> Array:
        """Return the settled fall (Hz) as (state, region): none if response covers the loss."""
        settled = np.zeros_like(states.loss)
        for regions in self.islands:
            deficit = (states.loss - states.response.sum(1))[:, regions].sum(1)
            damping = states.damping[:, regions].sum(1)
            short = deficit > _BALANCED
            with np.errstate(divide="ignore"):
                settled[np.ix_(short, regions)] = (deficit[short] / damping[short])[:, None]
        return settled

    def trace(self, states: States, times: Array) -> Array:
        """Return the fall (Hz) as (state, region, time), at `times` (s) within the horizon."""
        fall = np.repeat(self._uncontained(states)[..., None], len(times), axis=-1)
        for rows, regions, stretches in self._solve(states):
            for begin, end, curves in stretches:
                within = np.flatnonzero((times >= begin) & (times <= end))
                fall[np.ix_(rows, regions, within)] = curves.at(times[within] - begin)
        return fall

    def _highest(self, states: States, of_slope: bool) -> Array:
        peak = self._uncontained(states)
        for rows, regions, stretches in self._solve(states):
            best = np.zeros((len(rows), len(regions)))
            for begin, end, curves in stretches:
                best = (curves.derivative() if of_slope else curves).highest(end - begin, best)
            peak[rows[:, None], regions] = best
        return peak

    def _uncontained(self, states: States) -> Array:
        """Return infinity for islands that lose infeed and have no inertia at all, else zero."""
        fall = np.zeros_like(states.loss)
        for regions in self.islands:
            lost = (states.loss[:, regions] > _BALANCED).any(1)
            lost &= (states.inertia[:, regions] <= NO_INERTIA).all(1)
            fall[np.ix_(lost, regions)] = np.inf
        return fall

    def _solve(
        self, states: States
    ) -> Iterator[tuple[NDArray, NDArray, Iterator[tuple[float, float, Curves]]]]:
        """Yield (states, regions, solution) for each batch in each island that loses infeed."""
        for regions in self.islands:
            stiffness = self.stiffness[np.ix_(regions, regions)]
            inertia = states.inertia[:, regions]
            mass = np.where(inertia > NO_INERTIA, 2 * inertia / self.frequency, 0.0)
            struck = (states.loss[:, regions] > _BALANCED).any(1) & mass.any(1)
            for rows in _batches(mass, np.flatnonzero(struck)):
                batch = states[rows]
                delivered = batch.response.transpose(0, 2, 1) @ self._delivered
                deficit = (batch.loss[..., None] - delivered)[:, regions]
                modes = Modes(stiffness, mass[rows], batch.damping[:, regions])
                yield rows, regions, modes.stretches(self._times, deficit)


def _batches(mass: Array, rows: NDArray) -> Iterator[NDArray]:
    """Group states by where they have inertia, then by how fast they swing, to share a grid."""
    groups: dict[bytes, list[int]] = {}
    lightest = np.where(mass > 0, mass, np.inf).min(1)
    spinning = mass > 0
    for row in rows[np.argsort(lightest[rows])]:
        groups.setdefault(spinning[row].tobytes(), []).append(row)
    for group in groups.values():
        for first in range(0, len(group), _BATCH):
            yield np.array(group[first : first + _BATCH])
