"""Rounding cuts for the whole MILP, made anew for each window because they follow its load."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from pypsa_regfreq.hook.rounding import Rounding
from pypsa_regfreq.lp.program import Pattern, Program
from pypsa_regfreq.stochastic.job import Job
from pypsa_regfreq.stochastic.window.model import Window
from pypsa_regfreq.stochastic.window.positions import Positions


class WindowCuts:
    """Without these, a solver takes minutes to see that every node must round its units up."""

    def __init__(self, rounding: Rounding, status: np.ndarray, demand: np.ndarray) -> None:
        """Take the reduced columns of the statuses, and the rows that hold each region's load."""
        self._rounding, self._status, self._demand = rounding, status, demand

    def added_to(self, reduced: Program, program: Program) -> Program:
        """Return the reduced program with the cuts for the load of the whole one."""
        load = program.row_upper[self._demand]
        within_data = np.isfinite(load).all(1, keepdims=True)
        weight, need = self._rounding.cuts(np.where(within_data, load, 0.0))
        case, cut = np.nonzero(np.isfinite(need) & within_data)
        row, asset = np.nonzero(weight[case, cut])
        entries = weight[case, cut][row, asset], (row, self._status[case[row], asset])
        cuts = sparse.csr_array(entries, (len(case), len(reduced.cost)))
        before = reduced.pattern
        return replace(
            reduced,
            pattern=Pattern(
                sparse.vstack([before.matrix, cuts], format="csr"),
                np.r_[before.row_family, before.row_family.max() + 1 + cut],
                before.column_family,
            ),
            row_lower=np.r_[reduced.row_lower, need[case, cut]],
            row_upper=np.r_[reduced.row_upper, np.full(len(case), np.inf)],
        )


def window_cuts(job: Job, window: Window, at: Positions, reduced: np.ndarray) -> WindowCuts | None:
    """Return the cuts of a window, if it has any. `reduced` maps columns to reduced ones."""
    if job.formulation is None or (rounding := job.formulation.rounding(window.frame)) is None:
        return None
    demand = at.rows("regfreq-demand", job.formulation.system.regions.names)
    return WindowCuts(rounding, reduced[at.of_labels(rounding.status)], demand)
