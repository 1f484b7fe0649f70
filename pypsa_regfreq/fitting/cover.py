"""Planes that lie below every sample of a rough boundary, and spare the samples that are wanted.

The level of a sample is its lowest product with a plane. It must be at most 1 on the boundary, and
should be 1 or more where the sample is wanted. No coefficient is negative.
"""

import numpy as np
from scipy.optimize import Bounds, linprog, minimize, nnls

from pypsa_regfreq.dynamics import Array
from pypsa_regfreq.fitting.envelope import lowered, split

_WANTED = 0.3  # weight of a wanted sample's shortfall, against the square of a typical one's
_ROUNDED = 3e-3  # shortfall below which that weight eases off, for the descent's sake
_MOVE = 0.03  # weight of a change in a tilted plane's coefficients, against that shortfall
_STEPS = 60  # of each descent
_SPLITS = 5
_MORE = 12  # planes that one search adds by tilting


def level(samples: Array, planes: Array) -> Array:
    """Return each sample's lowest product with a plane."""
    return (samples @ planes.T).min(1, initial=np.inf)


def _busy(planes: Array, samples: Array) -> Array:
    """Drop the planes that are nowhere the lowest: no gradient would bring them back."""
    return planes[np.unique((samples @ planes.T).argmin(1))]


class Cover:
    """Fits planes to `typical` samples of the boundary, which count by `weight`.

    It spares the `wanted` samples, and `ceiling` bounds each coefficient.
    """

    def __init__(self, typical: Array, wanted: Array, ceiling: Array, weight: float = 1.0) -> None:
        self.typical, self.wanted, self.weight = typical, wanted, weight
        size = np.sqrt((np.vstack([typical, wanted]) ** 2).mean(0))
        self._used = (size > 0) & (ceiling > 0)
        self._scale = size[self._used]
        self._ceiling = ceiling[self._used] * self._scale

    def fit(self, planes: Array, guarded: Array, count: int) -> Array:
        """Return about `count` planes, begun from `planes`, that lie nearly below all samples."""
        samples = np.vstack([self.typical, guarded])
        if not len(planes):
            flat = nnls(self._scaled(self.typical), np.ones(len(self.typical)))[0]
            planes = self._raw(np.minimum(flat, self._ceiling)[None])
        for _ in range(_SPLITS):
            planes = _busy(planes, samples)
            more = split(planes[:, self._used] * self._scale, self._scaled(self.typical), count)
            if len(more) == len(planes):
                break
            planes = self._descend(self._raw(more.clip(0, self._ceiling)), guarded, 3.0)
        for caution in (30.0, 3e2, 3e3):
            planes = _busy(planes, samples)
            planes = self._add(planes, samples, samples, len(planes) + 2 * (caution < 1e3))
            planes = self._descend(planes, guarded, caution)
        return planes

    def exclude(self, planes: Array, samples: Array, deeper: Array, count: int) -> Array:
        """Return planes below all samples, which admit nothing that `planes` did not.

        New ones, up to `count` in all, pass through the `deeper` twin of a sample.
        """
        broken = level(samples, planes) > 1
        if not broken.any():
            return planes
        samples, deeper, old = samples[broken], deeper[broken], planes
        planes = self._add(planes, samples, deeper, min(count, len(planes) + _MORE))
        for caution in (3e2, 1e4):
            planes = self._descend(planes, deeper, caution, under=old)
        return lowered(planes, samples)

    def _add(self, planes: Array, samples: Array, deeper: Array, count: int) -> Array:
        levels = level(samples, planes)
        while len(planes) < count and levels.max(initial=0) > 1 + 1e-9:
            planes = np.vstack([planes, self._through(deeper[levels.argmax()], planes)])
            levels = np.minimum(levels, samples @ planes[-1])
        return planes

    def _through(self, sample: Array, planes: Array) -> Array:
        """Tilt a copy of the lowest plane to pass below a sample, sparing the wanted ones."""
        plane = planes[(planes @ sample).argmin(), self._used] * self._scale
        x, wanted, size = self._scaled(sample), self._scaled(self.wanted), len(plane)
        count, move = len(wanted), _MOVE * np.sqrt(self.weight)
        # The variables are each coefficient's rise and fall, and each wanted sample's shortfall.
        most = np.r_[(self._ceiling - plane).clip(min=0), plane, np.full(count, np.inf)]
        found = linprog(
            np.repeat([move, 2 * move, 1 / max(count, 1)], [size, size, count]),
            A_ub=np.block([[x, -x, np.zeros(count)], [-wanted, wanted, -np.eye(count)]]),
            b_ub=np.r_[1 - plane @ x, wanted @ plane - level(self.wanted, planes).clip(max=1)],
            bounds=np.c_[np.zeros_like(most), most],
        ).x
        plane = (plane + found[:size] - found[size : 2 * size]).clip(min=0)
        return self._raw(plane[None])[0] / max(plane @ x, 1)

    def _descend(
        self, planes: Array, guarded: Array, caution: float, under: Array | None = None
    ) -> Array:
        """Least squares in which an error on the unsafe side weighs `caution` times as much.

        The first planes stay `under` those given.
        """
        guarded, caution = guarded[level(guarded, planes) > 0.8], caution * np.sqrt(self.weight)
        samples, wanted = (
            self._scaled(np.vstack([self.typical, guarded])),
            self._scaled(self.wanted),
        )
        every, count = np.arange(len(samples)), len(self.typical)
        counted, worth = (every < count) * self.weight, _WANTED / max(len(wanted), 1)

        def cost(flat: Array) -> tuple[float, Array]:
            trial = flat.reshape(len(planes), -1)
            values = samples @ trial.T
            lowest = values.argmin(1)
            error = 1 - values[every, lowest]
            pull = error * np.where(error < 0, caution, counted) / count
            pulls = np.zeros_like(values)
            pulls[every, lowest] = pull
            short = (1 - wanted @ trial.T).clip(min=0)
            length = np.sqrt((short**2).sum(1) + _ROUNDED**2)
            gradient = 2 * pulls.T @ samples + worth * (short / length[:, None]).T @ wanted
            return 1e4 * (pull @ error + worth * length.sum()), -1e4 * gradient.ravel()

        start = (planes[:, self._used] * self._scale).ravel()
        most = np.tile(self._ceiling, (len(planes), 1))
        if under is not None:
            most[: len(under)] = under[:, self._used] * self._scale
        bounds = Bounds(0, most.ravel())
        options = {"maxiter": _STEPS, "ftol": 1e-7}
        found = minimize(cost, start, jac=True, method="L-BFGS-B", bounds=bounds, options=options)
        return self._raw(found.x.reshape(len(planes), -1))

    def _scaled(self, samples: Array) -> Array:
        return samples[..., self._used] / self._scale

    def _raw(self, scaled: Array) -> Array:
        planes = np.zeros((len(scaled), len(self._used)))
        planes[:, self._used] = scaled / self._scale
        return planes
