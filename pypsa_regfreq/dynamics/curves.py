"""Sums of modes over a stretch of time, and their highest points."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from pypsa_regfreq.dynamics.reduction import Array

Complex = NDArray[np.complex128]

_POINTS_PER_PERIOD = 8
_LONGEST_STEP = 0.1  # s
_BLOCK = 8  # grid points that share one exponential
_BLOCKS_PER_SCAN = 12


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

    def at(self, times: Array) -> Array:
        """Return y as (state, region, time)."""
        modes = (self.weight @ np.expm1(self.rate[..., None] * times)).real
        return self.start[..., None] + self.slope[..., None] * times + modes

    def highest(self, length: float, best: Array) -> Array:
        """Return the greater of `best` and the maximum of y over [0, length], by state and region.

        Scans a grid that resolves the fastest swing, until no later point can be higher.
        """
        best = np.maximum(best, self.start)
        fastest = max(np.abs(self.rate.imag).max(), 1e-9)
        step = min(2 * np.pi / fastest / _POINTS_PER_PERIOD, _LONGEST_STEP)
        begin = 0.0
        while begin < length:
            open_ = np.flatnonzero((self._ceiling(begin, length) > best + 1e-9).any(axis=1))
            if not open_.size:
                break
            end = min(begin + step * (_BLOCK * _BLOCKS_PER_SCAN - 1), length)
            best[open_] = self[open_]._scan(begin, end, step, best[open_])
            begin = end
        return best

    def _ceiling(self, begin: float, end: float) -> Array:
        """Bound y on [begin, end]: real modes are monotonic, and swings only decay."""
        first, last = np.expm1(self.rate * begin)[:, None], np.expm1(self.rate * end)[:, None]
        monotonic = np.maximum((self.weight * first).real, (self.weight * last).real)
        swinging = np.abs(self.weight * (first + 1)) - self.weight.real
        modes = np.where(self.rate.imag[:, None] == 0, monotonic, swinging).sum(-1)
        return self.start + np.maximum(self.slope * begin, self.slope * end) + modes

    def _scan(self, begin: float, end: float, step: float, best: Array) -> Array:
        blocks = int(np.ceil(((end - begin) / step + 1) / _BLOCK))
        times, step = np.linspace(begin, end, blocks * _BLOCK, retstep=True)  # type: ignore[assignment]
        values = self._on_grid(times)
        best = np.maximum(best, values.max(-1))
        # A peak between two grid points exceeds the nearer by at most curvature·step²/8.
        size = np.abs(self.rate) ** 2 * np.exp(self.rate.real * begin)
        hidden = (np.abs(self.weight) * size[:, None]).sum(-1) * step**2 / 8
        crest = values >= (best - hidden)[..., None]
        crest[..., 1:] &= values[..., 1:] >= values[..., :-1]
        crest[..., :-1] &= values[..., :-1] >= values[..., 1:]
        state, region, point = np.nonzero(crest)
        near = times[point]
        bracket = np.maximum(near - step, begin), np.minimum(near + step, end)
        np.maximum.at(best, (state, region), self._climb(state, region, near, *bracket))
        return best

    def _on_grid(self, times: Array) -> Array:
        """Return `at(times)` for an even grid, from few exponentials: e^(a+b) = e^a·e^b."""
        outer = np.expm1(self.rate[:, None] * times[::_BLOCK, None])
        inner = np.expm1(self.rate[..., None] * (times[:_BLOCK] - times[0]))
        inner = inner[:, :, None] * (outer.transpose(0, 2, 1) + 1)[..., None]
        grown = (inner + outer.transpose(0, 2, 1)[..., None]).reshape(*self.rate.shape, -1)
        return self.start[..., None] + self.slope[..., None] * times + (self.weight @ grown).real

    def _climb(self, state: NDArray, region: NDArray, t: Array, low: Array, high: Array) -> Array:
        """Refine crests by Newton's method, within their brackets."""
        weight, rate = self.weight[state, region], self.rate[state]
        slope = self.slope[state, region]
        for _ in range(4):
            terms = weight * rate * np.exp(rate * t[:, None])
            rise, bend = slope + terms.sum(-1).real, (terms * rate).sum(-1).real
            t = np.clip(t - rise / np.minimum(bend, -1e-12), low, high)
        modes = (weight * np.expm1(rate * t[:, None])).sum(-1).real
        return self.start[state, region] + slope * t + modes
