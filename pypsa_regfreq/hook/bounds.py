"""Which constraints can never bind in the fitted range, and by how much one can fail there."""

import numpy as np
from scipy.optimize import linprog

from pypsa_regfreq.coefficients import Coefficients, Constraint, state_bounds
from pypsa_regfreq.dynamics import Array
from pypsa_regfreq.hook.checks import holds_in_range_only
from pypsa_regfreq.system import Event


def _least(vector: Array, given: list[Array], box: Array) -> float:
    """Return a constraint's least slack within the box and those `given`; -inf if unknown."""
    sides = -np.reshape(given, (-1, len(vector)))
    found = linprog(vector, A_ub=sides, b_ub=np.zeros(len(sides)), bounds=box)
    return found.fun if found.success else -np.inf


def needed_constraints(
    coefficients: Coefficients, events: tuple[Event, ...]
) -> list[list[Constraint]]:
    """Return each loss's constraints, without those that the others imply throughout the range.

    A small loss often adds nothing to a large one, and every constraint is repeated in every
    snapshot.
    """
    kept = [list(loss.rows) for loss in coefficients.losses]
    if not (coefficients.has_fitted_rows and holds_in_range_only(coefficients)):
        return kept
    # In terms of the state before the loss, the constraints of all losses can be compared.
    before, box = {}, state_bounds(coefficients.range, coefficients.spec, (0, 0))
    for e, event in enumerate(events):
        for c in kept[e] if event.unit is None else []:
            shift = c.inertia[event.region] * event.inertia + c.loss * event.most
            before[e, c] = c.vector - event.swing.layout.vector(constant=shift)
    for e, c in list(before):
        others = [vector for key, vector in before.items() if key != (e, c)]
        if _least(before[e, c], others, box) > 1e-3 * events[e].most:
            del before[e, c]
            kept[e].remove(c)
    return kept


def big_m(
    coefficients: Coefficients,
    event: Event,
    always: list[Constraint],
    constraints: list[Constraint],
) -> Array:
    """Return the most by which each of `constraints` can fail, in the range and within `always`."""
    fixed = event.unit is None
    box = state_bounds(coefficients.range, coefficients.spec, (event.most * fixed, event.most))
    box[event.swing.layout.inertia][event.region] -= event.inertia, event.inertia * fixed
    given = [c.vector for c in always]
    in_box = [np.minimum(*(c.vector * box.T)).sum() for c in constraints]
    least = np.maximum([_least(c.vector, given, box) for c in constraints], in_box)
    return (-least).clip(min=0)
