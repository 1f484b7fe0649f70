"""Schedules near a node's LP: by a dive, and by HiGHS's own search with most units fixed."""

from collections.abc import Iterator

import highspy
import numpy as np

from pypsa_regfreq.lp import Array
from pypsa_regfreq.lp.rounding import fractional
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

    That search takes longer, so it is left out if it could save no more than the share `gap`.
    """
    milp, large = lp.milp, _LARGE * lp.milp.size.max()
    if (partly := _dive(lp, node, cutoff, large)) is None:
        return
    if (dived := _dive(lp, partly, cutoff, 0)) and distance(lp, dived).any():
        dived = None
    if dived:
        yield dived
    if min(cutoff, dived.cost if dived else np.inf) - partly.cost <= gap * abs(partly.cost):
        return
    undecided = np.asarray(fractional(np.r_[partly.x, 0][milp.status]).any(0))
    # The units that the LP leaves alone may be needed to make up for the rounding.
    for free in (undecided, undecided | (milp.size < large)):
        if found := _search(lp, partly, free, gap / 2):
            yield found
            return


def _dive(lp: Relaxation, start: Node, cutoff: float, least: float) -> Node | None:
    """Round the units of `least` MW or more: in batches where that is cheap, or else one by one."""
    node: Node | None = start
    size = lp.milp.by_integer(lp.milp.size, 0)
    for _ in range(_MOST_STEPS):
        if node is None or not (left := (distance(lp, node) > 0) & (size >= least)).any():
            break
        enough = min(node.cost + _SLIGHT * abs(node.cost), cutoff)
        node = _batch(lp, node, left, enough) or _single(lp, node, enough, cutoff)
    return node


def _batch(lp: Relaxation, node: Node, left: np.ndarray, enough: float) -> Node | None:
    """Round up the columns that are nearest to it, if the cost stays below `enough`."""
    x, lower = node.x[lp.milp.integer], node.lower.copy()
    batch = np.argsort(-(x % 1) * left, kind="stable")[: int(_BATCH * left.sum())]
    lower[batch] = np.ceil(x[batch])
    return lp.solve(lower, node.upper, enough, node) if len(batch) > 1 else None


def _single(lp: Relaxation, node: Node, enough: float, cutoff: float) -> Node | None:
    """Round one of the largest units the nearer way, or beyond `enough`, the cheaper way."""
    best = None
    for bounds in sides(lp, node, candidates(lp, node)[0]):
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
