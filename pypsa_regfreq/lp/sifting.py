"""An LP in which HiGHS holds only the rows that have mattered lately.

Often most rows never bind, and each still costs time in every solve. So every solution is checked
against all rows, and those that it breaks are added, until the optimum is that of the full LP.

A basis is an array with the status of each column, and then of each row.
"""

from dataclasses import replace

import highspy
import numpy as np

from pypsa_regfreq import compat
from pypsa_regfreq.lp import Array
from pypsa_regfreq.lp.infeasibility import Proofs
from pypsa_regfreq.lp.program import Pattern, Program

_STATUS = highspy.HighsModelStatus
_LOWER, _BASIC, _UPPER = range(3)
_STATUSES = np.array([highspy.HighsBasisStatus(k) for k in (_LOWER, _BASIC, _UPPER)], object)
_TOLERANCE = 1e-7  # HiGHS's own, for feasibility
_MEMORY = 16  # programs for which a family stays after it last mattered
_SAMPLE = 64  # rows of the basis's inverse
_LONG = 20_000  # rows, from which a warm solve may last so long that Ctrl-C must reach it


def read_basis(highs: highspy.Highs) -> np.ndarray:
    """Return the basis of an LP that HiGHS holds whole."""
    basis = highs.getBasis()
    statuses = np.array([status.value for status in (*basis.col_status, *basis.row_status)])
    return np.where(statuses > _UPPER, _LOWER, statuses)


