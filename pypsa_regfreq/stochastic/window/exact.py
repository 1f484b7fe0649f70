"""Rounding cuts for `exact=True`, made anew for each window because they follow its load.

Without them, a solver takes minutes to see that every node must round its units up.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy import sparse

from pypsa_regfreq.lp.program import Pattern, Program
from pypsa_regfreq.stochastic.window.model import Window
from pypsa_regfreq.stochastic.window.positions import MatrixIndex


def rounding_cuts(
    window: Window, at: MatrixIndex, reduced_column: np.ndarray
) -> Callable[[Program, Program], Program] | None:
    """Return a function that adds the cuts to a reduced program, given the full one; or None."""
    formulation = window.job.formulation
    if formulation is None or (rounding := formulation.rounding(window.frame)) is None:
        return None
    demand = at.rows("regfreq-demand", formulation.system.regions.names)
    status = reduced_column[at.of_labels(rounding.status)]

    def add(reduced: Program, program: Program) -> Program:
        load = program.row_upper[demand]
        within_data = np.isfinite(load).all(1, keepdims=True)
        weight, need = rounding.cuts(np.where(within_data, load, 0.0))
        case, cut = np.nonzero(np.isfinite(need) & within_data)
        row, asset = np.nonzero(weight[case, cut])
        entries = weight[case, cut][row, asset], (row, status[case[row], asset])
        cuts, before = sparse.csr_array(entries, (len(case), len(reduced.cost))), reduced.pattern
        matrix = sparse.vstack([before.matrix, cuts], format="csr")
        families = np.r_[before.row_family, before.row_family.max() + 1 + cut]
        return replace(
            reduced,
            pattern=Pattern(matrix, families, before.column_family),
            row_lower=np.r_[reduced.row_lower, need[case, cut]],
            row_upper=np.r_[reduced.row_upper, np.full(len(case), np.inf)],
        )

    return add
