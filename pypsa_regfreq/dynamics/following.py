"""The swing model with response that follows frequency: curves and triggers."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike, NDArray

from pypsa_regfreq.dynamics import samples
from pypsa_regfreq.dynamics.model import SwingModel
from pypsa_regfreq.dynamics.modes import Modes
from pypsa_regfreq.dynamics.reduction import Array
from pypsa_regfreq.dynamics.settling import settled_fall
from pypsa_regfreq.dynamics.shapes import Curve, Ramp, Shape, Trigger
from pypsa_regfreq.dynamics.stability import growth_rate
from pypsa_regfreq.dynamics.state import BALANCED, States
from pypsa_regfreq.dynamics.stepping import SHORTEST_STEP, integrate, time_steps

_NADIR, _ROCOF, _QSS, _SWING, _FIRED = range(5)  # rows of an outcome; the last is by service

_FAINT = 0.002  # Hz; a swing that is smaller is told from a passing ripple by its growth rate alone
_NEAR = 0.01  # Hz around the settled fall, at least, within which a curve's steepest slope counts
_WIDER = 1.2  # how much further a swing may reach once the other direction's curves push it too
_EARLY = 3.0  # s after the loss in which a sharp peak of the slope is looked for closely
_SAMPLES = 400_000  # in one batch, to bound the memory
_REMEMBERED = 5000  # states


class SteppedModel(SwingModel):
    """A swing model whose services have any `shapes`. States that hold only ramps are not stepped.

    One run gives every quantity, so the outcomes of recent states are remembered. States hold only
    the services of one direction, and `both_ways` says that the other has curves as well.
    """

    def __init__(
        self,
        stiffness: Array,
        frequency: float,
        shapes: Sequence[Shape],
        horizon: float = 60.0,
        window: float = 0.0,
        swing_damping: float = 0.0,
        both_ways: bool = False,
    ) -> None:
        ramps = [shape if isinstance(shape, Ramp) else (0, horizon) for shape in shapes]
        super().__init__(stiffness, frequency, ramps, horizon, window, swing_damping)
        self.shapes, self._both_ways = tuple(shapes), both_ways
        self._curves = {s: x for s, x in enumerate(shapes) if isinstance(x, Curve)}
        self._triggers = {s: x for s, x in enumerate(shapes) if isinstance(x, Trigger)}
        self._outcomes: dict[bytes, Array] = {}

    def __getstate__(self) -> dict:
        return vars(self) | {"_outcomes": {}}

    def nadir(self, states: States) -> Array:
        """Return the deepest fall (Hz) as (state, region)."""
        return self._outcome(states)[:, _NADIR]

    def rocof(self, states: States) -> Array:
        """Return the steepest fall (Hz/s) as (state, region)."""
        return self._outcome(states)[:, _ROCOF]

    def qss(self, states: States) -> Array:
        """Return the settled fall (Hz) as (state, region): where response and damping balance."""
        return self._outcome(states)[:, _QSS]

    def swing(self, states: States) -> Array:
        """Return the share of a swing that is left after a quarter of the horizon.

        It is 0 for a swing that has died away, or that is no larger than without the curves.
        """
        return self._outcome(states)[:, _SWING]

    def fed_both_ways(self, states: States) -> NDArray[np.bool_]:
        """Return the states whose swing meets the curves of both directions.

        A surplus elsewhere in the island offsets most of their loss, so they swing about nominal.
        """
        return np.asarray(self._both_ways & (states.loss.sum(1) < states.loss.max(1) / 2))

    def fired(self, states: States) -> NDArray[np.bool_]:
        """Return where a trigger fires within the horizon, as (state, service, region)."""
        return self._outcome(states)[:, _FIRED:] > 0

    def growth(self, states: States) -> Array:
        """Return the rate (1/s) at which swings grow with every curve at its steepest, by state."""
        rate = np.full(len(states), -np.inf)
        for chosen, regions, modes in self._modes(states):
            gains = self._gains(states.response[chosen][..., regions], 0.0, np.inf)
            rate[chosen] = np.maximum(rate[chosen], growth_rate(modes, gains))
        return rate

    def trace(self, states: States, times: Array) -> Array:
        """Return the fall (Hz) as (state, region, time), at `times` (s) within the horizon."""
        fall, stepped = super().trace(states, times), np.flatnonzero(self._follows(states))
        for chosen, regions, modes, step in self._batches(states[stepped]):
            values, _, _ = self._run(states[stepped[chosen]], regions, modes, step)
            at_times = samples.between(values, times / step)
            fall[np.ix_(stepped[chosen], regions)] = np.moveaxis(at_times, 0, -1)
        return fall

    def _follows(self, states: States) -> NDArray[np.bool_]:
        following = states.response[:, [*self._curves, *self._triggers]]
        return np.asarray((following > BALANCED).any((1, 2)))

    def _outcome(self, states: States) -> Array:
        """Return all quantities as (state, row, region), and simulate only states that are new."""
        keys = [row.tobytes() for row in np.hstack([states.vectors, states.loss])]
        known = self._outcomes if len(self._outcomes) < _REMEMBERED else {}
        if new := {key: at for at, key in enumerate(keys) if key not in known}:
            known.update(zip(new, self._simulate(states[list(new.values())]), strict=True))
        self._outcomes = known
        shape = (len(keys), _FIRED + self.layout.services, self.layout.regions)
        return np.array([known[key] for key in keys]).reshape(shape)

    def _simulate(self, states: States) -> Array:
        outcome = np.zeros((len(states), _FIRED + self.layout.services, self.layout.regions))
        follows = self._follows(states)
        if not follows.all():
            plain = states[~follows]
            found = super().nadir(plain), super().rocof(plain), super().qss(plain)
            outcome[~follows, :_SWING] = np.stack(found, axis=1)
        if follows.any():
            outcome[follows] = self._step(states[follows], outcome[follows])
        return outcome

    def _step(self, states: States, outcome: Array) -> Array:
        outcome[:, _NADIR] = outcome[:, _ROCOF] = self._uncontained(states)
        if self._curves:
            outcome[:, _SWING] = outcome[:, _NADIR]
        for regions in self.islands if outcome.any() else ():  # no inertia, and so no run
            unfired = np.zeros(states.response[..., regions].shape, bool)
            outcome[:, _QSS, regions] = settled_fall(self.shapes, states, regions, unfired)[:, None]
        for chosen, regions, modes, step in self._batches(states):
            found = self._measure(states[chosen], regions, modes, step)
            outcome[np.ix_(chosen, np.arange(outcome.shape[1]), regions)] = found
        outcome[:, _ROCOF][states.loss_without_inertia] = np.inf
        return outcome

    def _batches(self, states: States) -> Iterator[tuple[NDArray, NDArray, Modes, float]]:
        """Yield (states, regions, modes, step). A state's step does not depend on the others."""
        for chosen, regions, modes in self._modes(states):
            response, loss = states.response[chosen][..., regions], states.loss[chosen][:, regions]
            steps = time_steps(modes, self.shapes, response, loss)
            for step in np.unique(steps):
                alike = np.flatnonzero(steps == step)
                size = max(int(_SAMPLES * step / self.horizon / len(regions)), 1)
                for batch in np.array_split(alike, -(-len(alike) // size)):
                    yield chosen[batch], regions, modes[batch], float(step)

    def _run(
        self, states: States, regions: NDArray, modes: Modes, step: float, with_slope: bool = False
    ) -> tuple[Array, Array, Array]:
        response, loss = states.response[..., regions], states.loss[:, regions]
        return integrate(modes, self.shapes, response, loss, step, self.horizon, with_slope)

    def _measure(self, states: States, regions: NDArray, modes: Modes, step: float) -> Array:
        """Return the outcomes of one batch in one island."""
        fall, slope, fired = self._run(states, regions, modes, step, with_slope=not self.window)
        outcome = np.zeros((len(states), _FIRED + self.layout.services, len(regions)))
        outcome[:, _NADIR], outcome[:, _FIRED:] = samples.highest(fall), fired <= self.horizon
        if self.window:
            outcome[:, _ROCOF] = samples.greatest_change(fall, self.window / step) / self.window
        else:
            outcome[:, _ROCOF] = self._steepest(states, regions, modes, step, slope)
        if step == SHORTEST_STEP:
            first = self._first_crests(states)[..., regions]
            outcome[:, :_QSS] = np.maximum(outcome[:, :_QSS], first)
        settled = settled_fall(self.shapes, states, regions, outcome[:, _FIRED:] > 0)
        outcome[:, _QSS] = settled[:, None]
        if self._curves:
            last = samples.amplitude(fall[-(len(fall) // 4) :])
            near = np.maximum(2 * last.max(1), _NEAR)
            outcome[:, _SWING] = np.maximum(
                self._left_at_the_end(states, regions, modes, step, fall, last),
                self._left_once_settled(states.response[..., regions], modes, settled, near),
            )
            reach = _WIDER * outcome[:, _NADIR].max(1) * self.fed_both_ways(states)
            about_nominal = self._left_about_nominal(states.response[..., regions], modes, reach)
            outcome[:, _SWING] = np.maximum(outcome[:, _SWING], about_nominal)
        return outcome

    def _steepest(
        self, states: States, regions: NDArray, modes: Modes, step: float, slope: Array
    ) -> Array:
        """Return the greatest slope. Response without a lag can give it a peak between steps."""
        sharp = self._triggers or any(curve.lag < step for curve in self._curves.values())
        if not sharp or self.horizon <= _EARLY:
            return samples.highest(slope)
        response, loss = states.response[..., regions], states.loss[:, regions]
        _, early, _ = integrate(modes, self.shapes, response, loss, step / 8, _EARLY, True)
        return np.maximum(
            samples.highest(early), samples.highest(slope[round(_EARLY / step) - 2 :])
        )

    def _first_crests(self, states: States) -> Array:
        """Return nadir and RoCoF before response acts, for a swing too fast for any step."""
        moment = 8 * SHORTEST_STEP
        ramps = [(0, moment)] * self.layout.services
        model = SwingModel(
            self.stiffness, self.frequency, ramps, moment, self.window, self.swing_damping
        )
        bare = replace(states, response=0 * states.response)
        return np.stack([model.nadir(bare), model.rocof(bare)], axis=1)

    def _left_at_the_end(
        self, states: States, regions: NDArray, modes: Modes, step: float, fall: Array, last: Array
    ) -> Array:
        """Compare the amplitude in the `last` quarter of the run with that in the one before."""
        quarter, left = len(fall) // 4, np.zeros_like(last)
        if len(swings := np.flatnonzero((last > _FAINT).any(1))):
            last, before = last[swings], samples.amplitude(fall[-2 * quarter : -quarter, swings])
            bare = states[swings]
            bare.response[:, list(self._curves)] = 0
            unfed = samples.amplitude(self._run(bare, regions, modes[swings], step)[0][-quarter:])
            fed = last > np.maximum(unfed * (1 + 1e-3), _FAINT)
            left[swings] = fed * last / before.clip(min=_FAINT)
        return left

    def _left_once_settled(
        self, response: Array, modes: Modes, settled: Array, near: Array
    ) -> Array:
        """Return what a small swing about the settled fall grows by, or 0 if it does not grow.

        Frequency may reach the steep part of a curve only after the horizon.
        """
        gains = self._gains(response, settled - near, np.where(settled > 0, settled + near, 0))
        return self._grown(modes, gains)

    def _left_about_nominal(self, response: Array, modes: Modes, reach: Array) -> Array:
        """Return what a swing of up to `reach` Hz grows by, if each curve acts on both its halves.

        The other direction is an event of its own, and the true gain is the mean of the two.
        """
        curves = self._curves.items()
        chords = ((x, s, (reach > 0) * x.steepest_chord(reach)) for s, x in curves)
        return self._grown(modes, [(x, response[:, s] * chord[:, None]) for x, s, chord in chords])

    def _grown(self, modes: Modes, gains: list[tuple[Curve, Array]]) -> Array:
        acts = np.any([gain.any(1) for _, gain in gains], axis=0)
        left = np.zeros(len(acts))
        if acts.any():
            rate = growth_rate(modes[acts], [(curve, gain[acts]) for curve, gain in gains])
            left[acts] = (rate > 1e-6) * np.exp(rate.clip(max=1) * self.horizon / 4)
        return left[:, None]

    def _gains(self, response: Array, low: ArrayLike, high: ArrayLike) -> list[tuple[Curve, Array]]:
        """Return each curve with its greatest MW/Hz between two falls, as (state, region)."""
        curves = self._curves.items()
        return [(x, response[:, s] * x.steepest(low, high)[..., None]) for s, x in curves]
