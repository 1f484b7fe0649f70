"""Tiny costs that make the optimum of a window's kept snapshots one point.

Otherwise the choice between equal plants would depend on the warm start, and a resumed or parallel
run would differ from a plain one.
"""

import zlib

import numpy as np

from pypsa_regfreq.dynamics import Array
from pypsa_regfreq.hook.frame import TIE_BREAK
from pypsa_regfreq.lp.program import Program
from pypsa_regfreq.stochastic.job import Job
from pypsa_regfreq.stochastic.ledger import COMMITMENT
from pypsa_regfreq.stochastic.storage import WORTH
from pypsa_regfreq.stochastic.window.matrices import Matrices
from pypsa_regfreq.system.tables import Tables, static

_LARGEST_UNIT = 1000  # MW; a larger rating may only stand for no limit


class Ties:
    """The costs of windows on one pattern, by reduced column.

    `reduced` gives each column's reduced position, and `taken` that of each decision in the ledger
    by kept snapshot. Both have -1 for none.
    """

    def __init__(self, window: Matrices, reduced: np.ndarray, taken: np.ndarray) -> None:
        self._job = job = window.job
        self._taken, self._width, variables = taken, reduced.max() + 1, window.at.variables
        self._uneven = _uneven_costs(job, *taken.shape)
        self._hours = job.n.snapshot_weightings["stores"].to_numpy(float)
        self._last: tuple[Array, Array] | None = None
        output = [window.at.columns(f"{u.component}-p", u.names).ravel() for u in job.ledger.units]
        self._committed = np.isin(range(self._width), reduced[np.concatenate([[-1], *output])])
        response = [
            variables.table[:, len(taken) :, own].ravel()
            for name, own in variables.slots.items()
            if name.partition("-")[2] in _services(job) and not name.startswith("regfreq-")
        ]
        self._response = np.isin(range(self._width), reduced[np.concatenate([[-1], *response])])
        self._faint = TIE_BREAK * window.weights.max() * (1 + 1e-9)

    def at(self, hour: int) -> Array:
        """Return the costs of the window whose root is `hour`."""
        hours = self._hours[hour:][: len(self._taken)]
        if self._last is None or (self._last[0] != hours).any():
            costs, taken = self._uneven + _worth_of_storage(self._job, hours), self._taken >= 0
            summed = np.bincount(self._taken[taken], costs[taken], self._width).astype(float)
            self._last = hours, summed
        return self._last[1]

    def bounded(self, reduced: Program) -> np.ndarray:
        """Mark the columns that cannot fall without end, and so can bear a cost."""
        return np.isfinite(reduced.lower) | self._committed

    def without_free_response(self, cost: Array) -> Array:
        """Drop the hook's tie-break on response in the look-ahead, where it only slows the LP."""
        return np.where(self._response & (np.abs(cost) <= self._faint), 0.0, cost)


def _services(job: Job) -> list[str]:
    return [service.name for service in job.system.spec.services] if job.system else []


def _uneven_costs(job: Job, kept: int, count: int) -> Array:
    """Return costs by kept snapshot and decision. Response pays most, so that the least is held."""
    names = job.ledger.headings[:count]
    uneven = np.array([zlib.crc32(name.encode()) for name in names]) / 2**32
    uneven = uneven * (1 + 2**0.5 * np.arange(kept)[:, None]) % 1
    # Checksums of like names differ by like amounts, which could cancel but for the square.
    costs = TIE_BREAK * (1 + 5 * (uneven + uneven**2))
    for entry in job.ledger.entries.values():
        if entry.attribute in _services(job):
            costs[:, entry.place] += 100 * TIE_BREAK
        elif entry.attribute in COMMITMENT:
            # A unit pays for each of its MW, or the cost would vanish in the solver's tolerance.
            assets = static(job.n, entry.component).loc[entry.names]
            size = assets["p_nom_mod"].where(assets["p_nom_mod"] > 0, assets["p_nom"])
            costs[:, entry.place] *= size.to_numpy(float).clip(1, _LARGEST_UNIT)
        elif entry.component in ("Line", "Transformer", "Link") and entry.attribute in ("s", "p"):
            # A cost on a flow that can reverse would pay for sending power round a loop.
            lowest = Tables(job.n).get(entry.component, "p_min_pu", entry.names, absent=-1)
            costs[:, entry.place] *= (lowest >= 0).all(0)
    return costs


def _worth_of_storage(job: Job, hours: Array) -> Array:
    """Return costs on the kept snapshots by which stored energy is kept while there is room."""
    costs = np.zeros((len(hours), job.ledger.prices.start))
    sooner = 2 - np.arange(1, len(hours) + 1) / len(hours)  # spilling waits until it must
    for storage in job.ledger.storage:
        level = job.ledger.entries[storage.component, storage.level, 0].place
        costs[-1, level] -= WORTH / np.clip(hours.min(), 0.1, 1) * storage.worth_keeping
        if spill := job.ledger.entries.get((storage.component, "spill", 0)):
            costs[:, spill.place] += (2 * WORTH * hours * sooner)[:, None]
    return costs
