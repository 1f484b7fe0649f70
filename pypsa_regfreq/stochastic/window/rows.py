"""Cuts as rows of a window's reduced program, so that no cut needs the window built again."""

from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy import sparse

from pypsa_regfreq.dynamics import Array
from pypsa_regfreq.hook.frame import TIE_BREAK
from pypsa_regfreq.hook.security import Cut
from pypsa_regfreq.lp.program import Pattern, Program, Rows
from pypsa_regfreq.stochastic.window.states import NodeStates

_GOLDEN = (5**0.5 - 1) / 2


class CutRows:
    """The rows of cuts in one window of `length` snapshots. Each cut has a row at every node."""

    def __init__(self, states: NodeStates, length: int) -> None:
        self.states = states
        self._branch, self._ahead = np.divmod(np.arange(states.constant.shape[1]), length)
        # The branches share their root.
        self.nodes = np.flatnonzero((self._ahead > 0) | (self._branch == 0))
        self._family = (4 * self._ahead[self.nodes] < length).astype(int)
        self._rows: dict[Cut, tuple[Rows, Array]] = {}
        self._pattern: Pattern | None = None

    def within(self, length: int) -> np.ndarray:
        """Return the nodes of a window that the data cut short after `length` snapshots."""
        return self.nodes[self._ahead[self.nodes] < length]

    def added(self, reduced: Program, cuts: list[Cut], least: Array, length: int) -> Program:
        """Return the program in which `cuts` leave the `least` slack, given as (cut, node).

        Its last rows are in that order.
        """
        if not cuts:
            return reduced
        self._rows = {cut: self._rows.get(cut) or self._rows_of(cut) for cut in cuts}
        rows, constant = zip(*self._rows.values(), strict=True)
        last = self._pattern
        if last is None or last.core is not reduced.pattern or last.added != rows:
            self._pattern = last = reduced.pattern.with_rows(rows)
        lower = np.where(self._ahead[self.nodes] < length, least - constant, -np.inf)
        return reduced.extended(last, lower.ravel())

    def _rows_of(self, cut: Cut) -> tuple[Rows, Array]:
        _, nodes, size = self.states.constant.shape
        entries = (cut.event * nodes + self.nodes[:, None]) * size + np.arange(size)
        weights = np.tile(cut.vector, len(entries))
        starts = np.arange(len(entries) + 1) * size
        shape = len(entries), self.states.matrix.shape[0]
        matrix = sparse.csr_array((weights, entries.ravel(), starts), shape) @ self.states.matrix
        return Rows(matrix, self._family), self.states.constant[cut.event, self.nodes] @ cut.vector

    def untied(self, reduced: Program) -> Program:
        """Return the program with tiny, uneven costs on the states of the look-ahead.

        Which cuts they teach would otherwise depend on the warm start, and a resumed run would
        differ from an unbroken one.
        """
        return replace(reduced, cost=reduced.cost + self._tie_break)

    @cached_property
    def _tie_break(self) -> Array:
        terms = self.states.matrix.tocoo()
        _, node, entry = np.unravel_index(terms.row, self.states.constant.shape)
        ahead, branch = self._ahead[node], self._branch[node]
        uneven = _GOLDEN * (1 + entry) * (1 + ahead * 2**0.5) * (1 + branch * 3**0.5) % 1
        costs = np.zeros(terms.shape[1])
        np.maximum.at(costs, terms.col, TIE_BREAK * (1 + uneven) * (terms.data > 0) * (ahead > 0))
        return costs
