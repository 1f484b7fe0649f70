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
from pypsa.descriptors import nominal_attrs as nominal_attrs
from pypsa.network.io import _Importer
from pypsa.optimization.optimize import OptimizationAccessor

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


def constraint(model: linopy.Model, name: str) -> linopy.Constraint:
    """Return a constraint by name. To pass over a missing one would give a wrong schedule."""
    if name not in model.constraints:
        raise RegfreqError(
            f"The model has no constraint '{name}'. If your own code removes it, keep it. "
            f"Otherwise PyPSA {pypsa.__version__} builds its model in a way that pypsa-regfreq "
            "does not know: upgrade pypsa-regfreq, or install an earlier PyPSA."
        )
    return model.constraints[name]
