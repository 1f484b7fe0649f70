"""What the fitted range implies about rows: which can never bind, and by how much one can fail."""

import numpy as np
from scipy.optimize import linprog

from pypsa_regfreq.coefficients import Coefficients, Constraint, state_bounds
from pypsa_regfreq.dynamics import Array
from pypsa_regfreq.system import Event


def _least(vector: Array, given: list[Array], box: Array) -> float:
    """Return a constraint's least slack within the box and those `given`; -inf if unknown."""
    sides = -np.reshape(given, (-1, len(vector)))
    found = linprog(vector, A_ub=sides, b_ub=np.zeros(len(sides)), bounds=box)
    return found.fun if found.success else -np.inf


def needed_rows(coefficients: Coefficients, events: tuple[Event, ...]) -> list[list[Constraint]]:
    """Return each loss's rows, without those that the others make slack across the whole range.

    A small loss often adds nothing to a large one, and every row is repeated in every snapshot.
    """
    kept = [list(loss.rows) for loss in coefficients.losses]
    if not coefficients.has_fitted_rows:
        return kept
    # In terms of the state before the loss, the constraints of all losses can be compared.
    before, box = {}, state_bounds(coefficients.range, coefficients.spec, (0, 0))
    for e, event in enumerate(events):
        for row in kept[e] if event.unit is None else []:
            shift = row.inertia[event.region] * event.inertia + row.loss * event.most
            before[e, row] = row.vector - event.swing.layout.vector(constant=shift)
    for e, row in list(before):
        others = [vector for key, vector in before.items() if key != (e, row)]
        if _least(before[e, row], others, box) > 1e-3 * events[e].most:
            del before[e, row]
            kept[e].remove(row)
    return kept


def big_m(
    coefficients: Coefficients, event: Event, always: list[Constraint], rows: list[Constraint]
) -> Array:
    """Return the most by which each of `rows` can fail, in the range and within `always`."""
    fixed = event.unit is None
    box = state_bounds(coefficients.range, coefficients.spec, (event.most * fixed, event.most))
    box[event.swing.layout.inertia][event.region] -= event.inertia, event.inertia * fixed
    given = [row.vector for row in always]
    in_box = [np.minimum(*(row.vector * box.T)).sum() for row in rows]
    least = np.maximum([_least(row.vector, given, box) for row in rows], in_box)
    return (-least).clip(min=0)
