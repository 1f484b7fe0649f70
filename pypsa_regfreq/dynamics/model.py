"""Regional frequency after a loss, for many operating states at once.

For region i, with falls counted positive and f0 the nominal frequency:

    (2 H_i / f0) dΔf_i/dt + D_i Δf_i + (C Δf)_i
        = PL_i − Σ_s R_is ramp_s(t) − Σ_j T_ij ∫ (Δf_i − Δf_j) dτ
"""

import copy
from collections.abc import Iterator, Sequence
from typing import Self

import numpy as np
from numpy.typing import NDArray

from pypsa_regfreq.dynamics.curves import Stretch, mean_slopes
from pypsa_regfreq.dynamics.modes import Modes
from pypsa_regfreq.dynamics.reduction import Array, islands
from pypsa_regfreq.dynamics.state import BALANCED, Layout, States
from pypsa_regfreq.dynamics.state import NO_INERTIA as NO_INERTIA

_BATCH = 256  # states; small enough for the cache


class SwingModel:
    """Regions joined by `stiffness` (MW per Hz and second), with response in `ramps`.

    Each ramp is (delay, delivery) in seconds. A region without inertia follows its neighbours,
    and a loss there has an infinite RoCoF. RoCoF is the mean over `window` seconds, if that is
    above 0, and C gives each swing between regions the damping ratio `swing_damping`.
    """

    def __init__(
        self,
        stiffness: Array,
        frequency: float,
        ramps: Sequence[tuple[float, float]],
        horizon: float = 60.0,
        window: float = 0.0,
        swing_damping: float = 0.0,
    ) -> None:
        self.stiffness = stiffness
        self.frequency = frequency
        self.horizon, self.window, self.swing_damping = horizon, window, swing_damping
        self.islands = islands(stiffness)
        self.layout = Layout(len(stiffness), len(ramps))
        self._times = np.unique([0.0, horizon, *np.ravel(ramps)])
        self._delivered = np.array([np.interp(self._times, ramp, (0, 1)) for ramp in ramps])
        self._watched: NDArray | None = None

    def watching(self, regions: NDArray[np.bool_]) -> Self:
        """Return a quicker model, for callers that want only the worst value among `regions`.

        Each of those regions then shows the nadir and RoCoF of the worst in its island.
        """
        model = copy.copy(self)
        model._watched = regions
        return model

    def nadir(self, states: States) -> Array:
        """Return the deepest fall (Hz) as (state, region)."""
        return self._highest(states, of_slope=False)

    def rocof(self, states: States) -> Array:
        """Return the steepest fall (Hz/s) as (state, region)."""
        rocof = self._highest(states, of_slope=True)
        rocof[states.loss_without_inertia] = np.inf
        return rocof

    def qss(self, states: States) -> Array:
        """Return the settled fall (Hz) as (state, region): none if response covers the loss."""
        settled = np.zeros_like(states.loss)
        for regions in self.islands:
            deficit = (states.loss - states.response.sum(1))[:, regions].sum(1)
            damping = states.damping[:, regions].sum(1)
            short = deficit > BALANCED
            with np.errstate(divide="ignore"):
                settled[np.ix_(short, regions)] = (deficit[short] / damping[short])[:, None]
        return settled

    def swing(self, states: States) -> Array:
        """Return how much of a swing response keeps up, as (state, region). No ramp feeds one."""
        return np.zeros_like(states.loss)

    def trace(self, states: States, times: Array) -> Array:
        """Return the fall (Hz) as (state, region, time), at `times` (s) within the horizon."""
        fall = np.repeat(self._uncontained(states)[..., None], len(times), axis=-1)
        for chosen, regions, stretches in self._solve(states):
            for begin, end, curves in stretches:
                within = np.flatnonzero((times >= begin) & (times <= end))
                fall[np.ix_(chosen, regions, within)] = curves.at(times[within] - begin)
        return fall

    def _highest(self, states: States, of_slope: bool) -> Array:
        peak = self._uncontained(states)
        jointly = self._watched is not None
        for chosen, regions, stretches in self._solve(states):
            best = np.zeros((len(chosen), len(regions)))
            for begin, end, curves in self._slopes(stretches) if of_slope else stretches:
                best = curves.highest(end - begin, best, jointly)
            peak[chosen[:, None], regions] = best
        return peak

    def _slopes(self, stretches: Iterator[Stretch]) -> Iterator[Stretch]:
        if self.window:
            return mean_slopes(stretches, self.window)
        return ((begin, end, fall.derivative()) for begin, end, fall in stretches)

    def _uncontained(self, states: States) -> Array:
        """Return infinity for islands that lose infeed and have no inertia at all, else zero."""
        fall = np.zeros_like(states.loss)
        for regions in self.islands:
            lost = (states.loss[:, regions] > BALANCED).any(1)
            lost &= (states.inertia[:, regions] <= NO_INERTIA).all(1)
            fall[np.ix_(lost, regions)] = np.inf
        return fall

    def _solve(self, states: States) -> Iterator[tuple[NDArray, NDArray, Iterator[Stretch]]]:
        """Yield (states, regions, solution) for each batch in each island that loses infeed."""
        for chosen, regions, modes in self._modes(states):
            shown = np.ones(len(regions), bool) if self._watched is None else self._watched[regions]
            batch = states[chosen]
            delivered = batch.response.transpose(0, 2, 1) @ self._delivered
            deficit = (batch.loss[..., None] - delivered)[:, regions]
            yield chosen, regions[shown], modes.stretches(self._times, deficit, shown)

    def _modes(self, states: States) -> Iterator[tuple[NDArray, NDArray, Modes]]:
        """Yield (states, regions, modes) for each batch in each island that loses infeed."""
        for regions in self.islands:
            if self._watched is not None and not self._watched[regions].any():
                continue
            stiffness = self.stiffness[np.ix_(regions, regions)]
            inertia, damping = states.inertia[:, regions], states.damping[:, regions]
            mass = np.where(inertia > NO_INERTIA, 2 * inertia / self.frequency, 0.0)
            struck = (states.loss[:, regions] > BALANCED).any(1) & mass.any(1)
            for batch in _batches(mass, np.flatnonzero(struck)):
                modes = Modes(stiffness, mass[batch], damping[batch], self.swing_damping)
                yield batch, regions, modes


def _batches(mass: Array, chosen: NDArray) -> Iterator[NDArray]:
    """Group states by how many regions have inertia, and then by how fast they swing."""
    chosen = chosen[np.argsort(np.where(mass > 0, mass, np.inf).min(1)[chosen])]
    spinning = (mass[chosen] > 0).sum(1)
    for count in np.unique(spinning):
        group = chosen[spinning == count]
        yield from np.split(group, range(_BATCH, len(group), _BATCH))
