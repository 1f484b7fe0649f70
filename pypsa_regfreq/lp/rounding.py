"""A first integer solution in few LPs, however many columns are fractional."""

from functools import cached_property

import numpy as np

from pypsa_regfreq.lp import Array
from pypsa_regfreq.lp.solvers import Solution, Solver

TOLERANCE = 1e-6  # distance from an integer that counts as none
_UP_FROM = 0.1  # one too few tends to cost far more than one too many


def fractional(x: Array) -> np.ndarray:
    """Mark the values that are not integer."""
    return np.asarray(np.abs(x - x.round()) > TOLERANCE)


class Rounding:
    """Rounds the columns marked `rounded` among the integer ones of the solver's program.

    A saving of `slight` or less is not worth an LP. Every choice follows from values and costs,
    and none from the basis, so the result is the same after any warm start.
    """

    def __init__(self, solver: Solver, rounded: np.ndarray, slight: float) -> None:
        self._solver, self._rounded, self._slight = solver, rounded, slight

    def __call__(
        self, relaxed: Solution, lower: Array, upper: Array, improve: bool = True
    ) -> Solution | None:
        """Return an integer solution near that of the LP with these bounds, or None.

        What is integer is fixed, and the rest is rounded in one batch. Only to `improve` are other
        roundings tried.
        """
        while True:
            x = relaxed.x[self._solver.integer].clip(lower, upper)
            if not len(batch := self._leading(x)):
                return relaxed
            low = np.where(self._rounded, np.floor(x + TOLERANCE), lower)
            high = np.where(self._rounded, np.ceil(x - TOLERANCE), upper)
            low[batch] = high[batch] = np.ceil(x[batch] - _UP_FROM)
            if (found := self._completed(low, high)) is not None:
                return self._improved(found, relaxed, batch, low, high) if improve else found
            if not improve or (step := self._some(x, batch, lower, upper)) is None:
                return None
            relaxed, lower, upper = step

    def _leading(self, x: Array) -> np.ndarray:
        """Return the fractional columns, but for the last of each equality among integers.

        That one follows the others. Where two have a fixed sum, they cannot both be rounded up.
        """
        marked = fractional(x) & self._rounded
        if marked.sum() > 1:
            row, column = (part[marked[self._ties[1]]] for part in self._ties)
            last = np.zeros(row.max(initial=0) + 1, int)
            np.maximum.at(last, row, column)
            marked[last[np.bincount(row, minlength=1) > 1]] = False
        return np.flatnonzero(marked)

    @cached_property
    def _ties(self) -> tuple[np.ndarray, np.ndarray]:
        """The terms of the equalities among integers: a row, and a position among the integers."""
        program, integer = self._solver.program, self._solver.integer
        matrix, position = program.pattern.matrix, np.full(len(program.cost), -1)
        position[integer] = np.arange(len(integer))
        equal = np.flatnonzero(program.row_lower == program.row_upper)
        first, counts = matrix.indptr[equal], np.diff(matrix.indptr)[equal]
        row = np.arange(len(equal)).repeat(counts)
        column = position[
            matrix.indices[np.arange(len(row)) + (first + counts - counts.cumsum())[row]]
        ]
        pure = np.bincount(row, column < 0)[row] == 0
        return row[pure], column[pure]

    def _improved(
        self, best: Solution, relaxed: Solution, batch: np.ndarray, lower: Array, upper: Array
    ) -> Solution:
        """Try each of the batch the other way, beginning with those that were moved furthest."""
        x = relaxed.x[self._solver.integer]
        for at in batch[np.argsort(-np.abs(lower - x)[batch].round(6), kind="stable")]:
            move = np.sign(x[at] - lower[at])
            # Cost is convex, so a move saves no more than the reduced cost says.
            saving = np.inf if best.reduced_costs is None else -move * best.reduced_costs[at]
            if min(saving, best.cost - relaxed.cost) <= self._slight:
                continue
            low, high = lower.copy(), upper.copy()
            low[at] = high[at] = lower[at] + move
            if (other := self._completed(low, high)) and other.cost < best.cost - self._slight:
                best, lower, upper = other, low, high
        return best

    def _completed(self, lower: Array, upper: Array) -> Solution | None:
        """Solve with these bounds, and round whatever has not followed."""
        found = self._solver.relax(lower, upper)
        return found and self(found, lower, upper, improve=False)

    def _some(
        self, x: Array, batch: np.ndarray, lower: Array, upper: Array
    ) -> tuple[Solution, Array, Array] | None:
        """Fix as much of the batch as is feasible, and leave the rest free to make up for it."""
        wanted = np.ceil(x - _UP_FROM)
        batch = batch[np.argsort(np.abs(wanted - x)[batch].round(6), kind="stable")]
        tries = [(batch[: len(batch) >> k], wanted) for k in range(len(batch).bit_length())]
        for columns, values in [*tries, (batch[:1], wanted + np.sign(x - wanted))]:
            low, high = lower.copy(), upper.copy()
            low[columns] = high[columns] = values[columns]
            if (found := self._solver.relax(low, high)) is not None:
                return found, low, high
        return None
