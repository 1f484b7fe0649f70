"""An LP in which HiGHS holds only the rows and columns that have mattered lately.

Often most rows never bind, and many columns rest at zero or at the bound nearest to it. Each still
costs time in every solve. So every solution is checked against all rows and priced against all
columns, and what is missing is added, until the optimum is that of the full LP.
"""

from dataclasses import replace

import highspy
import numpy as np

from pypsa_regfreq.lp import Array
from pypsa_regfreq.lp.program import Pattern, Program

_STATUS = highspy.HighsModelStatus
_TOLERANCE = 1e-7  # HiGHS's own, for feasibility and for optimality
_MEMORY = 16  # programs for which a family stays after it last mattered


class SiftedLp:
    """The LP of one pattern, of which HiGHS has `rows` and `columns`, and always those `held`."""

    def __init__(self, highs: highspy.Highs, program: Program, held: np.ndarray) -> None:
        self._highs, self._program, self._held = highs, program, held
        pattern = program.pattern
        self._by_row, self._by_column = pattern.matrix, pattern.matrix.T.tocsr()
        self._row_family, self._column_family = pattern.row_family, pattern.column_family
        self._row_used = np.full(self._row_family.max(initial=0) + 1, -_MEMORY)
        self._column_used = np.full(self._column_family.max(initial=0) + 1, -_MEMORY)
        self._loads = 0
        self.duals = np.zeros(len(program.row_lower))  # of the last optimum
        self.rows = self.columns = np.empty(0, int)
        highs.clearModel()
        self._rest = np.clip(0, program.lower, program.upper)
        self._add_columns(np.r_[held, np.setdiff1d(np.arange(len(program.cost)), held)])
        self._add_rows(np.arange(len(program.row_lower)))

    def load(self, program: Program, moved: np.ndarray | None = None) -> None:
        """Take the next program. If its rows differ, `moved` says where each old one is, or -1."""
        if moved is not None:
            self._move_rows(program.pattern, moved)
        self._loads += 1
        if self._loads % (_MEMORY // 2) == 1:
            self._forget()
        highs, columns, before = self._highs, self.columns, self._program
        self._program, self._rest = program, np.clip(0, program.lower, program.upper)
        every = _indices(columns)
        highs.changeColsBounds(len(every), every, program.lower[columns], program.upper[columns])
        if not np.array_equal(program.cost, before.cost):
            highs.changeColsCost(len(every), every, program.cost[columns])
        self._set_row_bounds()

    def _move_rows(self, pattern: Pattern, moved: np.ndarray) -> None:
        """Delete the rows that have left. New ones join as any other: once they are broken."""
        rows, stays = moved[self.rows], moved >= 0
        gone = np.flatnonzero(rows < 0).astype(np.int32)
        self._highs.deleteRows(len(gone), gone)
        self._change_entries(pattern, self.rows[rows >= 0], rows[rows >= 0])
        used = np.full(pattern.row_family.max(initial=0) + 1, -_MEMORY)
        used[pattern.row_family[moved[stays]]] = self._row_used[self._row_family[stays]]
        self._by_row, self._by_column = pattern.matrix, pattern.matrix.T.tocsr()
        self.rows, self._row_family, self._row_used = rows[rows >= 0], pattern.row_family, used

    def _change_entries(self, pattern: Pattern, old: np.ndarray, new: np.ndarray) -> None:
        """Give HiGHS the entries that differ, in its rows that were `old` and are now `new`."""
        if not len(held := np.flatnonzero(pattern.unsteady_rows[new])):
            return
        entries = pattern.matrix[new[held]]
        changed = (entries - self._by_row[old[held]]).tocoo()
        position = np.full(len(self._rest), -1)
        position[self.columns] = np.arange(len(self.columns))
        row, column = (at[position[changed.col] >= 0] for at in (changed.row, changed.col))
        if len(row):
            where = held[row].tolist(), position[column].tolist()
            for entry in zip(*where, entries[row, column].tolist(), strict=True):
                self._highs.changeCoeff(*entry)

    def charge(self, cost: Array) -> None:
        """Take other costs for the same program."""
        changed = np.flatnonzero((cost != self._program.cost)[self.columns]).astype(np.int32)
        self._highs.changeColsCost(len(changed), changed, cost[self.columns[changed]])
        self._program = replace(self._program, cost=cost)

    def solve(self, lower: Array, upper: Array) -> tuple[highspy.HighsModelStatus, Array]:
        """Solve with these bounds on the held columns, and return the status and the columns."""
        highs = self._highs
        highs.changeColsBounds(len(lower), _indices(lower), lower, upper)
        while True:
            highs.run()
            status = highs.getModelStatus()
            if status == _STATUS.kOptimal:
                x, complete = self._check(highs.getSolution())
                if complete:
                    return status, x
            elif status == _STATUS.kTimeLimit or not self._widen(status):
                return status, self._rest

    def _check(self, solution: highspy.HighsSolution) -> tuple[Array, bool]:
        """Add the rows that are broken and the columns that would pay; say if there were none."""
        program = self._program
        x, duals = self._rest.copy(), np.zeros(len(program.row_lower))
        x[self.columns], duals[self.rows] = solution.col_value, solution.row_dual
        self.duals = duals
        activity, saving = self._by_row @ x, self._by_column @ duals - program.cost
        broken = np.maximum(program.row_lower - activity, activity - program.row_upper) > _TOLERANCE
        pays = np.where(saving > 0, x < program.upper, x > program.lower)
        pays &= np.abs(saving) > _TOLERANCE
        broken[self.rows] = pays[self.columns] = False
        self._row_used[self._row_family[(duals != 0) | broken]] = self._loads
        self._column_used[self._column_family[(x != self._rest) | pays]] = self._loads
        if broken.any() or pays.any():
            self._add_families(broken, pays)
            return x, False
        return x, True

    def _widen(self, status: highspy.HighsModelStatus) -> bool:
        """Add whatever could overturn a verdict other than optimal; say if there was any."""
        rows, columns = (np.ones(size, bool) for size in self._by_row.shape)
        if status == _STATUS.kInfeasible:
            rows[:] = False
            _, proved, ray = self._highs.getDualRay()
            if proved:
                weights = np.zeros(len(rows))
                weights[self.rows] = ray
                columns = self._by_column @ weights != 0
            columns &= self._program.lower < self._program.upper
        rows[self.rows] = columns[self.columns] = False
        self._column_used[self._column_family[columns]] = self._loads
        self._add_families(rows, columns)
        return bool(rows.any() or columns.any())

    def _add_families(self, rows: np.ndarray, columns: np.ndarray) -> None:
        """Add these rows and columns with their families, which are likely to be needed soon."""
        if columns.any():
            columns = np.isin(self._column_family, self._column_family[columns])
            columns[self.columns] = False
            self._add_columns(np.flatnonzero(columns))
            if self._rest[columns].any():
                self._set_row_bounds()
        if rows.any():
            rows = np.isin(self._row_family, self._row_family[rows])
            rows[self.rows] = False
            self._add_rows(np.flatnonzero(rows))

    def _add_columns(self, new: np.ndarray) -> None:
        program, part = self._program, self._by_column[new][:, self.rows]
        numbers = program.cost[new], program.lower[new], program.upper[new]
        self._highs.addCols(len(new), *numbers, part.nnz, part.indptr[:-1], part.indices, part.data)
        self.columns = np.r_[self.columns, new]

    def _add_rows(self, new: np.ndarray) -> None:
        part = self._by_row[new][:, self.columns]
        sides = self._row_bounds(new)
        self._highs.addRows(len(new), *sides, part.nnz, part.indptr[:-1], part.indices, part.data)
        self.rows = np.r_[self.rows, new]

    def _row_bounds(self, rows: np.ndarray) -> tuple[Array, Array]:
        """Return the bounds of rows, less what the absent columns give at rest."""
        absent = self._rest.copy()
        absent[self.columns] = 0
        given = (self._by_row @ absent)[rows]
        return self._program.row_lower[rows] - given, self._program.row_upper[rows] - given

    def _set_row_bounds(self) -> None:
        self._highs.changeRowsBounds(
            len(self.rows), _indices(self.rows), *self._row_bounds(self.rows)
        )

    def _forget(self) -> None:
        """Drop the families that have not mattered lately, as far as the basis stays valid."""
        highs, recently = self._highs, self._loads - _MEMORY
        status, basis = highs.getBasicVariables()
        if status != highspy.HighsStatus.kOk:
            return
        slack, resting = np.zeros(len(self.rows), bool), np.ones(len(self.columns), bool)
        slack[-1 - basis[basis < 0]], resting[basis[basis >= 0]] = True, False
        resting[: len(self._held)] = False
        rows = slack & (self._row_used[self._row_family[self.rows]] <= recently)
        columns = resting & (self._column_used[self._column_family[self.columns]] <= recently)
        highs.deleteRows(int(rows.sum()), np.flatnonzero(rows).astype(np.int32))
        highs.deleteCols(int(columns.sum()), np.flatnonzero(columns).astype(np.int32))
        self.rows, self.columns = self.rows[~rows], self.columns[~columns]


def _indices(items: np.ndarray) -> np.ndarray:
    return np.arange(len(items), dtype=np.int32)
