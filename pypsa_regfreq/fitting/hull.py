"""Linear programmes on the intervals' polyhedra: which are empty, and planes around their union.

Where the binaries are relaxed, big-M rows admit almost anything. Supporting planes of the union's
convex hull cut off no state that an interval admits, and keep the relaxation close to it.
"""

from collections.abc import Sequence

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from pypsa_regfreq.coefficients import Interval, Row, features
from pypsa_regfreq.dynamics import Array
from pypsa_regfreq.fitting import edge
from pypsa_regfreq.fitting.domain import Domain

_PLANES = 12
_CANDIDATES = 100
_SAMPLES = 2000
_ROUNDING = 1e-3  # MW, well above the solver's tolerance


def _box(domain: Domain) -> tuple[Array, Array]:
    """Return the bounds of (H, R, D, PL, 1). A unit may be offline, and then loses nothing."""
    least_loss = domain.low[-1] if domain.event.unit is None else 0
    return np.r_[domain.low[:-1], least_loss, 1], np.r_[domain.high, 1]


def _vectors(rows: Sequence[Row], domain: Domain) -> Array:
    return np.reshape([row.vector for row in rows], (len(rows), len(domain.low) + 1))


def is_empty(domain: Domain, interval: Interval, always: Sequence[Row]) -> bool:
    """Whether no state in the range keeps the rows that `always` apply, and is in the interval."""
    # Maximise the least slack of the interval's rows.
    own = np.r_[np.ones(len(interval.rows)), np.zeros(len(always))]
    sides = np.c_[-_vectors([*interval.rows, *always], domain), own]
    cost = np.r_[np.zeros(len(domain.low) + 1), -1]
    bounds = [*zip(*_box(domain), strict=True), (_ROUNDING, 1)]
    return linprog(cost, sides, np.zeros(len(own)), bounds=bounds).status == 2


def supporting_rows(
    domain: Domain, intervals: Sequence[Interval], always: Sequence[Row], rng: np.random.Generator
) -> list[Row]:
    """Return up to twelve rows, in MW, that every state in the range and in an interval keeps."""
    hull = _Hull(domain, intervals)
    admits, others = edge.admitted_by(always, intervals), edge.admitted_by(always)
    x = features(edge.binding_states(domain, "nadir", admits, others, rng, _SAMPLES))
    # From each state on the edge, a ray leads out of the hull, to the least inertia and response.
    rays = x - hull.low
    rays[:, domain.damping.start :] = 0
    facets = [hull.facet(*ray) for ray in zip(x[:_CANDIDATES], rays, strict=False)]
    planes = np.reshape([plane for plane in facets if plane is not None], (-1, x.shape[1]))
    chosen = planes[_tightest(planes, x, rays)]
    return [Row.from_vector("nadir", hull.supporting(plane), domain.regions) for plane in chosen]


def _tightest(planes: Array, x: Array, rays: Array) -> list[int]:
    """Choose, one by one, the planes that most shorten the rays."""
    reach = (planes @ x.T).clip(min=0) / (planes @ rays.T).clip(min=1e-9)
    shortest = np.ones(len(x))
    chosen: list[int] = []
    while len(chosen) < min(_PLANES, len(planes)):
        gain = (shortest - reach).clip(min=0).mean(1)
        if gain.max() < 1e-6:
            break
        chosen.append(int(gain.argmax()))
        shortest = np.minimum(shortest, reach[chosen[-1]])
    return chosen


class _Hull:
    """The convex hull, as sums of one part for each interval (Balas's disjunctive programme).

    A part is a state of its interval times a weight, which stands in the place of the feature 1.
    """

    def __init__(self, domain: Domain, intervals: Sequence[Interval]) -> None:
        self.domain = domain
        self.low, self.high = _box(domain)
        identity = np.eye(len(self.low))
        weight = identity[-1]
        box = [identity - np.outer(self.low, weight), np.outer(self.high, weight) - identity]
        self.rows = [_vectors(interval.rows, domain) for interval in intervals]
        parts = sparse.block_diag([np.vstack([rows, *box]) for rows in self.rows])
        self._sides = sparse.hstack([-parts, np.zeros((parts.shape[0], 1))])
        self._sum = np.tile(identity, len(intervals))

    def facet(self, x: Array, ray: Array) -> Array | None:
        """Return the plane through which x − s·ray leaves the hull, scaled to about MW."""
        cost = np.r_[np.zeros(self._sum.shape[1]), -1]
        zeros = np.zeros(self._sides.shape[0])
        found = linprog(cost, self._sides, zeros, np.c_[self._sum, ray], x)
        if not found.success or found.x[-1] > 1 - 1e-6:
            return None  # the ray ends in a corner of the range
        plane = -found.eqlin.marginals
        # What the range fixes belongs to the constant.
        fixed = np.flatnonzero(self.low[:-1] == self.high[:-1])
        plane[-1] += plane[fixed] @ self.low[fixed]
        plane[fixed] = 0
        plane *= x[-2] / (np.abs(plane[:-2]) @ x[:-2])
        if self.low[-2] == self.high[-2]:
            plane[-2:] += -1, x[-2]
        return plane

    def supporting(self, plane: Array) -> Array:
        """Move a plane so that it just clears every interval's polyhedron."""
        bounds = np.c_[self.low, self.high]
        least = [linprog(plane, -rows, np.zeros(len(rows)), bounds=bounds) for rows in self.rows]
        return np.r_[plane[:-1], plane[-1] - min(found.fun for found in least) + _ROUNDING]
