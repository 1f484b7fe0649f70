"""Makes whole what is decided now: a dive from the LP, then branch and bound if the gap is wide.

A window has few such decisions, and each LP starts warm from the one before, so branching here is
far quicker than a solver's own, which starts cold. That takes over where the tree grows large.
"""

import heapq
from dataclasses import dataclass, field, replace

import numpy as np

from pypsa_regfreq.dynamics import Array
from pypsa_regfreq.lp.program import Program
from pypsa_regfreq.lp.solvers import Solution, Solver

_WHOLE = 1e-6
_NO_GAP = 1e-6  # in the objective's currency
_MOST_BRANCHINGS = 200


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
    """The search on one program, whose columns `integer` must be whole.

    Those marked `optional` are whole too, unless that makes the tree too large to close.
    """

    def __init__(
        self,
        solver: Solver,
        program: Program,
        integer: np.ndarray,
        optional: np.ndarray,
        gap: float,
    ) -> None:
        self._solver, self._program, self._integer, self._gap = solver, program, integer, gap
        self._optional, self._whole = optional, np.ones(len(integer), bool)
        self._open: list[_Node] = []
        self._branchings = 0
        self.branched = False

    def run(self) -> Solution | None:
        """Return a solution within the gap, or None if there is none."""
        lower, upper = self._program.lower[self._integer], self._program.upper[self._integer]
        root = self._node(np.ceil(lower - _WHOLE), np.floor(upper + _WHOLE))
        if root is None:
            return None
        best = self._dive(root, None)
        if best is not None and self._close(best, root.cost):
            return replace(best, bound=root.cost)
        self.branched = True
        while self._open and not (best is not None and self._close(best, self._open[0].cost)):
            if self._branchings > _MOST_BRANCHINGS:
                return self._give_way(best)
            best = self._dive(heapq.heappop(self._open), best)
        return best and replace(best, bound=min([best.cost, *(n.cost for n in self._open[:1])]))

    def _give_way(self, best: Solution | None) -> Solution | None:
        """Search again with the optional columns relaxed, or else hand over to the solver."""
        if not (self._whole & self._optional).any():
            return self._solver.branch(self._integer[self._whole], best)
        self._whole, self._open, self._branchings = ~self._optional, [], 0
        return self.run()

    def _close(self, best: Solution, bound: float) -> bool:
        return relative_gap(replace(best, bound=bound)) <= self._gap

    def _dive(self, start: _Node, best: Solution | None) -> Solution | None:
        """Round one column at a time, whichever way is cheaper, and keep the other way open."""
        node = start if start.solution else self._node(start.lower, start.upper)
        while node and node.solution and (best is None or node.cost < best.cost):
            # A solver may overstep a bound by its tolerance, and rounding that would never end.
            x = node.solution.x[self._integer].clip(node.lower, node.upper)
            fractional = (np.abs(x - x.round()) > _WHOLE) & self._whole
            if not fractional.any():
                return node.solution
            self._branchings += 1
            at = int(fractional.argmax())
            below, above = node.upper.copy(), node.lower.copy()
            below[at], above[at] = np.floor(x[at]), np.ceil(x[at])
            sides = (self._node(node.lower, below), self._node(above, node.upper))
            children = sorted(child for child in sides if child is not None)
            for other in children[1:]:
                heapq.heappush(self._open, other)
            node = self._settled(children[0], at) if children else None
        return best

    def _settled(self, node: _Node, at: int) -> _Node:
        """Fix a rounded column, or twin clusters would pass the fraction back and forth."""
        x = node.solution.x[self._integer[at]] if node.solution else np.nan
        if not abs(x - (whole := np.round(x))) <= _WHOLE:
            return node

        def within(low: float, high: float, solution: Solution | None) -> _Node:
            lower, upper = node.lower.copy(), node.upper.copy()
            lower[at], upper[at] = low, high
            return _Node(node.cost, lower, upper, solution)

        for low, high in ((node.lower[at], whole - 1), (whole + 1, node.upper[at])):
            if low <= high:
                heapq.heappush(self._open, within(low, high, None))
        return within(whole, whole, node.solution)

    def _node(self, lower: Array, upper: Array) -> _Node | None:
        if (lower > upper).any():
            return None
        solution = self._solver.relax(lower, upper)
        return None if solution is None else _Node(solution.cost, lower, upper, solution)
