"""Branch and bound that decides the large units first, and their number before their names."""

import heapq
from itertools import count

import numpy as np

from pypsa_regfreq.lp import Array
from pypsa_regfreq.lp.rounding import TOLERANCE
from pypsa_regfreq.optimization.branching.relaxation import Node, Relaxation

_TRIED, _TRIED_AT_FIRST = 3, 5  # columns whose two sides are solved, before one is chosen
_COUNT_FIRST = 2  # a branch on a count promises so many times that on one of its units
_CUT_ROUNDS = 3
_SLIGHT = 1e-6  # share of the cost that counts as no gain


def distance(lp: Relaxation, node: Node) -> Array:
    """Return how far each integer column lies from an integer, or 0 within the tolerance."""
    x = node.x[lp.milp.integer].clip(node.lower, node.upper)
    away = np.abs(x - x.round())
    return np.asarray(away * (away > TOLERANCE))


def sides(lp: Relaxation, node: Node, at: int) -> list[tuple[Array, Array]]:
    """Return the bounds with an integer column rounded each way, the nearer one first."""
    x, below, above = node.x[lp.milp.integer[at]], node.upper.copy(), node.lower.copy()
    below[at], above[at] = np.floor(x), np.ceil(x)
    both = [(node.lower, below), (above, node.upper)]
    return both if x % 1 < 0.5 else both[::-1]


def candidates(lp: Relaxation, node: Node, among: np.ndarray | bool = True) -> list[int]:
    """Return the fractional columns, first those that promise to raise the cost most.

    Those are large units, in the cases where the constraints on all units are dear.
    """
    milp, away = lp.milp, distance(lp, node) * among
    priced, size = np.flatnonzero(node.duals), milp.by_integer(milp.size, 1)
    worth = np.r_[np.abs(node.duals[priced]) @ abs(milp.matrix[priced]), 0][milp.status]
    dearness = (worth / milp.size).mean(1, keepdims=True)
    score = away * size**2 * (milp.by_integer(dearness, dearness.mean()) + _SLIGHT)
    score *= milp.by_integer(np.where(milp.is_count, _COUNT_FIRST, 1), 1)
    order = np.argsort(-score, kind="stable")[: np.count_nonzero(away)]
    order = np.r_[order[size[order].argmax()], order]  # the largest leads, however near an integer
    # A unit's status tends to be the same fraction for hours, and then one of them will do.
    alike = np.c_[milp.by_integer(np.arange(len(milp.size)), -1), away.round(2)][order]
    return list(order[np.sort(np.unique(alike, axis=0, return_index=True)[1])])


class Tree:
    """The open nodes, which between them hold every schedule that costs less than the cutoff."""

    def __init__(self, lp: Relaxation, root: Node) -> None:
        self._lp, self._order = lp, count()
        self._open = [(root.cost, next(self._order), root)]
        self._branchings = 0
        self.cutoff = np.inf

    @property
    def bound(self) -> float:
        """The cost below which there is no schedule."""
        return min([self.cutoff, *(cost for cost, *_ in self._open[:1])])

    @property
    def cheapest(self) -> Node | None:
        """The node that gives the bound, or None if the tree is closed."""
        return self._open[0][-1] if self.bound < self.cutoff else None

    def branch(self) -> None:
        """Replace the cheapest node, which must be fractional, by its children."""
        lp, node = self._lp, self._open[0][-1]
        tried = _TRIED if self._branchings > 2 else _TRIED_AT_FIRST
        best: tuple[float, list[Node]] = -np.inf, []
        for at in candidates(lp, node)[:tried]:
            children = [lp.solve(*bounds, self.cutoff, node) for bounds in sides(lp, node, at)]
            gains = [(c.cost if c else self.cutoff) - node.cost for c in children]
            score = float(np.prod(np.maximum(gains, _SLIGHT * (abs(node.cost) + 1))))
            best = max(best, (score, [c for c in children if c]), key=lambda pair: pair[0])
        cut = [lp.tightened(child, _CUT_ROUNDS, self.cutoff) for child in best[1]]
        # Only now, since the time may run out in any of those LPs.
        heapq.heappop(self._open)
        for child in filter(None, cut):
            heapq.heappush(self._open, (child.cost, next(self._order), child))
        self._branchings += 1
