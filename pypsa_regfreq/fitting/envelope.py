"""Conservative regression of a concave function: the lowest of a few planes, below every sample.

Each sample x is scaled so that its true value is 1. A plane p then errs by 1 − p·x, as a share.
"""

import numpy as np
from scipy.optimize import minimize

from pypsa_regfreq.dynamics import Array

_RIDGE = 1e-7
_SIGN_PENALTY = 30.0


class Envelope:
    """Fits planes to `typical` samples, while staying below the `guarded` ones too.

    Coefficients are kept from going negative, except where `free` is set.
    """

    def __init__(self, typical: Array, guarded: Array, free: np.ndarray) -> None:
        self.samples = np.vstack([typical, guarded])
        self.free = free
        self._typical = np.arange(len(self.samples)) < len(typical)
        self._used = self.samples.any(0)
        self._scale = np.sqrt((self.samples[:, self._used] ** 2).mean(0))
        scaled = self.samples[:, self._used] / self._scale
        # The samples lie in a thin slab. Whitening them lets a quasi-Newton method converge.
        spread, axes = np.linalg.eigh(scaled.T @ scaled / len(scaled))
        self._whiten = axes / np.sqrt(spread.clip(min=0) + 1e-5)
        self._white = scaled @ self._whiten

    def grow(self, count: int, start: Array | None = None) -> Array:
        """Return up to `count` planes below every sample, made by splitting those that fit worst.

        Begins with one plane, or with the planes `start`.
        """
        if start is None:
            planes = np.linalg.lstsq(self._white, np.ones(len(self._white)))[0][None]
        else:
            planes = np.linalg.solve(self._whiten, (start[:, self._used] * self._scale).T).T
        for _ in range(count):
            planes = self._busy(planes)
            more = split(planes, self._white, count)
            if len(more) == len(planes):
                break
            planes = self._descend(more, caution=3.0, steps=60)
        return self._refine(planes)

    def _busy(self, planes: Array) -> Array:
        """Drop the planes that are nowhere the lowest: no gradient would bring them back."""
        return planes[np.unique((self._white @ planes.T).argmin(1))]

    def _refine(self, white: Array) -> Array:
        for caution in (30.0, 1e3, 3e4):
            white = self._descend(white, caution, steps=120)
        planes = self._raw(white)
        return lowered(np.where(self.free, planes, planes.clip(min=0)), self.samples)

    def _raw(self, white: Array) -> Array:
        planes = np.zeros((len(white), self.samples.shape[1]))
        planes[:, self._used] = white @ self._whiten.T / self._scale
        return planes

    def _descend(self, planes: Array, caution: float, steps: int) -> Array:
        """Least squares in which an error on the unsafe side weighs `caution` times more."""
        every = np.arange(len(self._white))
        signed = ~self.free[self._used]

        def cost(flat: Array) -> tuple[float, Array]:
            trial = flat.reshape(planes.shape)
            values = self._white @ trial.T
            lowest = values.argmin(1)
            error = 1 - values[every, lowest]
            pull = error * np.where(error < 0, caution, self._typical) / self._typical.sum()
            pulls = np.zeros_like(values)
            pulls[every, lowest] = pull
            scaled = trial @ self._whiten.T
            push = _SIGN_PENALTY * scaled.clip(max=0) * signed + _RIDGE * scaled
            gradient = 2 * (push @ self._whiten - pulls.T @ self._white)
            return 1e4 * (pull @ error + (push * scaled).sum()), 1e4 * gradient.ravel()

        options = {"maxiter": steps, "maxcor": 20, "ftol": 1e-7}
        found = minimize(cost, planes.ravel(), jac=True, method="L-BFGS-B", options=options)
        return found.x.reshape(planes.shape)


def split(planes: Array, samples: Array, most: int) -> Array:
    """Fold each of the worst planes along the direction in which its errors curve most.

    Their number grows by up to a half, and to `most` at most.
    """
    count = max(min(max(len(planes) // 2, 1), most - len(planes)), 0)
    values = samples @ planes.T
    lowest, error = values.argmin(1), 1 - values.min(1)
    unit = np.linalg.lstsq(samples, np.ones(len(error)))[0]
    planes = planes.copy()
    for k in np.argsort(-np.bincount(lowest, error**2, len(planes)))[:count]:
        cell, residual = samples[lowest == k], error[lowest == k]
        if len(cell) < 6 * cell.shape[1] or residual.std() < 2e-4:
            continue
        centred = cell - cell.mean(0)
        spread, axes = np.linalg.eigh(centred.T @ centred / len(cell))
        axes = axes / np.sqrt(spread.clip(min=0) + 1e-2)
        local = centred @ axes
        curvature = (local.T * (residual - residual.mean())) @ local
        across = axes @ np.linalg.eigh(curvature)[1][:, 0]
        fold = residual.std() * (across - unit * (cell.mean(0) @ across))
        planes = np.vstack([planes, planes[k] - fold])
        planes[k] += fold
    return planes


def lowered(planes: Array, samples: Array) -> Array:
    """Scale down each plane just enough that the lowest lies below every sample."""
    values = samples @ planes.T
    excess = np.ones(len(planes))
    np.maximum.at(excess, values.argmin(1), values.min(1))
    return planes / excess[:, None]
