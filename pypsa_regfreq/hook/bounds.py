"""What the fitted range implies about rows: which can never bind, and by how much one can fail."""

import numpy as np
from scipy.optimize import linprog

from pypsa_regfreq.coefficients import Coefficients, Row
from pypsa_regfreq.dynamics import Array
from pypsa_regfreq.system import Event


def _box(coefficients: Coefficients) -> Array:
    """Return the bounds on (H, R, D) before any loss, one line for each."""
    span = coefficients.range
    damping = coefficients.spec.damping * np.array(span.demand)
    return np.vstack([span.inertia, np.reshape(span.response, (-1, 2)), damping])


def _least(vector: Array, given: list[Array], box: Array) -> float:
    """Return the least slack of a row within the box and the `given` rows; -inf if unknown."""
    rows = np.reshape(given, (-1, len(vector)))
    found = linprog(vector[:-1], A_ub=-rows[:, :-1], b_ub=rows[:, -1], bounds=box)
    return found.fun + vector[-1] if found.success else -np.inf


def needed_rows(coefficients: Coefficients, events: tuple[Event, ...]) -> list[list[Row]]:
    """Return each loss's rows, without those that the others make slack across the whole range.

    A small loss often adds nothing to a large one, and every row is repeated in every snapshot.
    """
    kept = [list(loss.rows) for loss in coefficients.losses]
    if not coefficients.has_fitted_rows:
        return kept
    before = {}
    for e, event in enumerate(events):
        for row in kept[e] if event.unit is None else []:
            shift = row.inertia[event.region] * event.inertia + row.loss * event.most
            before[e, row] = np.r_[row.vector[:-2], row.constant - shift]
    for e, row in list(before):
        others = [vector for key, vector in before.items() if key != (e, row)]
        if _least(before[e, row], others, _box(coefficients)) > 1e-3 * events[e].most:
            del before[e, row]
            kept[e].remove(row)
    return kept


def big_m(coefficients: Coefficients, event: Event, always: list[Row], rows: list[Row]) -> Array:
    """Return the most by which each of `rows` can fail, in the range and within `always`."""
    fixed = event.unit is None
    box = np.vstack([_box(coefficients), [event.most if fixed else 0, event.most]])
    box[event.region] -= event.inertia, event.inertia * fixed
    given = [row.vector for row in always]
    in_box = [np.minimum(*(row.vector[:-1] * box.T)).sum() + row.constant for row in rows]
    least = np.maximum([_least(row.vector, given, box) for row in rows], in_box)
    return (-least).clip(min=0)
