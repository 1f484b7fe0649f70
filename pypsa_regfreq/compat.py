"""Every use of a private or undocumented part of PyPSA or linopy.

tests/test_compat.py states what each use relies on, so that a new release of either library fails
there first. tests/test_layout.py keeps such uses out of all other modules.
"""

import inspect
from typing import Any

import linopy
import numpy as np
import pandas as pd
import pypsa
import xarray as xr
from linopy.constants import TERM_DIM as TERM_DIM
from linopy.constants import Result, Solution, Status
from linopy.solvers import Solver, _run_highs_with_keyboard_interrupt
from pypsa.descriptors import nominal_attrs as nominal_attrs
from pypsa.network.io import _Importer
from pypsa.optimization.optimize import OptimizationAccessor
from pypsa.optimization.piecewise import define_piecewise
from scipy import sparse

from pypsa_regfreq.errors import RegfreqError

MULTI_INVEST = "_multi_invest"
"""The attribute, and the column of network.csv, that says if investment periods were modelled."""

BUILD_KEYWORDS = frozenset(inspect.signature(OptimizationAccessor.create_model).parameters)
"""The keywords of `n.optimize` that go to `create_model`, and not to the solver."""


class Importer(_Importer):
    """A source of a network's tables. PyPSA asks for them through `get_*` methods."""

    def fill(self, n: pypsa.Network, name: str) -> None:
        """Import the tables into an empty network. `name` stands for the source in PyPSA's log."""
        n._import_from_importer(self, basename=name)


def model_of(n: pypsa.Network) -> Any:
    """Return a network's linopy model, or None. Unlike `n.model`, this does not log a warning."""
    return n._model


def attach_model(n: pypsa.Network, model: linopy.Model) -> None:
    """Make `n.model` a model that was built from another network."""
    n._model = model


def mark_solved(n: pypsa.Network, objective: float) -> None:
    """Give a network the objective of results that were found without a model of its own."""
    n._objective, n._objective_constant, n._model = objective, 0.0, None


def is_multi_invest(n: pypsa.Network) -> bool:
    """Whether the network has investment periods, and its last model was built with them."""
    return bool(n.has_periods and n._multi_invest)


def attributes_of(n: pypsa.Network) -> dict[str, Any]:
    """Return the live attributes of a network: all that a solve changes outside its components."""
    return vars(n)


def snapshots_of(model: linopy.Model) -> pd.Index:
    """Return the snapshots for which PyPSA built a model, as it passes them to a hook."""
    return model.parameters["snapshots"].to_index()


def matrix_positions(items: linopy.Variables | linopy.Constraints) -> np.ndarray:
    """Return the column or row in `model.matrices` by label. The masked label, -1, gives -1."""
    return np.r_[items.label_index.label_to_pos, -1]


def piecewise_cost(model: linopy.Model, c: pypsa.Components) -> linopy.Variable | None:
    """Add the curves of `marginal_cost` to a model with scenarios, as PyPSA does to one without.

    `c` is the component without scenarios. Return its cost for each hour, if it has such a curve.
    """
    if not c.has_piecewise("marginal_cost"):
        return None
    status = f"{c.name}-status"
    return define_piecewise(
        model,
        c,
        x_var=model[c._piecewise_x_var("marginal_cost")],
        pw_attr="marginal_cost",
        aux_var_name=c._piecewise_aux_var("marginal_cost"),
        active_names=c.active_assets,
        sign=">=",
        cumulative_attr=True,
        extra_options=[],
        status=model[status] if status in model.variables else None,
    )


def expression(
    model: linopy.Model, labels: np.ndarray, weights: Any, *dims: str
) -> linopy.LinearExpression:
    """Return Σ weight·variable over the last axis of `labels`. `dims` name the other axes."""
    parts = {"vars": labels, "coeffs": np.broadcast_to(weights, labels.shape).astype(float)}
    data = xr.Dataset({name: ((*dims, TERM_DIM), part) for name, part in parts.items()})
    return linopy.LinearExpression(data, model)


def add_constraint(model: linopy.Model, name: str, data: xr.Dataset) -> None:
    """Add a constraint from aligned `vars`, `coeffs`, `sign`, `rhs` and `mask`, as they are."""
    unmasked = linopy.Constraint(data.drop_vars("mask"), model, skip_broadcast=True)
    model.add_constraints(unmasked, name=name, mask=data["mask"])


def add_matrix_constraint(
    model: linopy.Model, name: str, matrix: sparse.csr_array, lower: np.ndarray
) -> None:
    """Add matrix·x ≥ lower, where the columns are the labels of the variables."""
    counts = np.diff(matrix.indptr)
    filled = np.arange(counts.max(initial=1)) < counts[:, None]
    labels, weights = np.full(filled.shape, -1), np.zeros(filled.shape)
    labels[filled], weights[filled] = matrix.indices, matrix.data
    lhs = expression(model, labels, weights, "cut")
    model.add_constraints(lhs, ">=", xr.DataArray(lower, dims="cut"), name=name)


def assign_solution(
    model: linopy.Model,
    x: np.ndarray,
    objective: float,
    duals: np.ndarray | None,
    highs: Any,
) -> None:
    """Give a model an optimum: values by label, and duals in the order of its matrix.

    `highs` becomes its `solver_model`, unless it has one from an earlier solve.
    """
    if (solver := model.solver) is None:
        solver = Solver.from_name("highs")
        solver.solver_model = highs
    primal = np.where(matrix_positions(model.variables)[:-1] >= 0, x, np.nan)
    rows = matrix_positions(model.constraints)[:-1]
    dual = np.empty(0) if duals is None else np.r_[duals, np.nan][rows]
    status = Status.from_termination_condition("optimal")
    model.assign_result(Result(status, Solution(primal, dual, objective)), solver)


def clean_matrices(model: linopy.Model) -> Any:
    """Return a model's matrices as `Model.solve` would pass them: without void constraints."""
    model.constraints.sanitize_zeros()
    model.constraints.sanitize_infinities()
    return model.matrices


def run_highs(highs: Any) -> None:
    """Run HiGHS so that Ctrl-C stops it."""
    _run_highs_with_keyboard_interrupt(highs)


def constraint(model: linopy.Model, name: str) -> linopy.Constraint:
    """Return a constraint by name."""
    require_constraint(model.constraints, name)
    return model.constraints[name]


def require_constraint(names: Any, name: str) -> None:
    """Refuse a model that lacks a constraint. To pass over it would give a wrong schedule."""
    if name not in names:
        raise RegfreqError(
            f"The model has no constraint '{name}'. If your own code removes it, keep it. "
            f"Otherwise PyPSA {pypsa.__version__} builds its model in a way that pypsa-regfreq "
            "does not know: upgrade pypsa-regfreq, or install an earlier PyPSA."
        )
