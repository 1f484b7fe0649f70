"""Proofs that an LP is infeasible, kept because they often hold for the next LP too.

A rounding that leaves too little in one program tends to do so in the next, for the same reason.
"""

import numpy as np
from scipy import sparse

from pypsa_regfreq.lp import Array

_KEPT = 64
_NOISE = 1e-11  # share of a proof's largest weight
_CLEARLY = 1e-6  # by which each bound may give way, and a proof still holds


class Proofs:
    """Farkas certificates on one matrix A. For any y, y·(A·x) − (y·A)·x = 0.

    Bounds on x and on A·x that keep this sum above zero therefore have no solution. They are given
    as (lower or upper, column and then row).
    """

    def __init__(self, matrix: sparse.csr_array) -> None:
        self._matrix = matrix
        self._proofs: list[tuple[np.ndarray, Array]] = []  # the most recently used is the last

    def add(self, ray: Array, bounds: Array) -> None:
        """Keep a solver's dual ray, if it proves that these bounds have no solution."""
        weights = np.r_[-(ray @ self._matrix), ray]
        at = np.flatnonzero(np.abs(weights) > _NOISE * np.abs(weights).max(initial=0))
        # Each term is least at its lower bound if its weight is positive, and else at its upper.
        proof = at + len(weights) * (weights[at] < 0), weights[at]
        if _holds(*proof, bounds):
            self._proofs = [*self._proofs[1 - _KEPT :], proof]

    def exclude(self, bounds: Array) -> bool:
        """Whether a proof shows that these bounds have no solution."""
        for k, proof in enumerate(self._proofs):
            if _holds(*proof, bounds):
                self._proofs.append(self._proofs.pop(k))
                return True
        return False


def _holds(ends: np.ndarray, weights: Array, bounds: Array) -> bool:
    least = weights @ bounds.take(ends)
    return bool(least > 0 and least > _CLEARLY * np.abs(weights).sum())
