"""A commitment problem as plain matrices, with what its columns mean for branching."""

from dataclasses import dataclass, replace
from typing import Any

import highspy
import numpy as np
from scipy import sparse

from pypsa_regfreq import compat
from pypsa_regfreq.lp import Array

_ALIKE = 0.9  # units down to this share of another's size are counted with it
_AHEAD = 1.0  # MW by which a count ranks above its largest unit


@dataclass(frozen=True)
class Milp:
    """Minimise cost·x, with row_lower ≤ matrix·x ≤ row_upper, lower ≤ x ≤ upper, some x integer."""

    matrix: sparse.csr_array
    row_lower: Array
    row_upper: Array
    cost: Array
    lower: Array
    upper: Array
    integer: np.ndarray  # columns
    status: np.ndarray  # (case, unit), the columns that count units online; -1 where there is none
    size: Array  # (unit,), in MW
    totals: np.ndarray  # (total, 2), a regional total's column and the equality that defines it
    losses: np.ndarray  # (loss, 2), a loss's column and the row that keeps it above an output
    counts: int = 0  # the last so many units stand for the number online of one size

    @property
    def is_count(self) -> np.ndarray:
        """Which of the units stand for a number of others."""
        return np.arange(len(self.size)) >= len(self.size) - self.counts

    def with_counts(self) -> "Milp":
        """Add an integer for the units of each size that are online in each case.

        A branch on one unit only moves the fraction to its twin, but one on their number does not.
        """
        classes = [members for members in _classes(self.size) if len(members) > 1]
        if not classes:
            return self
        (cases, _), width = self.status.shape, len(self.cost)
        counts = width + np.arange(cases * len(classes)).reshape(-1, cases)
        sums = sparse.vstack([_sums(self.status[:, members], width) for members in classes])
        blocks = [[self.matrix, None], [sums, -sparse.eye_array(counts.size)]]
        zeros = np.zeros(counts.size)
        return replace(
            self,
            matrix=sparse.block_array(blocks, format="csr"),
            row_lower=np.r_[self.row_lower, zeros],
            row_upper=np.r_[self.row_upper, zeros],
            cost=np.r_[self.cost, zeros],
            lower=np.r_[self.lower, sums @ self.lower],
            upper=np.r_[self.upper, sums @ self.upper],
            integer=np.r_[self.integer, counts.ravel()],
            status=np.c_[self.status, counts.T],
            size=np.r_[self.size, [self.size[members].max() + _AHEAD for members in classes]],
            counts=len(classes),
        )

    def with_rows(self, matrix: sparse.csr_array, lower: Array) -> "Milp":
        """Add the constraints matrix·x ≥ lower."""
        return replace(
            self,
            matrix=sparse.vstack([self.matrix, matrix], format="csr"),
            row_lower=np.r_[self.row_lower, lower],
            row_upper=np.r_[self.row_upper, np.full(len(lower), np.inf)],
        )

    def by_integer(self, values: Any, default: float) -> Array:
        """Return values that are given as (case, unit) in the order of the integer columns."""
        spread = np.full(len(self.cost) + 1, default)
        spread[self.status] = values
        return spread[self.integer]

    def load(self, highs: highspy.Highs, rows: np.ndarray) -> None:
        """Pass the LP with some of the rows to HiGHS."""
        width = len(self.cost)
        highs.addVars(width, self.lower, self.upper)
        highs.changeColsCost(width, np.arange(width, dtype=np.int32), self.cost)
        self.add_rows(highs, rows)

    def completed(self, highs: highspy.Highs, integers: Array) -> Array | None:
        """Return the optimum with these values of the integers, if a new solver finds one."""
        self.load(highs, np.arange(len(self.row_lower)))
        highs.changeColsBounds(len(integers), self.integer.astype(np.int32), integers, integers)
        compat.run_highs(highs)
        optimal = highs.getModelStatus() == highspy.HighsModelStatus.kOptimal
        return np.array(highs.getSolution().col_value) if optimal else None

    def add_rows(self, highs: highspy.Highs, rows: np.ndarray) -> None:
        """Pass more of the rows to HiGHS."""
        a, sides = self.matrix[rows], (self.row_lower[rows], self.row_upper[rows])
        highs.addRows(len(rows), *sides, a.nnz, a.indptr, a.indices, a.data)


def _classes(size: Array) -> list[list[int]]:
    """Group the units by size, the largest first."""
    classes: list[list[int]] = []
    for unit in np.argsort(-size, kind="stable").tolist():
        if not classes or size[unit] < _ALIKE * size[classes[-1][0]]:
            classes.append([])
        classes[-1].append(unit)
    return classes


def _sums(columns: np.ndarray, width: int) -> sparse.csr_array:
    case, unit = np.nonzero(columns >= 0)
    entries = np.ones(len(case)), (case, columns[case, unit])
    return sparse.csr_array(entries, (len(columns), width))
