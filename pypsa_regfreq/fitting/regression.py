"""The paper's conservative regression, equations (3) and (4)."""

import numpy as np
from scipy.linalg import solve_triangular
from scipy.optimize import nnls

from pypsa_regfreq.dynamics import Array

_RIDGE = 1e-6  # on features scaled to 1; it settles those that the samples leave open


def least_squares_above(x: Array, y: Array, typical: np.ndarray, ceiling: Array) -> Array:
    """Minimise ‖Xθ − y‖ over the `typical` samples, subject to Xθ ≥ y on all, and θ ≤ ceiling.

    This is a least-distance problem, whose dual is non-negative least squares (Lawson and Hanson).
    """
    scale = np.sqrt((x**2).mean(0))
    scale[scale == 0] = 1
    x, size, identity = x / scale, np.abs(y).max() or 1.0, np.eye(len(scale))
    y, ceiling = y / size, ceiling * scale / size
    share = typical.sum() ** -0.5
    q, r = np.linalg.qr(np.vstack([share * x[typical], _RIDGE * identity]))
    unconstrained = solve_triangular(r, q[: -len(scale)].T @ (share * y[typical]))

    # With z = r·(θ − unconstrained), what is left is the shortest z that keeps normals·z ≥ needs.
    capped = np.isfinite(ceiling)
    sides = np.vstack([x, -identity[capped]])
    needs = np.r_[y, -ceiling[capped]] - sides @ unconstrained
    dual = np.vstack([solve_triangular(r, sides.T, trans="T"), needs])
    dual /= np.linalg.norm(dual, axis=0).clip(min=1e-300)
    target = np.r_[np.zeros(len(scale)), 1.0]
    residual = dual @ nnls(dual, target, maxiter=100 * len(needs))[0] - target
    theta = unconstrained - solve_triangular(r, residual[:-1] / residual[-1])
    return np.minimum(theta, ceiling) * size / scale
