"""Solves equalities for one of their columns, which leaves a smaller LP of inequalities."""

import numpy as np
from scipy import sparse

from pypsa_regfreq.lp import Array
from pypsa_regfreq.lp.program import Pattern, Program

_MOST_FILL = 200  # matrix entries that one substitution may add


class Substitution:
    """x[pivot] = base + gain·x[kept]. A pivot's bounds become a row; `protected` columns stay.

    An equality may be switched off later, together with its pivot and all rows that use that.
    """

    def __init__(self, program: Program, protected: np.ndarray) -> None:
        matrix, equal = program.pattern.matrix, program.row_lower == program.row_upper
        self._defining, self._pivot, self._weight = _pivots(program, equal, protected)
        self.kept = np.setdiff1d(np.arange(matrix.shape[1]), self._pivot)
        self._gain = sparse.csr_array(
            matrix[self._defining][:, self.kept] * (-1 / self._weight)[:, None]
        )
        self._gain_by_column = self._gain.T.tocsr()
        stacked = sparse.vstack([sparse.eye_array(len(self.kept)), self._gain], format="csr")
        self._from_kept = stacked[np.r_[self.kept, self._pivot].argsort()]
        self._apply_to(program.pattern)

    def _apply_to(self, pattern: Pattern) -> None:
        self._of = pattern
        self._others = np.delete(np.arange(len(pattern.row_family)), self._defining)
        self._other_rows = pattern.matrix[self._others]
        self._other_columns = self._other_rows.T
        pivots = pattern.row_family.max(initial=0) + 1 + pattern.column_family[self._pivot]
        self._pattern = Pattern(
            sparse.vstack([self._other_rows @ self._from_kept, self._gain], format="csr"),
            np.concatenate([pattern.row_family[self._others], pivots]),
            pattern.column_family[self.kept],
            unsteady=pattern.unsteady_rows[self._others],
        )

    def serves(self, program: Program) -> bool:
        """Whether a program has the origin and the equalities that this was made for."""
        if program.pattern.origin is not self._of.origin:
            return False
        off = program.row_lower[self._defining] != program.row_upper[self._defining]
        if not off.any():
            return True
        columns = self._pivot[off]
        rows = np.diff(program.pattern.matrix[:, columns].indptr) > 0
        free = np.isinf(program.row_lower[rows]) & np.isinf(program.row_upper[rows])
        numbers = program.lower[columns], program.upper[columns], program.cost[columns]
        return bool(free.all() and not np.any(numbers))

    def follow(self, pattern: Pattern) -> np.ndarray | None:
        """Take up other entries or rows. Return where each row of the smaller LP goes, or -1."""
        if pattern is self._of:
            return None
        moved = self._of.positions_in(pattern)[self._others]
        self._apply_to(pattern)
        position = np.full(len(pattern.row_family) + 1, -1)
        position[self._others] = np.arange(len(self._others))
        return np.concatenate([position[moved], len(self._others) + np.arange(len(self._pivot))])

    def positions(self, named: np.ndarray) -> np.ndarray:
        """Carry a map among the columns and rows over to the smaller LP; -1 is a row that left."""
        stands_for = np.r_[self.kept, self._from_kept.shape[0] + self._others, self._pivot]
        position = np.full(len(named), -1)
        position[stands_for] = np.arange(len(stands_for))
        return position[named[stands_for]]

    def __call__(self, program: Program) -> Program:
        """Return the smaller program, and remember how to `expand` its solutions."""
        pivot, kept, others = self._pivot, self.kept, self._others
        side = program.row_upper[self._defining]
        self._off = off = np.flatnonzero(np.isinf(side))
        side[off] = 0.0
        self._base = np.zeros(len(program.cost))
        self._base[pivot] = base = side / self._weight
        shift = self._other_rows @ self._base
        low, high = program.lower[pivot] - base, program.upper[pivot] - base
        low[off], high[off] = -np.inf, np.inf
        return Program(
            pattern=self._pattern,
            cost=self.cost(program.cost),
            lower=program.lower[kept],
            upper=program.upper[kept],
            row_lower=np.concatenate([program.row_lower[others] - shift, low]),
            row_upper=np.concatenate([program.row_upper[others] - shift, high]),
        )

    def cost(self, cost: Array) -> Array:
        """Return the cost of the kept columns, from that of all."""
        return np.asarray(cost[self.kept] + self._gain_by_column @ cost[self._pivot])

    def expand(self, kept: Array) -> Array:
        """Return all columns, from those that were kept."""
        x = self._base + self._from_kept @ kept
        x[self._pivot[self._off]] = 0.0
        return np.asarray(x)

    def duals(self, cost: Array, smaller: Array) -> Array:
        """Return the duals of all rows, from the full `cost` and the smaller LP's duals.

        An equality's dual is what leaves its pivot with the reduced cost that its bounds have.
        """
        others, bounds = smaller[: len(self._others)], smaller[len(self._others) :]
        left = cost - self._other_columns @ others
        duals = np.empty(len(smaller))
        duals[self._others] = others
        duals[self._defining] = (left[self._pivot] - bounds) / self._weight
        return duals


def _pivots(
    program: Program, equal: np.ndarray, protected: np.ndarray
) -> tuple[np.ndarray, np.ndarray, Array]:
    """Choose for each equality the column of widest range that is in no other equality."""
    matrix, unsteady = program.pattern.matrix, program.pattern.unsteady_rows
    width = matrix.shape[1]
    entries = matrix.tocoo()
    row, column = entries.row, entries.col
    room = program.upper - program.lower
    room[protected] = 0
    alone = np.bincount(column[equal[row]], minlength=width) == 1
    fill = (np.bincount(column, minlength=width)[column] - 1) * (np.diff(matrix.indptr)[row] - 1)
    usable = (equal & ~unsteady)[row] & alone[column] & (room[column] > 0) & (fill <= _MOST_FILL)
    candidates = np.flatnonzero(usable & (np.abs(entries.data) > 1e-2))
    candidates = candidates[np.argsort(-room[column[candidates]], kind="stable")]
    chosen = candidates[np.unique(row[candidates], return_index=True)[1]]
    return row[chosen], column[chosen], entries.data[chosen]
