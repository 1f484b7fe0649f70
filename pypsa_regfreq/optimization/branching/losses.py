"""Cuts that stop a fraction of a unit from passing as a smaller loss.

Half of a 400 MW unit is a loss of 200 MW, against which the whole fleet stands. So the LP runs
large units in part, and its cost lies far below that of any schedule. Multiplied by the unit's
status u, a security constraint says that the whole loss must be covered for that share u:

    Σ a·x ≥ b   gives   Σ a·(u·x) ≥ b·u.

For the unit's own output, u·x = x. Any other product is at most a·x_best·u, and at most
a·(x − x_worst·(1 − u)), where x_best and x_worst are the bounds of x. Every choice between the two
holds both at u = 0 and at u = 1, so the cut excludes no schedule.
"""

import numpy as np
from scipy import sparse

from pypsa_regfreq.lp import Array
from pypsa_regfreq.optimization.branching.milp import Milp

_FRACTION = 1e-3  # of a unit, below which no cut is sought
_DEEP = 1.0  # MW by which a cut must be broken to be worth its row
_ROUNDING = 1e-9


class LossCuts:
    """The security constraints in which the loss is a single unit's output, and their cuts."""

    def __init__(self, milp: Milp) -> None:
        self._switch = _switches(milp)
        self._lower, self._upper = _implied_bounds(milp)
        column, row = milp.losses[np.diff(milp.matrix.indptr)[milp.losses[:, 1]] == 2].T
        totals = milp.totals[(milp.row_lower == milp.row_upper)[milp.totals[:, 1]]]
        terms, constant = _substitution(milp, np.r_[totals, np.c_[column, row]])
        output = terms[column].tocoo()
        status = np.full(len(column), -1)
        status[output.row] = self._switch[output.col]
        # A constraint that limits the loss from above holds for the output too.
        used = milp.matrix[:, column].tocoo()
        alone = np.bincount(used.row, minlength=len(milp.row_lower))[used.row] == 1
        limits = alone & (used.data < 0) & np.isposinf(milp.row_upper[used.row])
        limits &= status[used.col] >= 0
        self.rows, self._status = used.row[limits], status[used.col[limits]]
        self._matrix = sparse.csr_array(milp.matrix[self.rows] @ terms)
        self._side = milp.row_lower[self.rows] - milp.matrix[self.rows] @ constant

    def worst(self, broken: Array) -> np.ndarray:
        """Return the row that is most broken for each unit and case, given by how much each is."""
        return self.rows[_least_of_each(self._status, -broken[self.rows])]

    def __call__(self, x: Array) -> tuple[sparse.csr_array, Array]:
        """Return (A, b) of the deepest cut A·x ≥ b for each unit and case, where x breaks one."""
        rows = np.flatnonzero(np.abs(x[self._status] - 0.5) < 0.5 - _FRACTION)
        terms, status, side = self._matrix[rows].tocoo(), self._status[rows], self._side[rows]
        row, column, a, u = terms.row, terms.col, terms.data, x[status][terms.row]
        ends = self._lower[column], self._upper[column]
        worst, best = np.where(a > 0, ends, ends[::-1])
        own = (column == status[row]) | (self._switch[column] == status[row]) & (a < 0)
        worst = np.where(own, 0, worst)

        def total(values: Array) -> Array:
            return np.bincount(row, values, len(rows)).astype(float)

        with np.errstate(invalid="ignore"):  # a column without bounds leaves no cut
            at_best, as_it_is = a * best * u, a * (x[column] - worst * (1 - u))
            kept = own | (as_it_is <= at_best + _ROUNDING)
            slack = total(np.where(kept, as_it_is, at_best)) - side * x[status]
            weight = total(a * np.where(kept, worst, best)) - side
            need = total(a * np.where(kept, worst, 0))
        chosen = _least_of_each(status, slack)
        chosen = chosen[slack[chosen] < -_DEEP]
        kept &= np.abs(a) > _ROUNDING
        at = np.r_[row[kept], np.arange(len(rows))], np.r_[column[kept], status]
        return sparse.csr_array((np.r_[a[kept], weight], at), terms.shape)[chosen], need[chosen]


def _least_of_each(group: np.ndarray, values: Array) -> np.ndarray:
    order = np.lexsort((values, group))
    return order[np.diff(group[order], prepend=-1) > 0]


def _switches(milp: Milp) -> np.ndarray:
    """Return, for each column x, the binary u of a constraint x ≤ most·u, or -1."""
    binary = np.zeros(len(milp.cost), bool)
    binary[milp.integer] = ((milp.lower >= 0) & (milp.upper <= 1))[milp.integer]
    matrix, switch = milp.matrix, np.full(len(binary), -1)
    rows = np.flatnonzero((np.diff(matrix.indptr) == 2) & (milp.row_upper == 0))
    for x, u in ((0, 1), (1, 0)):
        x, u = matrix.indptr[rows] + x, matrix.indptr[rows] + u
        found = (matrix.data[x] > 0) & binary[matrix.indices[u]]
        switch[matrix.indices[x[found]]] = matrix.indices[u[found]]
    return switch


def _implied_bounds(milp: Milp) -> tuple[Array, Array]:
    """Return the bounds of the columns, tightened by what each row leaves them."""
    terms = sparse.vstack([milp.matrix, -milp.matrix], format="coo")
    row, column, a = terms.row, terms.col, terms.data
    side, lower, upper = (
        np.r_[milp.row_upper, -milp.row_lower],
        milp.lower.copy(),
        milp.upper.copy(),
    )
    for _ in range(2):
        with np.errstate(invalid="ignore"):
            least = a * np.where(a > 0, lower[column], upper[column])
            bound = ((side - np.bincount(row, least, len(side)))[row] + least) / a
        for tighten, bounds, which in ((np.minimum, upper, a > 0), (np.maximum, lower, a < 0)):
            which = which & np.isfinite(bound)
            tighten.at(bounds, column[which], bound[which])
    return lower, upper


def _substitution(milp: Milp, defined: np.ndarray) -> tuple[sparse.csr_array, Array]:
    """Return (E, e) such that E·x + e is x, with each defined column in the terms of its row."""
    (column, row), width = defined.T, len(milp.cost)
    scale = 1 / milp.matrix[row][:, column].diagonal()
    place = sparse.csr_array((scale, (column, np.arange(len(row)))), (width, len(row)))
    terms = sparse.csr_array(sparse.eye_array(width) - place @ milp.matrix[row])
    terms.eliminate_zeros()
    return terms, place @ milp.row_lower[row]
