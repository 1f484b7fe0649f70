"""A model as plain matrices, and a reduction of it that stays valid while its numbers change."""

import copy
from collections.abc import Sequence
from dataclasses import dataclass, replace

import linopy
import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from pypsa_regfreq.lp import Array


@dataclass(frozen=True, eq=False)
class Rows:
    """Inequalities that join a matrix and leave it together. Their families count from 0."""

    matrix: sparse.csr_array
    family: np.ndarray


@dataclass(frozen=True, eq=False)
class Pattern:
    """The matrix, which stays the same from one program to the next.

    Each row and column has a family, a small integer. The members of a family tend to matter
    together, so sifting adds and drops rows by family, and likewise the bounds of substituted
    columns. Any choice of families gives the optimum.

    Patterns that add rows to one `core` can follow each other in a solver, which keeps its basis.
    So can those with other entries than their `origin`, in the rows that it marks as `unsteady`.
    Only such rows may be equalities at times, and two of them that are equal there must stay so.
    """

    matrix: sparse.csr_array
    row_family: np.ndarray
    column_family: np.ndarray
    core: "Pattern | None" = None
    added: tuple[Rows, ...] = ()
    unsteady: np.ndarray | None = None  # marks rows of the core
    first: "Pattern | None" = None

    @property
    def origin(self) -> "Pattern":
        """The pattern from which this one comes, by other entries or by more rows."""
        core = self.core or self
        return core.first or core

    @property
    def unsteady_rows(self) -> np.ndarray:
        """Which of all the rows are unsteady."""
        marked, stated = np.zeros(len(self.row_family), bool), (self.core or self).unsteady
        if stated is not None:
            marked[: len(stated)] = stated
        return marked

    def with_entries(self, entries: Array) -> "Pattern":
        """Return a core with other entries in the same places."""
        matrix = copy.copy(self.matrix)
        matrix.data = entries
        return replace(self, matrix=matrix, first=self.origin)

    def with_rows(self, more: Sequence[Rows]) -> "Pattern":
        """Return the pattern with `more` rows at its end."""
        if not more:
            return self
        families = [self.row_family, *(rows.family for rows in more)]
        first = np.cumsum([0, *(family.max(initial=0) + 1 for family in families[:-1])])
        return Pattern(
            sparse.vstack([self.matrix, *(rows.matrix for rows in more)], format="csr"),
            np.concatenate([family + k for family, k in zip(families, first, strict=True)]),
            self.column_family,
            self.core or self,
            (*self.added, *more),
        )

    def positions_in(self, other: "Pattern") -> np.ndarray:
        """Return where each row stands in a pattern of the same core; -1 where it has left."""
        shared = len((self.core or self).row_family)
        first = shared + np.cumsum([0, *(len(rows.family) for rows in other.added)])
        start = dict(zip(other.added, first[:-1], strict=True))
        moved = [
            start[rows] + np.arange(len(rows.family)) if rows in start else 0 * rows.family - 1
            for rows in self.added
        ]
        return np.concatenate([np.arange(shared), *moved])


@dataclass(frozen=True)
class Program:
    """Minimise cost·x, with row_lower ≤ matrix·x ≤ row_upper and lower ≤ x ≤ upper."""

    pattern: Pattern
    cost: Array
    lower: Array
    upper: Array
    row_lower: Array
    row_upper: Array

    def copy(self) -> "Program":
        """Return a program on the same matrix, whose numbers may be changed."""
        numbers = {name: part.copy() for name, part in vars(self).items() if name != "pattern"}
        return replace(self, **numbers)

    def extended(self, pattern: Pattern, lower: Array) -> "Program":
        """Return the program on a `pattern` with more rows, which have these `lower` bounds."""
        return replace(
            self,
            pattern=pattern,
            row_lower=np.concatenate([self.row_lower, lower]),
            row_upper=np.concatenate([self.row_upper, np.full(len(lower), np.inf)]),
        )

    def elastic(self, rows: np.ndarray, price: Array) -> "Program":
        """Return the program that minimises by how much `rows` miss their lower bounds.

        Those amounts are its last columns, and cost `price`.
        """
        old, count = self.pattern, len(rows)
        missed = sparse.csr_array(
            (np.ones(count), (rows, np.arange(count))), (len(self.row_lower), count)
        )
        families = np.r_[old.column_family, np.full(count, old.column_family.max() + 1)]
        return replace(
            self,
            pattern=Pattern(sparse.hstack([old.matrix, missed], "csr"), old.row_family, families),
            cost=np.r_[0 * self.cost, price],
            lower=np.r_[self.lower, np.zeros(count)],
            upper=np.r_[self.upper, np.full(count, np.inf)],
        )


def read_program(
    model: linopy.Model, row_family: np.ndarray, column_family: np.ndarray
) -> tuple[Program, np.ndarray]:
    """Return a model's matrices, and which of its columns are integer."""
    m = model.matrices
    b, sense = m.b, m.sense
    program = Program(
        pattern=Pattern(sparse.csr_array(m.A), row_family, column_family),
        cost=np.array(m.c, float),
        lower=np.array(m.lb, float),
        upper=np.array(m.ub, float),
        row_lower=np.where(sense == "<", -np.inf, b),
        row_upper=np.where(sense == ">", np.inf, b),
    )
    return program, np.isin(m.vtypes, ["I", "B"])


