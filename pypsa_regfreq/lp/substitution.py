"""Solves equalities for one of their columns, which leaves a smaller LP of inequalities."""

import numpy as np
from scipy import sparse

from pypsa_regfreq.lp import Array
from pypsa_regfreq.lp.program import Pattern, Program

_MOST_FILL = 200  # matrix entries that one substitution may add


class Substitution:
    """x[pivot] = base + gain·x[kept]. A pivot's bounds become a row; `protected` columns stay."""

    def __init__(self, program: Program, protected: np.ndarray) -> None:
        matrix, equal = program.pattern.matrix, program.row_lower == program.row_upper
        self._defining, self._pivot, self._weight = _pivots(program, equal, protected)
        self.kept = np.setdiff1d(np.arange(matrix.shape[1]), self._pivot)
        self._gain = sparse.csr_array(
            matrix[self._defining][:, self.kept] * (-1 / self._weight)[:, None]
        )
        self._gain_by_column = self._gain.T.tocsr()
        self._apply_to(program.pattern)

    def _apply_to(self, pattern: Pattern) -> None:
        self._of = pattern
        self._others = np.delete(np.arange(len(pattern.row_family)), self._defining)
        others = pattern.matrix[self._others]
        self._through = others[:, self._pivot]
        rest = others[:, self.kept] + self._through @ self._gain
        pivots = pattern.row_family.max(initial=0) + 1 + pattern.column_family[self._pivot]
        self._pattern = Pattern(
            sparse.vstack([rest, self._gain], format="csr"),
            np.r_[pattern.row_family[self._others], pivots],
            pattern.column_family[self.kept],
        )

    def serves(self, program: Program) -> bool:
        """Whether a program has the core and the equalities that this was made for."""
        rows, theirs, ours = self._defining, program.pattern, self._of
        return (theirs.core or theirs) is (ours.core or ours) and np.array_equal(
            program.row_lower[rows], program.row_upper[rows]
        )

    def follow(self, pattern: Pattern) -> np.ndarray | None:
        """Take up other added rows. Return where each row of the smaller LP goes, or -1."""
        if pattern is self._of:
            return None
        moved = self._of.positions_in(pattern)[self._others]
        self._apply_to(pattern)
        moved = np.where(moved < 0, -1, self._others.searchsorted(moved))
        return np.r_[moved, len(self._others) + np.arange(len(self._pivot))]

    def __call__(self, program: Program) -> Program:
        """Return the smaller program, and remember how to `expand` its solutions."""
        pivot, kept, others = self._pivot, self.kept, self._others
        self._base = base = program.row_upper[self._defining] / self._weight
        shift = self._through @ base
        return Program(
            pattern=self._pattern,
            cost=program.cost[kept] + self._gain_by_column @ program.cost[pivot],
            lower=program.lower[kept],
            upper=program.upper[kept],
            row_lower=np.concatenate(
                [program.row_lower[others] - shift, program.lower[pivot] - base]
            ),
            row_upper=np.concatenate(
                [program.row_upper[others] - shift, program.upper[pivot] - base]
            ),
        )

    def expand(self, kept: Array) -> Array:
        """Return all columns, from those that were kept."""
        x = np.empty(len(self.kept) + len(self._pivot))
        x[self.kept], x[self._pivot] = kept, self._base + self._gain @ kept
        return x

    def duals(self, cost: Array, smaller: Array) -> Array:
        """Return the duals of all rows, from the full `cost` and the smaller LP's duals.

        An equality's dual is what leaves its pivot with the reduced cost that its bounds have.
        """
        others, bounds = np.split(smaller, [len(self._others)])
        duals = np.empty(len(smaller))
        duals[self._others] = others
        duals[self._defining] = (cost[self._pivot] - others @ self._through - bounds) / self._weight
        return duals


def _pivots(
    program: Program, equal: np.ndarray, protected: np.ndarray
) -> tuple[np.ndarray, np.ndarray, Array]:
    """Choose for each equality the column of widest range that is in no other equality."""
    matrix = program.pattern.matrix
    width = matrix.shape[1]
    entries = matrix.tocoo()
    row, column = entries.row, entries.col
    room = program.upper - program.lower
    room[protected] = 0
    alone = np.bincount(column[equal[row]], minlength=width) == 1
    fill = (np.bincount(column, minlength=width)[column] - 1) * (np.diff(matrix.indptr)[row] - 1)
    usable = equal[row] & alone[column] & (room[column] > 0) & (fill <= _MOST_FILL)
    candidates = np.flatnonzero(usable & (np.abs(entries.data) > 1e-2))
    candidates = candidates[np.argsort(-room[column[candidates]], kind="stable")]
    chosen = candidates[np.unique(row[candidates], return_index=True)[1]]
    return row[chosen], column[chosen], entries.data[chosen]
