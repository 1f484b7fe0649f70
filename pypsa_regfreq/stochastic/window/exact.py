"""Rounding cuts for `exact=True`, made anew for each window because they follow its load.

Without them, a solver takes minutes to see that every node must round its units up.
"""

from collections.abc import Callable, Sequence
from functools import lru_cache

import numpy as np
from scipy import sparse

from pypsa_regfreq.coefficients import Constraint
from pypsa_regfreq.hook.rounding import Rounding, read_rounding
from pypsa_regfreq.hook.security import Cut
from pypsa_regfreq.lp.program import Program, Rows
from pypsa_regfreq.stochastic.window.matrices import Matrices


def rounding_cuts(
    window: Matrices, reduced_column: np.ndarray
) -> Callable[[Program, Program, Sequence[Cut]], Program] | None:
    """Return a function that adds the cuts to a reduced program, or None without security.

    It also takes the full program, and the learnt cuts that hold at every node.
    """
    if (formulation := window.job.formulation) is None:
        return None
    system = formulation.system
    demand = window.at.rows("regfreq-demand", system.regions.names)

    @lru_cache(maxsize=1)
    def prepared(learnt: tuple[Cut, ...]) -> Rounding | None:
        constraints = [list(own) for own in formulation.constraints]
        for cut in learnt:
            constraints[cut.event].append(
                Constraint.from_vector(cut.limit, cut.vector, system.swing.layout)
            )
        return read_rounding(window, system, constraints)

    def add(reduced: Program, program: Program, learnt: Sequence[Cut]) -> Program:
        if (rounding := prepared(tuple(learnt))) is None:
            return reduced
        status = reduced_column[rounding.status]
        load = program.row_upper[demand]
        within_data = np.isfinite(load).all(1, keepdims=True)
        weight, need = rounding.cuts(np.where(within_data, load, 0.0))
        case, cut = np.nonzero(np.isfinite(need) & within_data)
        row, asset = np.nonzero(weight[case, cut])
        entries = weight[case, cut][row, asset], (row, status[case[row], asset])
        rows = Rows(sparse.csr_array(entries, (len(case), len(reduced.cost))), cut)
        return reduced.extended(reduced.pattern.with_rows([rows]), need[case, cut])

    return add
