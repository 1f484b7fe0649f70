"""How a provider answers at its own node: by its governor, or by its service's shape."""

from dataclasses import dataclass

import numpy as np

from pypsa_regfreq.dynamics.machines.island import Responders, Step
from pypsa_regfreq.dynamics.reduction import Array
from pypsa_regfreq.dynamics.shapes import Curve, Ramp, Shape, Trigger

_FINER = 20  # parts of a step, over which a ramp's share is summed


class _Lag:
    """First-order lags, stepped exactly for an input that is constant within a step."""

    def __init__(self, seconds: Array, step: float) -> None:
        ratio = step / seconds.clip(min=1e-12)
        self._at_end, self._in_mean = np.exp(-ratio), -np.expm1(-ratio) / ratio
        self.value = np.zeros_like(ratio)

    def follow(self, target: Array) -> Array:
        """Move one step toward `target`, and return the mean over that step."""
        gap = self.value - target
        self.value = target + gap * self._at_end
        return target + gap * self._in_mean


def _within(values: Array, low: Array, high: Array) -> Array:
    return np.minimum(np.maximum(values, low), high)  # np.clip takes three times as long


@dataclass(frozen=True)
class Governor:
    """TGOV1: a deadband, a droop, a valve that stops at the scheduled MW, and (1+sT2)/(1+sT3).

    Its data are the MW, the MW per Hz, the deadband (Hz), and T1, T2 and T3 (s).
    """

    def start(self, data: Array, step: float, steps: int) -> Step:
        most, gain, deadband, valve_lag, _, turbine_lag = data
        valve, turbine = _Lag(valve_lag, step), _Lag(turbine_lag, step)
        least, below, prompt = -most, -deadband, self._prompt(data)

        def advance(_: int, fall: Array) -> Array:
            asked = gain * (fall - _within(fall, below, deadband))
            opening = _within(valve.follow(asked), least, most)
            valve.value = _within(valve.value, least, most)
            slow = turbine.follow(opening)
            # A lead above the lag would overshoot, and give more than was scheduled.
            return np.minimum(slow + prompt * (opening - slow), most)

        return advance

    @staticmethod
    def _prompt(data: Array) -> Array:
        """Return T2/T3, the share of a step of the valve that comes at once."""
        return np.divide(data[4], data[5], out=np.ones(data.shape[1]), where=data[5] > 0)

    def gain(self, data: Array, step: float) -> Array:
        return data[1] * step / data[3].clip(min=step) * self._prompt(data).clip(min=1)

    def settled(self, data: Array, fall: float, deepest: Array) -> Array:
        return np.minimum(data[1] * np.maximum(fall - data[2], 0), data[0])


def _area(shape: Ramp | Trigger, step: float, steps: int) -> tuple[Array, Array]:
    """Return fine times (s), and the integral of the shape's share up to each."""
    fine = step / _FINER
    times = np.linspace(0, step * steps, _FINER * steps + 1)
    return times, np.r_[0, np.cumsum(shape.share(times[1:] - fine / 2))] * fine


@dataclass(frozen=True)
class ByClock:
    """A ramp that starts with the event."""

    shape: Ramp

    def start(self, data: Array, step: float, steps: int) -> Step:
        shares, most = np.diff(_area(self.shape, step, steps)[1][::_FINER]) / step, data[0]
        return lambda k, _: shares[k] * most

    def gain(self, data: Array, step: float) -> Array:
        return 0 * data[0]

    def settled(self, data: Array, fall: float, deepest: Array) -> Array:
        return data[0]


@dataclass(frozen=True)
class ByTrigger:
    """A ramp that starts when the fall at the provider first passes a level."""

    shape: Trigger

    def start(self, data: Array, step: float, steps: int) -> Step:
        times, areas = _area(self.shape, step, steps)
        fired, level = np.full(data.shape[1], np.inf), self.shape.level
        last, area = np.zeros((2, data.shape[1]))

        def advance(k: int, fall: Array) -> Array:
            nonlocal last, area
            if (new := (fall > level) & np.isinf(fired)).any():
                ago = (fall[new] - level) / (fall[new] - last[new])
                fired[new] = np.maximum(k + 0.5 - ago, 0) * step
            before, last, area = area, fall, np.interp((k + 1) * step - fired, times, areas)
            return data[0] * np.minimum((area - before) / step, 1)

        return advance

    def gain(self, data: Array, step: float) -> Array:
        return 0 * data[0]

    def settled(self, data: Array, fall: float, deepest: Array) -> Array:
        return data[0] * (np.maximum(deepest, fall) > self.shape.level) * np.isinf(self.shape.held)


@dataclass(frozen=True)
class ByCurve:
    """A share that follows the fall at the provider, late and through a lag."""

    shape: Curve

    def start(self, data: Array, step: float, steps: int) -> Step:
        whole, part = int(self.shape.delay // step), self.shape.delay % step / step
        seen = np.zeros((whole + 2, data.shape[1]))  # the last steps' falls, in a ring
        lag = _Lag(np.full(data.shape[1], self.shape.lag), step)

        def advance(k: int, fall: Array) -> Array:
            seen[k % len(seen)] = fall
            later, earlier = seen[(k - whole) % len(seen)], seen[(k - whole - 1) % len(seen)]
            return data[0] * lag.follow(self.shape.share(later + part * (earlier - later)))

        return advance

    def gain(self, data: Array, step: float) -> Array:
        return data[0] * self.shape.steepest() * step / max(self.shape.lag, step)

    def settled(self, data: Array, fall: float, deepest: Array) -> Array:
        return data[0] * self.shape.share(fall)


def following(shape: Shape, sites: Array, most: Array) -> Responders:
    """Return the providers at `sites` that give `most` MW in a service's shape."""
    if isinstance(shape, Ramp):  # they see no frequency, so they act as one
        total = most.sum(keepdims=True)
        return Responders(ByClock(shape), (most / total @ sites)[None], total[None])
    law = ByCurve(shape) if isinstance(shape, Curve) else ByTrigger(shape)
    return Responders(law, sites, most[None])
