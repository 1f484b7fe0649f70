"""How the forecast of the uncertain generators enters the numbers of a window.

For most of them it is the limit on their output, and nothing else. For one with commitment or in
the security constraints, a block is built at several availabilities, and each number that differs
is read as two straight lines, with a step where the generator is out.
"""

import numpy as np
import pandas as pd

from pypsa_regfreq.dynamics import Array
from pypsa_regfreq.stochastic.job import Job
from pypsa_regfreq.stochastic.window.operable import secured_assets
from pypsa_regfreq.system.tables import static

_STEP = 2.0**-12
SHARES = np.array([0, _STEP, 2 * _STEP, 1 - _STEP, 1])
"""Where a block is built, as shares of the way from the least availability to the most."""


class Availability:
    """The uncertain generators: those that are `probed` in a block, and the `plain` ones."""

    def __init__(self, job: Job) -> None:
        self._forecast = forecast = job.forecast
        table = static(job.n, "Generator").loc[forecast.names]
        supplies = [f.supply for f in job.system.fleets if f.supply] if job.system else []
        secured = secured_assets(job.system, "Generator")
        secured += [name for supply in supplies for name in supply.assets("Generator")]
        self._is_probed = table["committable"].to_numpy(bool) | table.index.isin(secured)
        self.probed: pd.Index = table.index[self._is_probed]
        self.plain: pd.Index = table.index[~self._is_probed]
        self._rating = table.loc[self.plain, "p_nom"].to_numpy(float)

    def limits(self, branches: Array) -> Array:
        """Return the most MW of the plain generators, as (branch, snapshot, generator)."""
        share = branches[..., ~self._is_probed]
        return np.multiply(share, self._rating, out=np.zeros_like(share), where=share != 0)

    def probes(self, positions: np.ndarray) -> Array:
        """Return the availabilities to build a block at, as (probe, snapshot, generator).

        The first is the realised one.
        """
        realised = self._forecast.realised[positions - self._forecast.first][None]
        if self.probed.empty:
            return realised
        least, room = self._range(positions)
        probes = realised.repeat(1 + len(SHARES), axis=0)
        probes[1:, :, self._is_probed] = least + SHARES[:, None, None] * room
        return probes

    def shares(self, positions: np.ndarray, branches: Array) -> Array:
        """Return the availability of the probed generators on the scale of `SHARES`."""
        least, room = self._range(positions)
        above = branches[..., self._is_probed] - least
        return np.divide(above, room, out=np.sign(above), where=room > 0)

    def _range(self, positions: np.ndarray) -> tuple[Array, Array]:
        forecast, at = self._forecast, np.ix_(positions - self._forecast.first, self._is_probed)
        most = np.maximum(forecast.expected[at], forecast.realised[at]).clip(min=1)
        return forecast.lowest[at], (most - forecast.lowest[at]).clip(min=0)


def between(probed: Array, share: Array) -> Array:
    """Return numbers at some `share`, from their values at each of `SHARES`."""
    out, first, second, last_but_one, last = probed
    early, late = _slope(first, second), _slope(last_but_one, last)
    lines = first + early * (share - _STEP), last + late * (share - 1)
    return np.where(share > 0, np.where(early > late, np.minimum(*lines), np.maximum(*lines)), out)


def _slope(low: Array, high: Array) -> Array:
    finite = np.isfinite(low) & np.isfinite(high)
    return np.subtract(high, low, out=np.zeros_like(low), where=finite) / _STEP
