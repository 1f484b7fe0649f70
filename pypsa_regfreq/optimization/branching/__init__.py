"""A search of our own for the commitment of many single units.

Security ties the units of each snapshot together, and HiGHS then spends minutes on the root of its
tree. What it cannot know is that the bound rises most by the number of large units online, and by
the status of a unit that may be lost. This search branches on those, and leaves the rest to HiGHS.
"""

import time
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import highspy
import numpy as np
from scipy import sparse

from pypsa_regfreq import compat
from pypsa_regfreq.dynamics import Array
from pypsa_regfreq.hook.frame import TIE_BREAK, Frame
from pypsa_regfreq.hook.rounding import is_counted
from pypsa_regfreq.hook.security import Cut
from pypsa_regfreq.lp.singletons import Singletons
from pypsa_regfreq.lp.status import no_solution
from pypsa_regfreq.optimization import live, solving
from pypsa_regfreq.optimization.branching.milp import Milp
from pypsa_regfreq.optimization.branching.search import Branching
from pypsa_regfreq.system import System

UNITS, STATUSES = 30, 600
"""The single units, and their statuses over all cases, from which this search is the quicker."""

# With any other option the user steers HiGHS's own search, and so gets that.
_UNDERSTOOD = {
    *("mip_rel_gap", "mip_abs_gap", "time_limit"),
    *("threads", "random_seed", "log_to_console", "output_flag"),
}
_STATUS = highspy.HighsModelStatus
_CONDITIONS = {
    _STATUS.kOptimal: "optimal",
    _STATUS.kObjectiveTarget: "optimal",
    _STATUS.kTimeLimit: "time_limit",
}


def suits(frame: Frame, system: System, options: dict[str, Any]) -> bool:
    """Whether this search should take a linear model, given the user's options for HiGHS."""
    if not system.fleets:
        return False
    status, _, single = _units(frame, system)
    many = single.sum() >= UNITS and (status[:, single] >= 0).sum() >= STATUSES
    return bool(many) and live.highs_options(options).keys() <= _UNDERSTOOD


def free_response(frame: Frame, system: System) -> np.ndarray:
    """Return the labels of the response that costs nothing but the tie-break.

    That cost makes the LP several times as slow, so it is left out until the integers are fixed.
    """
    cost = np.zeros(len(compat.matrix_positions(frame.model.variables)))
    terms = frame.model.objective.expression.flat
    np.add.at(cost, terms["vars"].to_numpy(), terms["coeffs"].to_numpy())
    names = [(f, f"{f.component}-{s.name}") for f in system.fleets for s in system.spec.services]
    labels = np.hstack([frame.labels(name, fleet.names) for fleet, name in names])
    free = np.isclose(cost[labels], TIE_BREAK * frame.hourly_weight(), atol=0)
    return labels[free & (labels >= 0)]


def solve(
    frame: Frame, system: System, cuts: Sequence[Cut], options: dict[str, Any]
) -> live.Solved:
    """Solve a model that holds `cuts`, to the user's gap or time limit."""
    new_highs = partial(live.new_highs, live.highs_options(options))
    deadline = time.monotonic() + new_highs().getOptionValue("time_limit")[1]
    milp, column = read(frame, system), compat.matrix_positions(frame.model.variables)
    cost = milp.cost.copy()
    cost[column[free_response(frame, system)]] = 0
    search = Branching(replace(milp, cost=cost), new_highs, deadline)
    status = search.run()
    if search.best is None:
        if status in (_STATUS.kInfeasible, _STATUS.kUnboundedOrInfeasible):
            raise solving.Infeasible("The solver found the problem infeasible.")
        raise no_solution(_CONDITIONS.get(status, "unknown"))
    found = search.best.x[: len(cost)]
    if (x := milp.completed(new_highs(), found[milp.integer].round())) is None:
        x = found
    by_label, condition = np.r_[x, 0][column[:-1]], _CONDITIONS.get(status, "suboptimal")
    return live.Solved(tuple(cuts), by_label, float(milp.cost @ x), condition, bound=search.bound)


def _units(frame: Frame, system: System) -> tuple[np.ndarray, Array, np.ndarray]:
    """Return the integer statuses' labels as (case, unit), the sizes, and which are single."""
    fleets = [f[is_counted(frame, f)] for f in system.fleets]
    status = np.hstack([frame.labels(f"{f.component}-status", f.names) for f in fleets])
    size = np.concatenate([f.size for f in fleets])
    return status, size, np.concatenate([f.most_capacity for f in fleets]) <= size


def read(frame: Frame, system: System) -> Milp:
    """Return the model's matrices, with the rows of one term as bounds."""
    model = frame.model
    m, column = compat.clean_matrices(model), compat.matrix_positions(model.variables)
    sides = np.where(m.sense == "<", -np.inf, m.b), np.where(m.sense == ">", np.inf, m.b)
    bounds = Singletons(matrix := sparse.csr_array(m.A), sides, (m.lb, m.ub))
    kept = np.full(len(m.b) + 1, -1)
    kept[bounds.kept] = np.arange(len(bounds.kept))
    row = kept[compat.matrix_positions(model.constraints)]

    def defined(names: list[str]) -> np.ndarray:
        """Pair each variable's columns with the rows of the constraint of the same name."""
        pairs = [np.zeros((0, 2), int)]
        for name in (f"regfreq-{name}" for name in names):
            if name in model.variables and name in model.constraints:
                labels = model.variables[name].labels
                rows = model.constraints[name].labels.transpose(*labels.dims)
                pairs += [np.c_[column[labels.data.ravel()], row[rows.data.ravel()]]]
        return (every := np.vstack(pairs))[(every >= 0).all(1)]

    status, size, _ = _units(frame, system)
    return Milp(
        matrix=matrix[bounds.kept],
        row_lower=sides[0][bounds.kept],
        row_upper=sides[1][bounds.kept],
        cost=np.array(m.c, float),
        lower=bounds.lower,
        upper=bounds.upper,
        integer=np.flatnonzero(np.isin(m.vtypes, ["I", "B"])),
        status=column[status],
        size=size,
        totals=defined(["inertia", "demand", *(s.name for s in system.spec.services)]),
        losses=defined([f"loss-{event.name}" for event in system.events]),
    )
