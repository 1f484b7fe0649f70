"""Steps one island through time, for many states at once, with response that follows frequency.

Response that is delayed by a whole block is known before the block begins. Where it is not, or
where a trigger fires, the block is repeated until the fall and the response agree.
"""

from collections.abc import Sequence

import numpy as np

from pypsa_regfreq.dynamics.blocks import PAST, delay_block, grid_block, lag_block
from pypsa_regfreq.dynamics.modes import Modes
from pypsa_regfreq.dynamics.reduction import Array
from pypsa_regfreq.dynamics.shapes import Curve, Ramp, Shape, Trigger

LONGEST_STEP = 0.05  # s
SHORTEST_STEP = LONGEST_STEP / 32

_LEAST_BLOCK, _BLOCK, _MOST_BLOCK = 4, 10, 40  # steps
_WORTH_A_CALL = 40_000  # entries of all states' matrices that take as long as a block's calls
_ANGLE = 0.35  # radians of the fastest swing in one step
_FEEDBACK = 0.15  # share of a deviation that response may undo in one step
_CORNER = 4e-4  # Hz by which a corner of the response between two samples can move the fall
_ROUNDED = 0.3  # how much a curve's corner counts, if a lag of a step or more rounds it
_AGREED = 1e-8  # Hz
_MOST_REPEATS = 40


def time_steps(modes: Modes, shapes: Sequence[Shape], response: Array, loss: Array) -> Array:
    """Return the step (s) that each state needs: the longest step, halved as often as it takes."""
    per_mw = modes.slope_per_mw
    steepest = np.abs(per_mw @ loss[..., None]).max(1)
    gain, ramping = np.zeros((2, *loss.shape))  # MW/Hz, and MW/s
    for shape, mw in zip(shapes, response.swapaxes(0, 1), strict=True):
        if isinstance(shape, Curve):
            gain += (own := mw * shape.steepest())
            ramping += own * steepest * (_ROUNDED if shape.lag >= LONGEST_STEP else 1)
        else:
            delay, delivery = shape.ramp if isinstance(shape, Trigger) else shape
            ramping += mw / (delivery - delay)
    feedback, bend = (np.abs(per_mw @ x[..., None]).max((1, 2)) for x in (gain, ramping))
    swing = np.abs(modes.rate.imag).max(1)
    rate = np.max([swing / _ANGLE, feedback / _FEEDBACK, np.sqrt(bend / 8 / _CORNER)], axis=0)
    halvings = np.ceil(np.log2((rate * LONGEST_STEP).clip(min=1)))
    return np.asarray(LONGEST_STEP / 2**halvings).clip(min=SHORTEST_STEP)


class _Following:
    """The response of one service with a curve. Its arrays run by time, and by state and region."""

    def __init__(self, curve: Curve, mw: Array, step: float, steps: int) -> None:
        self.curve, self.mw = curve, mw
        self.back, self._late = delay_block(curve.delay, step, steps)
        self.looks_ahead = self._late.shape[1] > self.back
        self._lag = np.hstack(lag_block(curve.lag, step, steps))
        self._inputs = np.zeros((1 + PAST + steps, len(mw)))  # the output so far, then the samples

    def during(self, fall: Array, begin: int) -> Array:
        """Return the MW in the block whose first new sample of the `fall` is at `begin`."""
        steps, read = self._late.shape
        seen = fall[begin - self.back :][:read]
        self._inputs[-steps:] = self.curve.share(seen if read == steps else self._late @ seen)
        self._share = self._lag @ self._inputs
        return np.asarray(self._share * self.mw)

    def move_on(self) -> None:
        """Make the end of this block the start of the next."""
        self._inputs[0], self._inputs[1 : 1 + PAST] = self._share[-1], self._inputs[-PAST:]


class _Triggered:
    """The response of one service with a trigger, and when (s) it fired, by state and region."""

    def __init__(self, trigger: Trigger, mw: Array) -> None:
        self.trigger, self.mw = trigger, mw
        self.fired = np.full(len(mw), np.inf)
        self._armed, self._firing = np.flatnonzero(mw > 0), np.zeros(0, int)

    def during(self, times: Array) -> Array:
        """Return the MW at `times`."""
        return self.trigger.share(times[:, None] - self.fired) * self.mw

    def watch(self, fall: Array, times: Array) -> bool:
        """Time the crossings in a block, given with its past. Say if response starts within it."""
        withdrawn = len(self._firing) > 0
        self.fired[self._firing] = np.inf
        above = fall[:, self._armed] - self.trigger.level
        crosses = (above[PAST:] > 0).any(0)
        self._firing = self._armed[crosses]
        if not len(self._firing):
            return withdrawn
        above, each = above[:, crosses], np.arange(len(self._firing))
        k = (above[PAST:] > 0).argmax(0) + PAST
        before, last, first = (above[k - back, each] for back in (2, 1, 0))
        # The root of the parabola through those three. No parabola spans the loss itself.
        bend = (first - 2 * last + before) / 2 * (times[k - 1] > 0)
        slope = first - last - bend
        root = -2 * last / (slope + np.sqrt(slope**2 - 4 * bend * last)).clip(min=1e-300)
        self.fired[self._firing] = times[k - 1] + root * (times[1] - times[0])
        return withdrawn or self.fired[self._firing].min() + self.trigger.ramp.delay < times[-1]

    def move_on(self) -> None:
        """Let the crossings in this block stand."""
        if len(self._firing):
            self._armed, self._firing = np.setdiff1d(self._armed, self._firing), self._firing[:0]


