"""Rounds the integer columns: all at once, then by a dive, then by branch and bound, as needed.

Each LP starts warm from the one before. With few integer columns, branching here is therefore far
quicker than a solver's own, which starts cold. The solver takes over where the tree grows large.
"""

import heapq
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from pypsa_regfreq.lp import Array
from pypsa_regfreq.lp.rounding import TOLERANCE, Rounding, fractional
from pypsa_regfreq.lp.solvers import Solution, Solver

_NO_GAP = 1e-6  # an absolute gap that counts as none
_MOST_BRANCHINGS = 200
_SLIGHT = 0.002  # share of the gap that is not worth an LP
_CLOSE = 0.1  # share of the gap that a dive must be able to save
_MOST_TO_BETTER = 24  # fractional columns; a dive takes two LPs for each, and often for others


@dataclass(frozen=True, order=True)
class _Node:
    cost: float
    lower: Array = field(compare=False)
    upper: Array = field(compare=False)
    solution: Solution | None = field(compare=False)  # None: not solved yet, and `cost` a bound


def relative_gap(solution: Solution) -> float:
    """Return the share of its cost by which a solution may lie above the optimum."""
    above = solution.cost - solution.bound
    return above / max(abs(solution.cost), _NO_GAP) if above > _NO_GAP else 0.0


class Search:
    """The search on the program that `solver` has loaded, for integers in the columns `integer`.

    `optional` marks those of them that may stay fractional if the tree is too large to close.
    """

    def __init__(self, solver: Solver, optional: np.ndarray, gap: float) -> None:
        self._solver, self._integer, self._gap = solver, solver.integer, gap
        self._optional, self._rounded = optional, np.ones(len(optional), bool)
        self._open: list[_Node] = []
        self._branchings = 0
        self.branched = False

    def run(self) -> Solution | None:
        """Return a solution within the gap, or None if there is none."""
        lower, upper = self._solver.program.lower, self._solver.program.upper
        lower, upper = np.ceil(lower - TOLERANCE), np.floor(upper + TOLERANCE)
        lower, upper = lower[self._integer], upper[self._integer]
        if (root := self._node(lower, upper)) is None or root.solution is None:
            return None
        rounding = Rounding(self._solver, self._rounded, _SLIGHT * self._gap * abs(root.cost))
        best = rounding(root.solution, lower, upper)
        few = fractional(root.solution.x[self._integer]).sum() <= _MOST_TO_BETTER
        if not (best and self._within_gap(best, root.cost, _CLOSE if few else 1)):
            best = self._dive(root, best)
        if best and self._within_gap(best, root.cost):
            return replace(best, bound=root.cost)
        self.branched = True
        while self._open and not (best and self._within_gap(best, self._open[0].cost)):
            if self._branchings > _MOST_BRANCHINGS:
                return self._fall_back(best)
            best = self._dive(heapq.heappop(self._open), best)
        return best and replace(best, bound=min([best.cost, *(n.cost for n in self._open[:1])]))

    def _fall_back(self, best: Solution | None) -> Solution | None:
        """Search again with the optional columns relaxed, or else hand over to the solver."""
        if not (self._rounded & self._optional).any():
            return self._solver.branch(self._integer[self._rounded], best)
        self._rounded, self._open, self._branchings = ~self._optional, [], 0
        return self.run()

    def _within_gap(self, best: Solution, bound: float, share: float = 1) -> bool:
        return relative_gap(replace(best, bound=bound)) <= share * self._gap

    def _dive(self, start: _Node, best: Solution | None) -> Solution | None:
        """Round one column at a time, whichever way is cheaper, and keep the other way open."""
        node = start if start.solution else self._node(start.lower, start.upper)
        while node and node.solution:
            x, left = self._fractional(node)
            if not left.any():
                return _cheaper(best, node.solution)
            if best and self._within_gap(best, node.cost, _CLOSE):
                heapq.heappush(self._open, node)
                break
            self._branchings += 1
            at = self._heaviest(x, left)
            below, above = node.upper.copy(), node.lower.copy()
            below[at], above[at] = np.floor(x[at]), np.ceil(x[at])
            sides = (self._node(node.lower, below), self._node(above, node.upper))
            children = sorted(child for child in sides if child is not None)
            for other in children[1:]:
                if self._fractional(other)[1].any():
                    heapq.heappush(self._open, other)
                else:
                    best = _cheaper(best, other.solution)
            node = self._fixed(children[0], at) if children else None
        return best

    def _fractional(self, node: _Node) -> tuple[Array, np.ndarray]:
        """Return a solved node's integer columns, and which of them are still to be rounded."""
        assert node.solution is not None
        # A solver may overstep a bound by its tolerance, and rounding that would never end.
        x = node.solution.x[self._integer].clip(node.lower, node.upper)
        return x, fractional(x) & self._rounded

    def _heaviest(self, x: Array, left: np.ndarray) -> int:
        """Return the column whose rounding moves the rows most. Optional ones wait for the rest.

        Light columns can make up for a heavy one, so to begin with them would prove nothing.
        """
        if not (required := left & ~self._optional).any():
            return int(left.argmax())
        return int(np.where(required, self._sizes * np.abs(x - x.round()).round(6), -1).argmax())

    @cached_property
    def _sizes(self) -> Array:
        columns = self._solver.program.pattern.matrix[:, self._integer]
        return np.asarray(abs(columns).sum(0))

    def _fixed(self, node: _Node, at: int) -> _Node:
        """Fix a rounded column, or two alike would pass the fraction back and forth."""
        x = node.solution.x[self._integer[at]] if node.solution else np.nan
        if not abs(x - (nearest := np.round(x))) <= TOLERANCE:
            return node

        def within(low: float, high: float, solution: Solution | None) -> _Node:
            lower, upper = node.lower.copy(), node.upper.copy()
            lower[at], upper[at] = low, high
            return _Node(node.cost, lower, upper, solution)

        for low, high in ((node.lower[at], nearest - 1), (nearest + 1, node.upper[at])):
            if low <= high:
                heapq.heappush(self._open, within(low, high, None))
        return within(nearest, nearest, node.solution)

    def _node(self, lower: Array, upper: Array) -> _Node | None:
        if (lower > upper).any():
            return None
        solution = self._solver.relax(lower, upper)
        return None if solution is None else _Node(solution.cost, lower, upper, solution)


def _cheaper(best: Solution | None, other: Solution | None) -> Solution | None:
    return other if best is None or (other and other.cost < best.cost) else best
