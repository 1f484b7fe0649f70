"""Sums of modes over a stretch of time, and their highest points."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from pypsa_regfreq.dynamics.reduction import Array

Complex = NDArray[np.complex128]

_POINTS_PER_PERIOD = 8
_LONGEST_STEP = 0.1  # s
_BLOCK = 32  # steps of the grid that share one exponential
_BLOCKS_PER_SCAN = 8
_NEGLIGIBLE = 1e-9  # in the unit of y
_NEWTON_STEPS = 6


@dataclass(frozen=True)
class Curves:
    """y(t) = start + slope·t + Re Σ_k weight_k·(exp(rate_k·t) − 1), by state and region.

    Written with exp − 1, the sum stays accurate as a rate goes to zero.
    """

    start: Array  # (state, region)
    slope: Array  # (state, region)
    weight: Complex  # (state, region, mode)
    rate: Complex  # (state, mode)

    def __getitem__(self, states: NDArray) -> "Curves":
        return Curves(
            self.start[states], self.slope[states], self.weight[states], self.rate[states]
        )

    def derivative(self) -> "Curves":
        """Return dy/dt."""
        weight = self.weight * self.rate[:, None]
        return Curves(self.slope + weight.sum(-1).real, 0 * self.slope, weight, self.rate)

    def after(self, time: float) -> "Curves":
        """Return y(time + t)."""
        weight = self.weight * np.exp(self.rate * time)[:, None]
        return Curves(self.at(np.array([time]))[..., 0], self.slope, weight, self.rate)

    def at(self, times: Array) -> Array:
        """Return y as (state, region, time)."""
        modes = (self.weight @ np.expm1(self.rate[..., None] * times)).real
        return self.start[..., None] + self.slope[..., None] * times + modes

    def highest(self, length: float, best: Array, jointly: bool = False) -> Array:
        """Return the greater of `best` and the maximum of y over [0, length], by state and region.

        Each state is scanned on a grid that resolves its fastest swing, for as long as that lasts,
        until no later point can be higher. `jointly` gives every region the highest of them all.
        """
        best = _raised(best, self.start, jointly)
        open_, left, rest = np.arange(len(best)), np.full(len(best), length), self
        while True:
            size = np.abs(rest.weight)
            higher = (rest._ceiling(size, left) > best[open_] + _NEGLIGIBLE).any(1) & (left > 0)
            if not higher.all():
                open_, left, rest, size = open_[higher], left[higher], rest[higher], size[higher]
            if not open_.size:
                return best
            fastest = (np.abs(rest.rate.imag) * (size.max(1) > _NEGLIGIBLE)).max(1)
            step = (2 * np.pi / _POINTS_PER_PERIOD / fastest.clip(min=1e-9)).clip(max=_LONGEST_STEP)
            blocks = min(int(np.ceil((left / step).max() / _BLOCK)), _BLOCKS_PER_SCAN)
            span = np.minimum(step * _BLOCK * blocks, left)
            best[open_], rest = rest._scan(span, blocks, size, best[open_], jointly)
            left = left - span

    def _ceiling(self, size: Array, length: Array) -> Array:
        """Bound y on [0, length]: real modes are monotonic, and swings of this `size` decay."""
        swings = (self.rate.imag != 0).astype(float)[..., None]
        grown = np.expm1(self.rate.real * length[:, None])[..., None] * (1 - swings)
        weight = self.weight.real
        modes = (size - weight) @ swings + np.minimum(weight, 0) @ grown
        return self.start + np.maximum(self.slope * length[:, None], 0) + modes[..., 0]

    def _scan(
        self, span: Array, blocks: int, size: Array, best: Array, jointly: bool
    ) -> tuple[Array, "Curves"]:
        """Raise `best` to the maximum over [0, span], and return the curves that follow it."""
        step = span / (blocks * _BLOCK)
        inner = _expm1_of_multiples(self.rate * step[:, None], _BLOCK)
        outer = _expm1_of_multiples(self.rate * step[:, None] * _BLOCK, blocks)
        # Each block begins a curve of its own: e^(a+b) = e^a·e^b.
        begin = (step * _BLOCK)[:, None] * np.arange(blocks + 1)
        start = self.start[:, None] + self.slope[:, None] * begin[..., None]
        start += _real_product(outer, self.weight)
        values = self._on_grid(start[:, :-1], outer[:, :-1] + 1, inner, step)
        peaks = values.max(1).reshape(len(best), blocks, -1)
        best = _raised(best, peaks.max(1), jointly)

        # A peak between two grid points exceeds the nearer by at most curvature·step²/8.
        bend = np.abs(self.rate * step[:, None])[:, None] ** 2 * np.abs(outer[:, :-1] + 1)
        floor = best[:, None] - bend @ size.transpose(0, 2, 1) / 8
        state, block, region = np.nonzero(peaks >= floor)
        near = values[state, :, block * best.shape[1] + region]
        row, point = _crests(near, floor[state, block, region])
        state, region = state[row], region[row]
        time = begin[state, block[row]] + point * step[state]
        best = self._climb(state, region, time, step[state], span[state], best, jointly)
        weight = self.weight * (outer[:, -1:] + 1)
        return best, Curves(start[:, -1], self.slope, weight, self.rate)

    def _on_grid(self, start: Array, decay: Complex, inner: Complex, step: Array) -> Array:
        """Return y as (state, point, block and region), from one product of matrices."""
        states, blocks, modes = decay.shape
        # The start and the slope ride along as one more mode.
        weight = np.empty((states, blocks, start.shape[-1], modes + 1), complex)
        np.multiply(self.weight[:, None], decay[:, :, None], out=weight[..., :-1])
        weight[..., -1].real, weight[..., -1].imag = start, self.slope[:, None]
        line = 1 - 1j * step[:, None, None] * np.arange(_BLOCK + 1)[:, None]
        return _real_product(
            np.concatenate([inner, line], -1), weight.reshape(states, -1, modes + 1)
        )

    def _climb(
        self,
        state: NDArray,
        region: NDArray,
        t: Array,
        step: Array,
        end: Array,
        best: Array,
        jointly: bool,
    ) -> Array:
        """Refine crests by Newton's method, for as long as they may still raise `best`."""
        low, high = np.maximum(t - step, 0), np.minimum(t + step, end)
        for _ in range(_NEWTON_STEPS):
            weight, rate, slope = (
                self.weight[state, region],
                self.rate[state],
                self.slope[state, region],
            )
            terms = weight * np.expm1(rate * t[:, None])
            value = self.start[state, region] + slope * t + terms.real.sum(-1)
            terms = (terms + weight) * rate
            rise, bend = slope + terms.real.sum(-1), (terms * rate).real.sum(-1)
            np.maximum.at(best, (state, region), value)
            best = _raised(best, best, jointly)
            # Near a crest y is concave, and so lies below its tangent.
            gain = np.maximum(rise * (high - t), rise * (low - t))
            keep = (value + gain > best[state, region] + _NEGLIGIBLE) | (bend > 0)
            t = np.clip(t - rise / np.minimum(bend, -1e-12), low, high)
            state, region, t, low, high = (part[keep] for part in (state, region, t, low, high))
            if not len(t):
                break
        return best


