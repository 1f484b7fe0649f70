"""The scenario tree, which branches at the root only, into quantiles of the forecast error."""

from collections.abc import Sequence

import numpy as np

from pypsa_regfreq.dynamics import Array
from pypsa_regfreq.errors import InputError
from pypsa_regfreq.files import size_limits

QUANTILES = (0.005, 0.2, 0.5, 0.8, 0.995)


def branch_probabilities(quantiles: Sequence[float]) -> Array:
    """Return the weight of each quantile: the trapezium rule, extended linearly into both tails.

    p1 = q2² / (2(q2 − q1)), p2 = (q3 − q1 − q1²/(q2 − q1)) / 2, the top two by symmetry, and
    (q(k+1) − q(k−1)) / 2 for those between.
    """
    q = _checked(quantiles)
    if len(q) == 1:
        return np.ones(1)
    gaps = np.diff(q)
    weights = (np.r_[gaps, 0] + np.r_[0, gaps]) / 2
    for outer, inner, tail, gap in ((0, 1, q[0], gaps[0]), (-1, -2, 1 - q[-1], gaps[-1])):
        weights[outer] += tail + tail**2 / (2 * gap)
        weights[inner] -= tail**2 / (2 * gap)
    if (weights <= 0).any():
        raise InputError(
            f"The quantiles {q.tolist()} leave so much in the tails that a branch gets no weight. "
            "Move the outer ones closer to 0 and 1."
        )
    return weights


def _checked(quantiles: Sequence[float]) -> Array:
    try:
        q = np.array(quantiles, float)
    except (TypeError, ValueError):
        q = np.array([])
    if q.ndim != 1 or not len(q) or not (np.diff(np.r_[0, q, 1]) > 0).all():
        raise InputError(
            f"The quantiles are {quantiles!r}. Give rising numbers between 0 and 1, such as "
            f"{QUANTILES}."
        )
    size_limits.require_at_most(len(q), size_limits.BRANCHES, "branches", "Give fewer quantiles.")
    return q