class Reduction:
    """Merges columns that are equal, turns rows of one term into bounds, and merges equal rows.

    A solver's own presolve would do this, but it is skipped on a warm start, and its result does
    not survive a change of numbers. `equal` lists pairs of columns, and `column` gives each
    column's new position. The rows `priced` do not become bounds, so that they have duals; the
    attribute `priced` holds their new positions, or -1.
    """

    def __init__(self, pattern: Pattern, equal: np.ndarray, priced: np.ndarray) -> None:
        width = pattern.matrix.shape[1]
        pairs = sparse.coo_array((np.ones(len(equal)), tuple(equal.T)), (width, width))
        self.column = connected_components(pairs, directed=False)[1]
        each = np.arange(width, dtype=np.int32)  # short indices make every later product quicker
        merge = sparse.csr_array((np.ones(width), (each, self.column)))
        merged, unsteady = pattern.matrix @ merge, pattern.unsteady_rows
        merged.eliminate_zeros()
        merged.sort_indices()
        terms = np.diff(merged.indptr)
        # A priced row may have copies. They must all merge, or they would share its dual.
        kept = (terms > 1) | (terms == 1) & (unsteady | np.isin(np.arange(len(terms)), priced))
        self._empty, self._single = np.flatnonzero(terms == 0), np.flatnonzero((terms == 1) & ~kept)
        self._bounded = merged.indices[merged.indptr[self._single]]
        self._weight = merged.data[merged.indptr[self._single]]
        self._kept = np.flatnonzero(kept)
        self._row = _first_of_equal_rows(merged[self._kept])
        position = np.full(len(terms) + 1, -1)
        position[self._kept] = self._row
        self.priced = position[priced]
        rows = self._kept[np.unique(self._row, return_index=True)[1]]
        columns = np.unique(self.column, return_index=True)[1]
        self._origins, self._position = (columns, rows), position
        families = pattern.row_family[rows], pattern.column_family[columns]
        changing = np.bincount(self._row, unsteady[self._kept], len(rows)) > 0
        self.pattern = Pattern(merged[rows], *families, unsteady=changing)
        # No two terms of an unsteady row merge, so each of its entries has one source.
        sources = pattern.with_entries(np.arange(1.0, pattern.matrix.nnz + 1)).matrix
        sources = (sources[rows[unsteady[rows]]] @ merge).sorted_indices()
        self._sources = sources.data.astype(int) - 1
        self._targets = np.flatnonzero(unsteady[rows].repeat(terms[rows]))

    def carried(self, columns: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """Carry maps among the columns and among the rows over to the reduced program, as one.

        Its rows count on from its columns. What maps to nothing there maps to itself.
        """
        own_columns, own_rows = self._origins
        column = np.r_[self.column, -1][columns[own_columns]]
        row = self._position[rows[own_rows]]
        named = np.r_[column, np.where(row < 0, -1, len(column) + row)]
        return np.where(named < 0, np.arange(len(named)), named)

    def _pattern_of(self, pattern: Pattern) -> Pattern:
        if pattern.first is None:
            return self.pattern
        entries = self.pattern.matrix.data.copy()
        entries[self._targets] = pattern.matrix.data[self._sources]
        return self.pattern.with_entries(entries)

    def __call__(self, program: Program) -> Program | None:
        """Return the reduced program, or None if its bounds already contradict each other."""
        rows, columns = self.pattern.matrix.shape
        ends = np.stack([program.row_lower[self._single], program.row_upper[self._single]])
        low, high = np.where(self._weight > 0, ends, ends[::-1]) / self._weight
        targets = np.r_[self.column, self._bounded]
        lower, upper = _tightest(
            columns, targets, np.r_[program.lower, low], np.r_[program.upper, high]
        )
        row_lower, row_upper = _tightest(
            rows, self._row, program.row_lower[self._kept], program.row_upper[self._kept]
        )
        excess = [
            lower - upper,
            row_lower - row_upper,
            program.row_lower[self._empty],
            -program.row_upper[self._empty],
        ]
        if np.concatenate(excess).max(initial=0) > 1e-7:
            return None
        cost = np.bincount(self.column, program.cost, columns).astype(float)
        pattern = self._pattern_of(program.pattern)
        return Program(pattern, cost, lower, np.maximum(lower, upper), row_lower, row_upper)


def _first_of_equal_rows(matrix: sparse.csr_array) -> np.ndarray:
    """Number the distinct rows in order of appearance, and return each row's number."""
    seen: dict[tuple[bytes, bytes], int] = {}
    spans = map(slice, matrix.indptr[:-1], matrix.indptr[1:])
    keys = ((matrix.indices[span].tobytes(), matrix.data[span].tobytes()) for span in spans)
    return np.array([seen.setdefault(key, len(seen)) for key in keys], int)


def _tightest(size: int, targets: np.ndarray, low: Array, high: Array) -> tuple[Array, Array]:
    lower, upper = np.full(size, -np.inf), np.full(size, np.inf)
    np.maximum.at(lower, targets, low)
    np.minimum.at(upper, targets, high)
    return lower, upper