Stretch = tuple[float, float, Curves]
"""The times (s) at which curves begin and end, and those curves."""


def mean_slopes(stretches: Iterable[Stretch], window: float) -> Iterator[Stretch]:
    """Yield (y(t) − y(t − window)) / window, where y is 0 before its first stretch."""
    begins, ends, curves = zip(*stretches, strict=True)

    def during(begin: float, end: float) -> Curves:
        k = int(np.searchsorted(ends, (begin + end) / 2))
        return curves[k].after(max(begin - begins[k], 0))

    times = np.unique(np.r_[begins, np.add(begins, window).clip(max=ends[-1]), ends[-1]].round(12))
    for begin, end in pairwise(times):
        now = during(begin, end)
        parts = [now.start, now.slope, now.weight]
        if (begin + end) / 2 > window:
            then = during(begin - window, end - window)
            parts = [now.start - then.start, now.slope - then.slope, now.weight - then.weight]
        start, slope, weight = (part / window for part in parts)
        yield begin, end, Curves(start.real, slope.real, weight, now.rate)


def _raised(best: Array, values: Array, jointly: bool) -> Array:
    return np.maximum(best, values.max(1, keepdims=True) if jointly else values)


def _real_product(left: Complex, right: Complex) -> Array:
    """Return Re Σ_k left[s, i, k]·right[s, j, k] as (s, i, j), in real arithmetic."""
    left, right = np.ascontiguousarray(left.conj()), np.ascontiguousarray(right)
    return left.view(float) @ right.view(float).transpose(0, 2, 1)


def _expm1_of_multiples(exponent: Complex, count: int) -> Complex:
    """Return exp(k·exponent) − 1 for k = 0 to `count`, as (state, k, mode), by doubling."""
    grown = np.zeros((count + 1, *exponent.shape), complex)
    grown[1], known = np.expm1(exponent), 1
    while known < count:
        more = min(known, count - known)
        grown[known + 1 : known + more + 1] = (
            grown[1 : more + 1] * (grown[known] + 1) + grown[known]
        )
        known += more
    return grown.transpose(1, 0, 2)


def _crests(values: Array, floor: Array) -> tuple[NDArray, Array]:
    """Return the row of each local maximum above `floor`, and its place by a parabola, in steps."""
    crest = values >= floor[:, None]
    crest[:, 1:] &= values[:, 1:] >= values[:, :-1]
    crest[:, :-1] &= values[:, :-1] >= values[:, 1:]
    row, point = np.nonzero(crest)
    middle = point.clip(1, _BLOCK - 1)
    before, at, after = (values[row, middle + k] for k in (-1, 0, 1))
    shift = (after - before) / np.maximum(2 * (2 * at - before - after), 1e-100)
    return row, point + shift * (point == middle)