class SiftedLp:
    """The LP of one pattern, of which HiGHS has all columns and the `rows`.

    `x`, `duals` and `reduced_costs` are those of the last optimum.
    """

    def __init__(self, highs: highspy.Highs, program: Program, integer: np.ndarray) -> None:
        self._highs, self.program, self._integer = highs, program, integer.astype(np.int32)
        self._used = np.full(program.pattern.row_family.max(initial=0) + 1, -_MEMORY)
        self._loads = 0
        self.x, self.duals = np.zeros(len(program.cost)), np.zeros(len(program.row_lower))
        self.rows = np.empty(0, int)
        self._integer_columns = program.pattern.matrix[:, integer].T.tocsr()
        self._proofs, self._bounds = Proofs(program.pattern.matrix), _bounds(program)
        highs.clearModel()
        highs.addVars(len(program.cost), program.lower, program.upper)
        highs.changeColsCost(len(self.x), np.arange(len(self.x), dtype=np.int32), program.cost)

    def load(
        self, program: Program, moved: np.ndarray | None = None, later: np.ndarray | None = None
    ) -> None:
        """Take the next program. If its rows differ, `moved` says where each old one is, or -1.

        With `later`, each column and row takes the status of the one that it names; -1 is none.
        """
        basis = None if later is None else self._basis(program, moved)
        before, highs = self.program, self._highs
        sides = before.row_lower[self.rows], before.row_upper[self.rows]
        if moved is not None:
            stays = self._move_rows(program.pattern, moved)
            sides = sides[0][stays], sides[1][stays]
        self.charge(program.cost)
        self.program, self._bounds = program, _bounds(program)
        at = _changed((before.lower, before.upper), (program.lower, program.upper))
        highs.changeColsBounds(len(at), at, program.lower[at], program.upper[at])
        lower, upper = program.row_lower[self.rows], program.row_upper[self.rows]
        at = _changed(sides, (lower, upper))
        highs.changeRowsBounds(len(at), at, lower[at], upper[at])
        self._loads += 1
        if self._loads % (_MEMORY // 2) == 0:
            self._forget()
        if basis is not None:
            self.start_from(np.r_[basis, _LOWER][later])

    def _basis(self, following: Program, moved: np.ndarray | None) -> np.ndarray | None:
        """Return the basis, with its rows where the `following` program has them."""
        status, basic = self._highs.getBasicVariables()
        if status != highspy.HighsStatus.kOk:
            return None
        program, held = self.program, self.rows
        columns = np.where(self.x >= program.upper - _TOLERANCE, _UPPER, _LOWER)
        activity = (program.pattern.matrix @ self.x)[held]
        own = np.where(activity >= program.row_upper[held] - 10 * _TOLERANCE, _UPPER, _LOWER)
        columns[basic[basic >= 0]] = own[-1 - basic[basic < 0]] = _BASIC
        rows = np.full(len(following.row_lower) + 1, _BASIC)
        rows[held if moved is None else moved[held]] = own
        return np.r_[columns, rows[:-1]]

    def start_from(self, basis: np.ndarray) -> None:
        """Go on from this basis, which HiGHS mends if it is not one."""
        columns, rows = np.split(basis, [len(self.x)])
        rows[np.isinf(self.program.row_lower) & np.isinf(self.program.row_upper)] = _BASIC
        # A column in no binding row cannot be basic, and HiGHS might drop a good one in its place.
        used = np.zeros(len(columns), bool)
        used[self.program.pattern.matrix[rows != _BASIC].indices] = True
        columns[~used & (columns == _BASIC)] = _LOWER
        self._add_families(rows != _BASIC)
        given = highspy.HighsBasis()
        given.col_status = _STATUSES[columns].tolist()
        given.row_status = _STATUSES[rows[self.rows]].tolist()
        given.valid = given.alien = True
        self._highs.setBasis(given)

    def _move_rows(self, pattern: Pattern, moved: np.ndarray) -> np.ndarray:
        """Delete the rows that have left, and mark the rest. New ones join once they are broken."""
        rows, stays = moved[self.rows], moved >= 0
        gone = np.flatnonzero(rows < 0).astype(np.int32)
        self._highs.deleteRows(len(gone), gone)
        self._change_entries(pattern, self.rows[rows >= 0], rows[rows >= 0])
        used = np.full(pattern.row_family.max(initial=0) + 1, -_MEMORY)
        used[pattern.row_family[moved[stays]]] = self._used[self.program.pattern.row_family[stays]]
        self.rows, self._used = rows[rows >= 0], used
        self._integer_columns = pattern.matrix[:, self._integer].T.tocsr()
        self._proofs = Proofs(pattern.matrix)
        return rows >= 0

    def _change_entries(self, pattern: Pattern, old: np.ndarray, new: np.ndarray) -> None:
        """Give HiGHS the entries that differ, in its rows that were `old` and are now `new`."""
        if not len(held := np.flatnonzero(pattern.unsteady_rows[new])):
            return
        entries = pattern.matrix[new[held]]
        changed = (entries - self.program.pattern.matrix[old[held]]).tocoo()
        if changed.nnz:
            where = held[changed.row].tolist(), changed.col.tolist()
            for entry in zip(*where, entries[changed.row, changed.col].tolist(), strict=True):
                self._highs.changeCoeff(*entry)

    def charge(self, cost: Array) -> None:
        """Take other costs for the same program."""
        if len(changed := np.flatnonzero(cost != self.program.cost).astype(np.int32)):
            self._highs.changeColsCost(len(changed), changed, cost[changed])
            self.program = replace(self.program, cost=cost)

    @property
    def reduced_costs(self) -> Array:
        """Those of the integer columns."""
        return np.asarray(self.program.cost[self._integer] - self._integer_columns @ self.duals)

    def inverse_entries(self) -> float:
        """Estimate how many entries the inverse of the last basis has, from some of its rows."""
        if len(self.rows) < _SAMPLE**2:
            return 0.0
        sample = np.linspace(0, len(self.rows) - 1, _SAMPLE).astype(int).tolist()
        counts = [np.count_nonzero(self._highs.getBasisInverseRow(row)[1]) for row in sample]
        return float(np.mean(counts)) * len(self.rows)

    def solve(self, lower: Array, upper: Array) -> highspy.HighsModelStatus:
        """Solve with these bounds on the integer columns."""
        highs, self._bounds[:, self._integer] = self._highs, (lower, upper)
        if self._proofs.exclude(self._bounds):
            return _STATUS.kInfeasible
        highs.changeColsBounds(len(lower), self._integer, lower, upper)
        while True:
            if len(self.rows) > _LONG:
                compat.run_highs(highs)
            else:
                highs.run()
            status = highs.getModelStatus()
            if status == _STATUS.kInfeasible and highs.getDualRayExist()[1]:
                ray = np.zeros(len(self.program.row_lower))
                ray[self.rows] = highs.getDualRay()[2]
                self._proofs.add(ray, self._bounds)
            if status != _STATUS.kOptimal or self._check(highs.getSolution()):
                return status

    def _check(self, solution: highspy.HighsSolution) -> bool:
        """Add the rows that are broken, and say if there were none."""
        program = self.program
        self.x = np.fromiter(solution.col_value, float, len(self.x))
        activity = program.pattern.matrix @ self.x
        broken = np.maximum(program.row_lower - activity, activity - program.row_upper) > _TOLERANCE
        broken[self.rows] = False
        if broken.any():
            self._add_families(broken)
            return False
        self.duals = np.zeros(len(activity))
        self.duals[self.rows] = np.fromiter(solution.row_dual, float, len(self.rows))
        self._used[program.pattern.row_family[self.duals != 0]] = self._loads
        return True

    def _add_families(self, rows: np.ndarray) -> None:
        """Add these rows with their families, which are likely to be needed soon."""
        program, family = self.program, self.program.pattern.row_family
        self._used[family[rows]] = self._loads
        rows[self.rows] = False
        rows = np.isin(family, family[rows])
        rows[self.rows] = False
        if len(new := np.flatnonzero(rows)):
            part = program.pattern.matrix[new]
            sides = program.row_lower[new], program.row_upper[new]
            self._highs.addRows(
                len(new), *sides, part.nnz, part.indptr[:-1], part.indices, part.data
            )
            self.rows = np.r_[self.rows, new]

    def _forget(self) -> None:
        """Drop the families that have not mattered lately, as far as the basis stays valid."""
        status, basis = self._highs.getBasicVariables()
        if status != highspy.HighsStatus.kOk:
            return
        idle = np.zeros(len(self.rows), bool)
        idle[-1 - basis[basis < 0]] = True
        idle &= self._used[self.program.pattern.row_family[self.rows]] <= self._loads - _MEMORY
        self._highs.deleteRows(int(idle.sum()), np.flatnonzero(idle).astype(np.int32))
        self.rows = self.rows[~idle]


def _bounds(program: Program) -> Array:
    ends = program.lower, program.row_lower, program.upper, program.row_upper
    return np.concatenate(ends).reshape(2, -1)


def _changed(before: tuple[Array, Array], after: tuple[Array, Array]) -> np.ndarray:
    return np.flatnonzero((before[0] != after[0]) | (before[1] != after[1])).astype(np.int32)
