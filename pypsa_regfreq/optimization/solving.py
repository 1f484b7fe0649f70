"""Building and solving a PyPSA model without trusting a stale or empty result."""

import copy
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np
import pandas as pd
import pypsa
from linopy import Model, available_solvers

from pypsa_regfreq import compat
from pypsa_regfreq.errors import InputError, SolveError, suggestion
from pypsa_regfreq.lp.logs import inner_solve
from pypsa_regfreq.lp.status import INFEASIBLE, no_solution, solver_log_wanted

Extra = Callable[[pypsa.Network, pd.Index], None]

_USABLE = ("optimal", "time_limit", "iteration_limit", "terminated_by_limit", "suboptimal")


class Infeasible(SolveError):
    """The solver proved that no schedule exists."""


@contextmanager
def scratch(n: pypsa.Network, keep: bool = False) -> Iterator[Callable[[], None]]:
    """Let a solve write into `n`, and put everything back; with `keep`, only after an error.

    It yields a function that undoes what has been written so far.
    """
    tables = [(c, c.static, dict(c.dynamic)) for c in n.components.values()]
    attributes, finished = dict(compat.attributes_of(n)), False

    def restore(take: Callable[[pd.DataFrame], pd.DataFrame] = pd.DataFrame.copy) -> None:
        for c, static, dynamic in tables:
            c.static = take(static)
            c.dynamic.clear()
            c.dynamic.update({name: take(series) for name, series in dynamic.items()})
        compat.attributes_of(n).clear()
        compat.attributes_of(n).update(attributes)

    try:
        restore()
        yield restore
        finished = True
    finally:
        if not (keep and finished):
            restore(lambda original: original)


def detached_copy(n: pypsa.Network) -> pypsa.Network:
    """Copy a network without its model, whose solver cannot be copied."""
    return copy.deepcopy(n, {id(compat.model_of(n)): None})


def split_options(options: dict[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
    """Split the keywords of `n.optimize` into those for building and those for the solver."""
    solve = {key: value for key, value in options.items() if key not in compat.BUILD_KEYWORDS}
    build = {key: value for key, value in options.items() if key in compat.BUILD_KEYWORDS}
    build |= solve.pop("model_kwargs", None) or {}
    stated = solve.pop("solver_options", None)
    if not isinstance(stated, Mapping | None):
        raise InputError(f"solver_options is {stated!r}. Give a dict, such as {{'threads': 1}}.")
    solve = (pypsa.options.params.optimize.solver_options if stated is None else {**stated}) | solve
    solve.pop("compute_infeasibilities", None)
    solve["solver_name"] = solve.get("solver_name") or pypsa.options.params.optimize.solver_name
    if solve["solver_name"] not in available_solvers:
        raise InputError(
            f"The solver '{solve['solver_name']}' is not installed. "
            f"{suggestion(solve['solver_name'], available_solvers)}"
        )
    return {"include_objective_constant": False} | build, solve


def solve(model: Model, options: dict[str, Any]) -> str:
    """Solve a model, and return its termination condition. Raise unless there is a solution."""
    options = {key: value for key, value in options.items() if key != "assign_all_duals"}
    if options["solver_name"] in ("highs", "gurobi"):
        options = {"log_to_console": solver_log_wanted(), "progress": False} | options
    with inner_solve():
        status, condition = model.solve(**options)
    if condition in INFEASIBLE:
        raise Infeasible("The solver found the problem infeasible.")
    # A time limit with no incumbent comes back as "ok", with zeros for a dispatch.
    found = status == "ok" and condition in _USABLE and np.isfinite(model.objective.value)
    if found and options["solver_name"] == "highs":
        found = model.solver_model.getInfo().primal_solution_status == 2
    if not found:
        raise no_solution(condition)
    return str(condition)


def assign(n: pypsa.Network) -> None:
    """Write the model's solution into the network, as `n.optimize` does, but not its duals."""
    with inner_solve():
        n.optimize.assign_solution()
    buses = n.components["Bus"].dynamic
    # PyPSA would divide an earlier solve's prices by the weightings once more.
    prices = buses["marginal_price"].copy()
    n.optimize.post_processing()
    buses["marginal_price"] = prices
