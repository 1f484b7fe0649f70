"""Energy prices and other duals of a solved model, from its LP with the integers fixed."""

import inspect
import logging
from typing import Any

import linopy
import numpy as np
import pandas as pd
import pypsa

from pypsa_regfreq.errors import SolveError
from pypsa_regfreq.hook.frame import period_weights
from pypsa_regfreq.lp.logs import inner_solve
from pypsa_regfreq.optimization.live import has_lp
from pypsa_regfreq.optimization.solving import solve

logger = logging.getLogger(__name__)

# Others give no duals, or, like SCIP, those of the presolved problem, which are mostly zeros.
_GIVE_DUALS = ("highs", "gurobi", "cplex", "xpress", "mosek", "copt", "mindopt")
_TIME_LIMITS = ("limits/time", "sec", "seconds", "tmlim")  # SCIP's, CBC's and GLPK's


def lp_options(options: dict[str, Any]) -> dict[str, Any]:
    """Return the options for an LP whose duals are wanted: HiGHS stands in where it must."""
    if options["solver_name"] in _GIVE_DUALS:
        return options
    seconds = [float(options[key]) for key in _TIME_LIMITS if key in options]
    return {"solver_name": "highs"} | ({"time_limit": min(seconds)} if seconds else {})


def assign_duals(n: pypsa.Network, snapshots: pd.Index, options: dict[str, Any]) -> None:
    """Write the duals of the solved `n.model` into `snapshots`, and leave no others there.

    The solution stays as it is. Where there are no duals, a warning says why, and they are NaN.
    """
    before = _take_duals(n)
    try:
        _find_duals(n.model, options)
    except SolveError as error:
        n.model.constraints.reset_dual()
        logger.warning("The schedule stands, but its energy prices are NaN. %s", error)
    else:
        with inner_solve():
            n.optimize.assign_duals(options.get("assign_all_duals", False))
    buses = n.components["Bus"]
    prices = buses.dynamic["marginal_price"].reindex(columns=buses.static.index)
    # As in PyPSA, a scenario's probability stays in the prices.
    weightings = n.snapshot_weightings["objective"] * period_weights(n, n.snapshots)
    buses.dynamic["marginal_price"] = prices.div(weightings, axis=0) + 0.0
    _restore_outside(n, snapshots, before)


def _find_duals(model: linopy.Model, options: dict[str, Any]) -> None:
    """Give the model's constraints the duals of its LP."""
    if not has_lp(model):
        raise SolveError(
            "The model has SOS, semi-continuous or indicator constraints, and so no LP. "
            "State them with binary variables."
        )
    integer = _integer_variables(model)
    if not integer and model.termination_condition == "optimal" and lp_options(options) is options:
        return
    # A copy, so that the MILP keeps its solution, its bounds and its solver.
    lp = model.copy(deep=False)
    for name in integer:
        value = model.variables[name].solution.fillna(0)
        lp.variables[name].relax()
        lp.variables[name].update(lower=value, upper=value)
    try:
        condition = solve(lp, _second_solve(options))
    except SolveError:
        condition = lp.termination_condition
    finally:
        lp.solver = None
    if condition != "optimal":
        raise SolveError(
            f"The LP with commitment fixed stopped with '{condition}'. Allow the solver more "
            "time, or check its options."
        )
    for name, constraint in model.constraints.items():
        constraint.dual = lp.constraints[name].dual


def _integer_variables(model: linopy.Model) -> list[str]:
    """Name the integer variables, with the starts and stops that are integer by their status."""
    names = [*model.binaries, *model.integers]
    committed = [name.removesuffix("-status") for name in names if name.endswith("-status")]
    switches = [f"{c}-{switch}" for c in committed for switch in ("start_up", "shut_down")]
    return [name for name in dict.fromkeys(names + switches) if name in model.variables]


def _second_solve(options: dict[str, Any]) -> dict[str, Any]:
    """Keep the solver's own options, but not linopy's, which name the first solve's files."""
    ours = set(inspect.signature(linopy.Model.solve).parameters) - {"solver_name", "env", "remote"}
    kept = {key: value for key, value in lp_options(options).items() if key not in ours}
    direct = {"io_api": "direct"} if kept["solver_name"] == "highs" else {}
    return kept | direct | {"sanitize_zeros": False, "sanitize_infinities": False}


def _dual_tables(n: pypsa.Network) -> dict[tuple[str, str], pd.DataFrame]:
    return {
        (c.name, attribute): table
        for c in n.components.values()
        for attribute, table in c.dynamic.items()
        if attribute == "marginal_price" or attribute.startswith("mu_")
    }


def _take_duals(n: pypsa.Network) -> dict[tuple[str, str], pd.DataFrame]:
    """Empty the tables of duals, since PyPSA would fill gaps from them, and return the old ones."""
    before = _dual_tables(n)
    for (component, attribute), table in before.items():
        n.components[component].dynamic[attribute] = table.iloc[:, :0]
    n.components["GlobalConstraint"].static["mu"] = np.nan
    return before


def _restore_outside(
    n: pypsa.Network, snapshots: pd.Index, before: dict[tuple[str, str], pd.DataFrame]
) -> None:
    """Give the other snapshots what they had, or NaN, in place of PyPSA's zeros."""
    outside = ~n.snapshots.isin(snapshots)
    if not outside.any():
        return
    for (component, attribute), table in _dual_tables(n).items():
        old = before.get((component, attribute), table.iloc[:, :0])
        if len(table.columns) or len(old.columns):
            merged = table.reindex(columns=table.columns if len(table.columns) else old.columns)
            merged.loc[outside] = old.reindex_like(merged).loc[outside]
            n.components[component].dynamic[attribute] = merged
