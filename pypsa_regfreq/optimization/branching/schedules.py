"""Schedules near a node's LP: by a dive, and by HiGHS's own search with most units fixed."""

from collections.abc import Iterator

import highspy
import numpy as np

from pypsa_regfreq.lp import Array
from pypsa_regfreq.lp.rounding import fractional
from pypsa_regfreq.optimization.branching.milp import Milp
from pypsa_regfreq.optimization.branching.relaxation import Node, Relaxation
from pypsa_regfreq.optimization.branching.tree import candidates, distance, sides

_LARGE = 0.5  # share of the largest size from which a unit is rounded by trying both ways
_MOST_STEPS = 60  # of one dive
_BATCH = 0.2  # share of the fractional columns
_SLIGHT = 5e-4  # share of the cost that a step may add without a look at other ways
_BRIEFLY = {
    "mip_max_nodes": 20,
    "mip_allow_restart": False,
    "mip_pscost_minreliable": 0,
    "mip_heuristic_run_feasibility_jump": False,
}


def schedules_near(lp: Relaxation, node: Node, cutoff: float, gap: float) -> Iterator[Node]:
    """Round the large units, and then the others: first by a dive, and then by HiGHS's search.

    That search takes longer, so it is left out if it could save only a little of the `gap`.
    """
    milp, large = lp.milp, _LARGE * lp.milp.size.max()
    partly, cheapest = None, cutoff
    for columns in _ways(milp, large):
        first = columns & (milp.by_integer(milp.size, 0) >= large)
        partly = (rounded := _dive(lp, node, partly.cost if partly else cutoff, first)) or partly
        dived = rounded and _dive(lp, rounded, cheapest, columns)
        if dived and not distance(lp, dived).any():
            cheapest = dived.cost
            yield dived
        if partly and partly.cost - node.cost <= gap * abs(node.cost):
            break
    if partly is None or cheapest - partly.cost <= gap / 4 * abs(partly.cost):
        return
    undecided = np.asarray(fractional(np.r_[partly.x, 0][milp.status]).any(0))
    # The units that the LP leaves alone may be needed to make up for the rounding.
    for free in (undecided, undecided | (milp.size < large)):
        if found := _search(lp, partly, free, gap / 8):
            yield found
            return


def _ways(milp: Milp, large: float) -> Iterator[np.ndarray]:
    """Yield the integer columns for a dive, and for another in case that adds too much.

    To round the number of units first is mostly better. But one more can look cheap only because
    the LP spreads it over many units, none of which could run whole at that cost.
    """
    yield np.ones(len(milp.integer), bool)
    if (milp.size[milp.is_count] >= large).any():
        yield milp.by_integer(milp.is_count, 0) == 0


def _dive(lp: Relaxation, start: Node, cutoff: float, columns: np.ndarray) -> Node | None:
    """Round some integer `columns`: in batches where that is cheap, or else one by one."""
    node: Node | None = start
    for _ in range(_MOST_STEPS):
        if node is None or not (left := (distance(lp, node) > 0) & columns).any():
            break
        enough = min(node.cost + _SLIGHT * abs(node.cost), cutoff)
        node = _batch(lp, node, left, enough) or _single(lp, node, left, enough, cutoff)
    return node


def _batch(lp: Relaxation, node: Node, left: np.ndarray, enough: float) -> Node | None:
    """Round up the columns that are nearest to it, if the cost stays below `enough`."""
    x, lower = node.x[lp.milp.integer], node.lower.copy()
    batch = np.argsort(-(x % 1) * left, kind="stable")[: int(_BATCH * left.sum())]
    lower[batch] = np.ceil(x[batch])
    return lp.solve(lower, node.upper, enough, node) if len(batch) > 1 else None


def _single(
    lp: Relaxation, node: Node, left: np.ndarray, enough: float, cutoff: float
) -> Node | None:
    """Round one of the largest units the nearer way, or beyond `enough`, the cheaper way."""
    best = None
    for bounds in sides(lp, node, candidates(lp, node, left)[0]):
        best = lp.solve(*bounds, best.cost if best else cutoff, node) or best
        if best and best.cost <= enough:
            break
    return best


def _search(lp: Relaxation, node: Node, units: np.ndarray, gap: float) -> Node | None:
    """Search with all but some `units` as in `node`."""
    milp = lp.milp
    free, x = milp.by_integer(units | milp.is_count, 1) > 0, node.x[milp.integer].round()
    lower, upper = (np.where(free, end[milp.integer], x) for end in (milp.lower, milp.upper))
    for every_row in (False, True):  # most of a loss's constraints never bind
        highs = lp.branch(lower, upper, None, every_row, cuts=False, mip_rel_gap=gap, **_BRIEFLY)
        if (found := solution_of(highs)) is None:
            return None
        if (schedule := lp.complete(found[milp.integer].round())) is not None:
            return schedule
    return None


def solution_of(highs: highspy.Highs) -> Array | None:
    """Return a search's best solution, if it has one."""
    if highs.getInfo().primal_solution_status != highspy.kSolutionStatusFeasible:
        return None
    return np.array(highs.getSolution().col_value)