class _Grid:
    """The linear part. Its arrays run by time, and by state and region."""

    def __init__(
        self, modes: Modes, loss: Array, step: float, steps: int, with_slope: bool
    ) -> None:
        self._matrix = grid_block(modes, step, steps, with_slope)
        states, rows, columns = self._matrix.shape
        self._given, self._found = np.zeros((states, columns)), np.zeros((states, rows))
        self._size = 2 * modes.rate.shape[1]
        self._deficits, self._results = (
            vectors[:, self._size :].reshape(states, -1, loss.shape[1]).swapaxes(0, 1)
            for vectors in (self._given, self._found)
        )
        self._deficits[:PAST] = loss

    def during(self, deficit: Array) -> Array:
        """Return the fall at each step of a block, and after that any slopes."""
        self._deficits[PAST:] = deficit.reshape(-1, *self._deficits.shape[1:])
        np.matvec(self._matrix, self._given, out=self._found)
        return self._results.reshape(len(self._results), -1)

    def move_on(self) -> None:
        """Make the end of this block the start of the next."""
        self._given[:, : self._size] = self._found[:, : self._size]
        self._deficits[:PAST] = self._deficits[-PAST:]


def integrate(
    modes: Modes,
    shapes: Sequence[Shape],
    response: Array,
    loss: Array,
    step: float,
    horizon: float,
    with_slope: bool,
) -> tuple[Array, Array, Array]:
    """Return the fall (Hz) and its slope (Hz/s) at every step, and when each trigger fired (s).

    The first two run as (time, state, region), and the slope is empty unless it is asked for.
    The last is shaped like the `response`, (state, service, region), and infinite where none fired.
    """
    steps, count = _block_length(shapes, step, *loss.shape), round(horizon / step)
    held = [(s, shapes[s], mw.ravel()) for s, mw in enumerate(response.swapaxes(0, 1)) if mw.any()]
    curves = [_Following(x, mw, step, steps) for _, x, mw in held if isinstance(x, Curve)]
    triggers = {s: _Triggered(x, mw) for s, x, mw in held if isinstance(x, Trigger)}
    ramps = [(x, mw) for _, x, mw in held if isinstance(x, Ramp)]
    first = max([PAST, *(curve.back for curve in curves)])  # the sample at the loss
    times = (step * np.arange(-first, count + steps + 1)).astype(np.float64)
    by_clock = np.column_stack([np.ones_like(times), *(-x.share(times) for x, _ in ramps)])
    amounts = np.array([loss.ravel(), *(mw for _, mw in ramps)])

    grid = _Grid(modes, loss, step, steps, with_slope)
    parts: list[_Grid | _Following | _Triggered] = [grid, *curves, *triggers.values()]
    fall, slope = np.zeros((len(times), loss.size)), np.zeros((len(times) * with_slope, loss.size))
    slope[first : first + 1] = np.matvec(modes.slope_per_mw, loss).ravel()
    guessed = any(curve.looks_ahead for curve in curves)
    for begin in range(first + 1, first + count + 1, steps):
        block, with_past = slice(begin, begin + steps), slice(begin - PAST, begin + steps)
        if guessed:
            fall[block] = fall[begin - 1]
        for _ in range(_MOST_REPEATS):
            deficit = by_clock[block] @ amounts
            for curve in curves:
                deficit -= curve.during(fall, begin)
            for trigger in triggers.values():
                deficit -= trigger.during(times[block])
            found = grid.during(deficit)
            moved = np.abs(found[:steps] - fall[block]).max() if guessed or triggers else 0
            fall[block] = found[:steps]
            fires = [t.watch(fall[with_past], times[with_past]) for t in triggers.values()]
            if moved < _AGREED or not (guessed or any(fires)):
                break
        if with_slope:
            slope[block] = found[steps:]
        for part in parts:
            part.move_on()

    fired = np.full(response.shape, np.inf)
    for s, trigger in triggers.items():
        fired[:, s] = trigger.fired.reshape(loss.shape)
    fall, slope = (x[first:][: count + 1].reshape(-1, *loss.shape) for x in (fall, slope))
    return fall, slope, fired


def _block_length(shapes: Sequence[Shape], step: float, states: int, regions: int) -> int:
    """Return the steps in a block: no more than any curve's delay, unless that is very short."""
    known = [int(np.clip(np.sqrt(_WORTH_A_CALL / states) / regions, _BLOCK, _MOST_BLOCK))]
    for shape in shapes:
        if isinstance(shape, Curve):
            back, late = delay_block(shape.delay, step, 1)
            known.append(back + 1 - late.shape[1])
    return min(known) if min(known) >= _LEAST_BLOCK else _BLOCK
