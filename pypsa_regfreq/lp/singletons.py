"""Rows of one term as bounds on their columns, with the duals that those rows would have had.

A solver's presolve does this too, but not on a warm start, which is then several times as slow.
"""

import numpy as np
from scipy import sparse

from pypsa_regfreq.lp import Array

_TOLERANCE = 1e-7  # by which bounds may cross and still count as equal


class Singletons:
    """Given the bounds of `rows` and `columns`: the rows to be `kept`, and tighter bounds on x."""

    def __init__(
        self, matrix: sparse.csr_array, rows: tuple[Array, Array], columns: tuple[Array, Array]
    ) -> None:
        terms = np.diff(matrix.indptr)
        self.kept, self._single = np.flatnonzero(terms != 1), np.flatnonzero(terms == 1)
        first = matrix.indptr[self._single]
        self._column, self._weight = matrix.indices[first], matrix.data[first]
        ends = np.array(rows)[:, self._single]
        low, high = np.where(self._weight > 0, ends, ends[::-1]) / self._weight
        self.lower, self.upper = np.array(columns, float)
        np.maximum.at(self.lower, self._column, low)
        np.minimum.at(self.upper, self._column, high)
        self._at_lower = self._first(low == self.lower[self._column])
        self._at_upper = self._first(high == self.upper[self._column])
        crossed = (self.upper < self.lower) & (self.upper >= self.lower - _TOLERANCE)
        self.upper[crossed] = self.lower[crossed]

    def _first(self, tightest: np.ndarray) -> np.ndarray:
        """Choose, for each column, one of the rows that give its bound."""
        at = np.flatnonzero(tightest)
        return at[np.unique(self._column[at], return_index=True)[1]]

    def duals(self, of_kept: Array, reduced_costs: Array) -> Array:
        """Return the duals of all rows. A positive reduced cost is that of a lower bound."""
        duals = np.zeros(len(self.kept) + len(self._single))
        duals[self.kept] = of_kept
        for at, share in (
            (self._at_lower, reduced_costs.clip(min=0)),
            (self._at_upper, reduced_costs.clip(max=0)),
        ):
            duals[self._single[at]] += share[self._column[at]] / self._weight[at]
        return duals
